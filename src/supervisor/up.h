/* SPDX-License-Identifier: MIT */
/* What the files of "up" share. */
#ifndef SUPERVISOR_UP_H
#define SUPERVISOR_UP_H

#include <signal.h>

#include "standby.h"

/* As the user gave them to "zsramctl up". */
struct up_words {
	const char *socket, *name; /* -S and -n, or NULL */
	char **words;		   /* after "up" */
};

/* up.c */
enum status bring_up(const struct up_words *given);

/* As "up" with the name of a device for which can_resume() holds. */
enum status resume_device(const char *control);

/* Take the place of a supervisor that has died, or that runs this again. */
enum status succeed_supervisor(const char *control, bool is_service);

/* Close what the caller has left open, and block the signals that interrupt. */
void begin_uninterrupted(void);

struct plan {
	enum use use;
	bool is_service;
	bool may_fall_back; /* from ublk to NBD */
	bool is_running;    /* the server is there already, and not ours */
	bool resumes;	    /* see can_resume() */
	const char *option_as_name; /* as in "up swap" */
	bool has_settings;	    /* any were given, or a name */
	struct settings settings;
	uint64_t from_command, from_file;     /* bits, as in settings.given */
	const char *words[MAX_SETTINGS + 16]; /* nbdkit's */
	size_t count;
	char plugin[PATH_MAX], socket[PATH_MAX], device[DEVICE_BYTES];
	int lock;
	struct report report;
	struct takeover takeover;
};

/* plan.c */
enum status plan_make(const struct up_words *given, struct plan *plan);
void plan_add_word(struct plan *plan, const char *name, const char *value);

/* After transport=auto has chosen ublk, and that has failed. */
enum status plan_fall_back(struct plan *plan);

/* filesystem.c */
enum status mount_disk(const struct plan *plan);

/* adopt.c. The last step of the setup: from now on, a crash loses nothing. */
enum status provide_standby(struct plan *plan);

/* Fills in a plan that has only `settings.control` and `is_service`. */
enum status adopt_device(struct plan *plan);

/* supervise.c */
void stop_signals(sigset_t *signals);
void leave_session(const struct settings *settings, bool may_stay);

/* Tell the server who supervises it. False if it is too old to know of that. */
bool announce_supervisor(const struct plan *plan);

enum status start_reserve(const struct plan *plan);

/* With the stop signals blocked. Returns when the last server has ended. */
enum status supervise(const struct plan *plan);

/* What supervise() does then. Fails if the server did not stop by itself. */
enum status end_supervision(const struct plan *plan);

#endif
