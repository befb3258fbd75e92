/* SPDX-License-Identifier: MIT */
/*
 * Locks, in the order taken:
 *   device.admission  held through a reset, so that no client comes meanwhile
 *   saver.lock        held while the state file is brought up to date
 *   swap.protect_lock held while protection is switched on
 *   device.lock       the live settings, and what is known of the kernel's disk
 *   device.fd_store_lock  held while the fd store changes
 */
#ifndef DEVICE_INTERNAL_H
#define DEVICE_INTERNAL_H

#include <sys/stat.h>

#include "zsram/disks.h"
#include "zsram/lock.h"
#include "zsram/log.h"
#include "zsram/standby.h"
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
	_Atomic uint64_t requests, bytes, latency_sum_ns;
	_Atomic uint64_t latency[LATENCY_BUCKETS];
} CACHE_ALIGNED;

/*
 * Counters that other parts keep in private memory. A successor goes on from
 * the values that were last reported.
 */
#define REPORTED_TOTALS(X)                                                     \
	X(clients_refused) X(swap_rescues) X(oom_kills) X(write_stall_ns)

struct totals {
#define FIELD(name) _Atomic uint64_t name;
	REPORTED_TOTALS(FIELD)
#undef FIELD
};

/*
 * What is kept with the store, and so passes to a successor. A change to this
 * needs a new TAKEOVER_VERSION, unless it adds a field at the end.
 */
struct lasting {
	struct traffic traffic[TRAFFIC_SHARDS][DIRECTIONS];
	uint64_t takeovers;
	char last_takeover[128]; /* its cause */

	atomic_bool has_own_cgroup, has_fs_reserve, is_protected;
	uint64_t slot_blocks;  /* that the BPF program has marks for, or 0 */
	struct error no_slots; /* why there is none, once protected */

	atomic_bool mirror_is_loaded; /* with the covered directory's files */
	uint64_t unread; /* blocks that the last save could not read */
	time_t saved_at; /* this and the next: under device.lock */
	struct error save_failure; /* of the last save, or "" */

	_Atomic uint64_t refused_at; /* a write; in Unix time */
	_Atomic uint64_t reclaimed_bytes;
	struct error reclaim_state; /* as last told; under device.lock */

	struct totals totals;
};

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
	int no_hibernation;	    /* from forbid_hibernation(), or -1 */
};

struct saver {
	pthread_mutex_t lock;
	atomic_bool changed; /* since the state file was written or read */
	struct stat file;    /* the state file at that time */
	struct thread timer;
	char zsramctl[PATH_MAX];
	int covered;	/* the directory under a mirror, or -1 */
	uint64_t tries; /* saves recorded, failed or not; under device.lock */
};

struct device {
	struct watchdog watchdog; /* runs once protection has started */
	struct store *store;
	struct tiering *tiering;
	uint64_t size;
	/* The offset that prove_disk() is reading. */
	_Atomic uint64_t challenge;
	struct swap swap;
	struct attachment attachment;
	struct saver saver;
	int state_lock;	      /* or -1 */
	_Atomic enum use use; /* USE_SERVE until a supervisor says otherwise */
	_Atomic pid_t supervisor; /* or 0 */
	atomic_bool in_service;	  /* it takes clients; save at the stop */
	struct address address;

	pthread_mutex_t admission;
	atomic_uint clients, connects;
	_Atomic uint64_t refused;
	struct log_limit refusals;

	pthread_mutex_t lock;
	struct settings settings; /* only the live ones ever change */
	struct lasting *lasting;
	struct traffic (*traffic)[DIRECTIONS]; /* lasting->traffic */

	/* With a standby. */
	struct takeover takeover;
	enum takeover_role role; /* that this process began with */
	bool is_takeover_watched;
	atomic_bool has_kernel_client; /* from device_note_connection() */
	pthread_mutex_t fd_store_lock;
	struct thread reconnector, supervisor_watch;
	struct totals inherited;
	uint64_t lost_in_takeover; /* blocks */
};

/* device.c: the steps of device_create(), and those of a standby. */
struct device *device_alloc(const struct settings *settings);
int device_create_store(struct device *device, struct error *error);
int device_prepare_store(struct device *device, struct error *error);
int device_create_with(typeof(device_create_store) *create,
		       const struct settings *settings, struct device **out,
		       struct error *error);

/* lasting.c. All but the first do nothing for a device with no standby. */
void lasting_report_death(struct device *device);
void lasting_publish_settings(struct device *device);
void lasting_note_stop(struct device *device); /* nobody is to take over */
void lasting_close(struct device *device);

/* reconnect.c */
void reconnect_end_old_connection(struct device *device);
int reconnect_start(struct device *device);

/* supervisor.c */
int supervisor_watch_start(struct device *device);

/* swap.c */
bool is_mkswap(const struct client *client, const char *data, uint64_t size,
	       uint64_t offset);
bool holds_swap_header(struct store *store);
int swap_prepare(struct device *device, struct error *error);
int swap_start(struct device *device, struct error *error);
void swap_protect(struct device *device);
void swap_take_ballast(struct device *device);
void swap_protect_standby(struct device *device);

/* If the standby has a watchdog, the takeover counts as a request for it. */
void swap_watch_takeover(struct device *device);

/* May the kernel write a swap header? Returns 0, or -EPERM and logs why. */
int swap_admit_header(struct device *device);

/* attachment.c. For the watcher: `disk` is proved to be ours, or is empty. */
void attachment_follow(struct device *device, const char *disk);
void attachment_inherit(struct device *device);

/* saver.c */
int saver_prepare(struct device *device, bool is_restored, struct error *error);
void saver_inherit(struct device *device);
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
void watch_forget_disk(struct device *device);

/*
 * proof.c. Is the open block device served by this device, at the same offsets?
 */
bool prove_disk(struct device *device, int fd);

/* signals.c */
void signals_install(struct device *device);
void signals_restore(void);

/*
 * A standby ignores the signals. They are then held through the takeover, as
 * nbdkit's own handlers would stop the device.
 */
void signals_ignore(void);
void signals_hold(bool is_held);

/* Returns the deferred signal's number and clears it, or returns 0. */
int signals_take_pending(void);

/*
 * Quit for signal `number` (0 for none) or an earlier one, if that is safe.
 * Returns the ms until it should be called again, or -1.
 */
int signals_answer(struct device *device, const char *disk, int number);

#endif
