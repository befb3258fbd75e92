/* SPDX-License-Identifier: MIT */
/*
 * zsram-supervise owns a device's life:
 *
 *   plan.c        checks the settings
 *   up.c          starts the server, attaches it, and swaps to it or mounts it
 *   supervise.c   stays on: timed saves, TERM, and the server's death
 *   standby.c     keeps a standby ready
 *   reclaimer.c   keeps proactive reclaim running
 *   adopt.c       takes a dead supervisor's place, and resumes a killed device
 *   reload.c      replaces the server with the installed one
 *   save.c        brings the state file or the mirror up to date
 *   down.c        takes it all down again
 *   dead.c        does so after a killed server
 *
 * "zsramctl down" and "zsramctl save" run this program afresh, so they also
 * work for a device that has no supervisor, or one of an older release. Two
 * runs take turns by locks: on the disk record between a stop or a reload and
 * all else, and on the covered directory for a write-back.
 */
#ifndef SUPERVISOR_SUPERVISOR_H
#define SUPERVISOR_SUPERVISOR_H

#include "zsram/client.h"
#include "zsram/thread.h"

/* down.c */
enum status take_down(const char *control, const char *device, bool save);

/* dead.c. The first serves a live server too. */
enum status detach_disk(const char *device);
enum status release_dead_disk(const char *control); /* only detaches it */
enum status clean_up_dead(const char *control);

/*
 * Work on a disk, such as mkfs or swapoff, would wait for a dead server for
 * ever. So until `thread` is stopped, the disk is detached if the server dies.
 */
struct death_watch {
	const char *control;
	int ended; /* becomes readable when the last server has ended */
	struct thread thread;
};

enum status death_watch_start(struct death_watch *watch);

/* Of any name, whose mounts are at, above or below `directory`. */
enum status clean_up_dead_around(const char *directory);
bool is_on_dead_disk(const struct stat *file);

/* filesystem.c. Does nothing if the file system fills the device already. */
enum status grow_file_system(const char *device);

/* journal.c: around a change of what is mounted on a directory. */
enum journal {
	JOURNAL_IS_ELSEWHERE,
	JOURNAL_WAS_IN_RUN, /* as in early boot, and late in a shutdown */
	JOURNAL_WAS_THERE,
};
enum journal journal_release(const char *directory);
void journal_resume(enum journal journal);

/* instant.c. While no write-back runs: detach what a killed one has left. */
void drop_left_snapshot(const char *device);

/*
 * write_back.c. `is_read_only` says that the file system cannot change
 * meanwhile.
 */
enum status write_back_disk(const char *control, const char *device,
			    bool is_read_only);

/* save.c. With no `file`, to the state file or the mirror. */
enum status save_device(const char *control, const char *device,
			const char *file, bool is_timed);

/* A stop holds an exclusive flock() on this file, and a save a shared one. */
int open_disk_record(const char *control);

/* As save_device(). During a stop it waits, or if it is timed, does nothing. */
enum status save_unless_stopping(const char *control, const char *device,
				 const char *file, bool is_timed);

/* child.c */
struct child {
	pid_t pid;	     /* or 0 */
	int ended_fd;	     /* readable once it has ended; or -1 */
	uint64_t last_ended; /* ns */
};

/* Returns true in the child. */
bool child_fork(struct child *child, const char *name);
void child_reap_if_ended(struct child *child);
void child_kill(const struct child *child);

/* A child that waits for a dead server ends only once the disk is detached. */
void child_kill_and_wait(struct child *child);

/* timer.c */
struct save_timer {
	const char *control, *device;
	uint64_t seconds; /* save-every, or NEVER */
	struct child child;
};

struct save_timer save_timer_for(const char *control, const char *device);
void save_timer_read_setting(struct save_timer *timer);

/* Starts a save if one is due. Returns the ms until the next call, or -1. */
int save_timer_run(struct save_timer *timer);

/* reclaimer.c, used as the timer is. */
struct reclaimer {
	const char *control;
	bool is_on;
	struct child child;
};

void reclaimer_read_setting(struct reclaimer *reclaimer);
int reclaimer_run(struct reclaimer *reclaimer);

#endif
