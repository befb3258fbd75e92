/* SPDX-License-Identifier: MIT */
/*
 * Locks, in the order taken:
 *   device.admission  held through a reset, so that no client comes meanwhile
 *   saver.lock        held while the state file is brought up to date
 *   swap.protect_lock held while protection is switched on
 *   device.lock       the live settings, and what is known of the kernel's disk
 */
#ifndef DEVICE_INTERNAL_H
#define DEVICE_INTERNAL_H

#include <sys/stat.h>

#include "zsram/device.h"
#include "zsram/disks.h"
#include "zsram/lock.h"
#include "zsram/log.h"
#include "zsram/thread.h"
#include "zsram/watchdog.h"

#define TRAFFIC_SHARDS 16
#define NO_CHALLENGE UINT64_MAX
#define BYPASSED_HOOK                                                          \
	"the BPF program is attached, but the kernel never calls it"

enum direction {
	READS,
	WRITES,
	DIRECTIONS
};

struct traffic {
	_Atomic uint64_t requests, bytes, latency[LATENCY_BUCKETS];
} CACHE_ALIGNED;

struct client {
	struct device *device;
	struct session *session;
	struct traffic *traffic; /* by direction */
	unsigned int requests;
	bool reads_snapshot;
	bool is_kernel;	 /* this machine's kernel, by NBD or ublk */
	bool is_watched; /* the watchdog knows of the request in progress */
};

struct swap {
	pthread_mutex_t protect_lock;
	atomic_bool protecting;
	_Atomic(struct slots *) slots;
	struct error no_slots; /* why `slots` is NULL, once protecting */

	struct thread watcher;
	void (*quit)(void);
	_Atomic uint64_t search_until; /* for a disk that is being attached */
	_Atomic enum answer in_use;
	atomic_bool has_tcp; /* some client has connected over TCP */
	atomic_bool hook_has_not_run, hook_is_bypassed; /* see check_hook() */
	_Atomic uint64_t stored_before; /* bytes, when `area` was found */

	/* Under device.lock. */
	char disk[DISK_NAME_BYTES];	 /* proved to be ours, or empty */
	char told_disk[DISK_NAME_BYTES]; /* the only one to try, or empty */
	bool may_guess_disk;
	uint64_t area;	      /* the swap area's id for slots_watch(), or 0 */
	uint64_t disconnects; /* of the kernel's connections */
};

/* The state of attachment.c. Only the watcher changes it. */
struct attachment {
	char disk[DISK_NAME_BYTES]; /* under device.lock */
	void *record;		    /* its locked page, or NULL */
	atomic_bool has_own_cgroup;
	int no_hibernation; /* from forbid_hibernation(), or -1 */
};

struct saver {
	pthread_mutex_t lock;
	atomic_bool changed; /* since the state file was written or read */
	struct stat file;    /* the state file at that time */
	uint64_t unread;     /* blocks that the last save could not read */
	struct thread timer;
	char zsramctl[PATH_MAX];
	int covered;	       /* the directory under a mirror, or -1 */
	atomic_bool is_loaded; /* the mirror has that directory's files */

	/* Under device.lock. */
	uint64_t tries; /* saves recorded, whether or not they failed */
	time_t saved_at;
	struct error failure; /* of the last save, or "" */
};

struct device {
	struct store *store;
	struct tiering *tiering;
	uint64_t size;
	/* The offset that prove_disk() is reading. */
	_Atomic uint64_t challenge;
	struct swap swap;
	struct attachment attachment;
	struct saver saver;
	int state_lock; /* or -1 */
	struct address address;
	_Atomic enum use use; /* USE_SERVE until a supervisor says otherwise */
	_Atomic pid_t supervisor; /* or 0 */
	atomic_bool in_service;	  /* it takes clients; save at the stop */

	pthread_mutex_t admission;
	atomic_uint clients, connects;
	_Atomic uint64_t refused;
	struct log_limit refusals;

	pthread_mutex_t lock;
	struct settings settings; /* only the live ones ever change */
	struct watchdog watchdog; /* runs once protection has started */
	struct traffic traffic[TRAFFIC_SHARDS][DIRECTIONS];
};

/* swap.c */
bool is_mkswap(const struct client *client, const char *data, uint64_t size,
	       uint64_t offset);
bool holds_swap_header(struct store *store);
int swap_prepare(struct device *device, struct error *error);
int swap_start(struct device *device, struct error *error);
void swap_protect(struct device *device);

/* May the kernel write a swap header? Returns 0, or -EPERM and logs why. */
int swap_admit_header(struct device *device);

/* attachment.c. For the watcher: `disk` is proved to be ours, or is empty. */
void attachment_follow(struct device *device, const char *disk);

/* saver.c */
int saver_prepare(struct device *device, bool is_restored, struct error *error);
int saver_start(struct device *device);
void saver_destroy(struct device *device);

/* Before the server stops. A device that holds swap only logs a warning. */
int saver_save_last(struct device *device, const struct save_request *request,
		    struct error *error);

/* watcher.c */
int watch_start(struct device *device);
void watch_stop(struct device *device);
void watch_client_opened(struct device *device);
void watch_client_closed(struct device *device, bool was_kernel);

/*
 * proof.c. Is the open block device served by this device, at the same offsets?
 */
bool prove_disk(struct device *device, int fd);

/* signals.c */
void signals_install(struct device *device);
void signals_restore(void);

/* Returns the deferred signal's number and clears it, or returns 0. */
int signals_take_pending(void);

/*
 * Quit for signal `number` (0 for none) or an earlier one, if that is safe.
 * Returns the ms until it should be called again, or -1.
 */
int signals_answer(struct device *device, const char *disk, int number);

#endif
