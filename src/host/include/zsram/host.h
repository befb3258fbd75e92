/* SPDX-License-Identifier: MIT */
/* What a server needs from the kernel. All of it concerns the whole process. */
#ifndef ZSRAM_HOST_H
#define ZSRAM_HOST_H

#include <limits.h>
#include <sys/socket.h>
#include <sys/types.h>

#include "zsram/error.h"
#include "zsram/pages.h"
#include "zsram/text.h"

/* protect.c: what keeps the server from needing swap in order to serve it. */
enum protection {
	PROTECT_MEMORY = 1 << 0,
	PROTECT_PRIORITY = 1 << 1,
	PROTECT_IO_FLUSHER = 1 << 2,
	PROTECT_OOM = 1 << 3,
	PROTECT_NO_CORE = 1 << 4,
	PROTECT_ESSENTIAL = PROTECT_MEMORY | PROTECT_PRIORITY,
	PROTECT_ALL = (1 << 5) - 1,
};

/* Raise the limits that a change of user would otherwise put out of reach. */
void protect_prepare(void);

/* The essential protections that would hold. Changes nothing. */
unsigned int protect_probe(void);

/* Cannot be undone. Returns the protections that hold, as protect_held(). */
unsigned int protect_process(void);
unsigned int protect_held(void);

/* The part of it that any disk's server needs: against kills and stops. */
void protect_from_kills(void);

/* Exempt this process from the last TERM and KILL of a shutdown. */
void protect_from_final_kill(void);

/* The kernel refuses to hibernate while the result is open. -1 if it cannot. */
int forbid_hibernation(void);

/* Name each protection in `missing`, with the right that it needs. */
void protect_explain(unsigned int missing, struct text *text);

/* Keep the calling thread's allocations from waiting for I/O. */
bool become_io_flusher(void);

/*
 * Make the calling thread's stack resident. A thread calls this as it starts
 * if its first work may come only when the machine has no memory left.
 */
void protect_stack(void);

/* Serving threads call this before each piece of work. */
void protect_serving(void);

/* Make the calling thread alone real-time, if it has the right. */
void run_ahead_of_programs(void);

/*
 * Background threads call this when they start, again when protection starts,
 * and whenever their urgency changes.
 */
void protect_background(bool urgent);

/* Make a background thread real-time around calls that allocate memory. */
void protect_boost(void);
void protect_unboost(void);
bool protect_is_background(void);

/* memory.c: how much the machine has left. */
void memory_init(void);
void memory_follow_cgroup(void); /* after a move to another */
uint64_t memory_total(void);	 /* the machine's RAM, or our cgroup's limit */
bool memory_is_short(void);
struct page_guard memory_guard(void);
uint64_t memory_resident(void);

/* Bytes by which writes could grow the pool now. */
uint64_t memory_room(void);

/* The same, once all programs were swapped out and all cache dropped. */
uint64_t memory_to_swap_for(void);

/* While set, this thread may take the memory that is kept for reclaim. */
void memory_use_reserve(bool may);

/* Take ballast and set sysctls. That affects the machine, so call at swapon. */
void memory_expect_swap(void);

/* Is memory so low that even a real-time task may block? This call may too. */
bool memory_is_exhausted(void);

/* Give the kernel one piece of ballast. False if none is left. */
bool memory_drop_ballast(void);

/* Next to no free memory is left, and no cache. */
bool memory_is_spent(void);

/* Allocates nothing. Returns whether it was called. */
bool memory_call_oom_killer(void);

/* zones.c: 612 for Linux 6.12. */
int kernel_version(void);

/* huge_pages.c. Only while the process has one thread. */
void huge_pages_give_back(void);

/* peer.c */
struct sockaddr;
bool address_is_loopback(const struct sockaddr *address);
bool is_owner(uid_t uid);

/* Who owns the far end of one of our TCP connections? -ENOENT: nobody here. */
int tcp_peer_uid(const struct sockaddr *peer, uid_t *uid);

/* listeners.c: where this process takes NBD connections. */
struct listeners {
	char uri[384];	/* of one of them; empty if there is none */
	char path[108]; /* of the Unix socket, if there is one */
	ino_t inode;
	bool on_network; /* other machines can reach it */
};

void listeners_find(const char *control, struct listeners *found);

/* Unless another file has taken its name. */
void listeners_remove_socket(const struct listeners *listeners);

/* disks.c: the kernel's block devices. */
#define DISK_NAME_BYTES 32
#define SECTOR_BYTES 512
#define UBLK_DISK "ublkb" /* and a number */

/* See disk_fit_for_swap(). */
#define SWAP_QUEUE_DEPTH 8
#define SWAP_REQUEST_BYTES (128 * KIB)

/* Calls `visit` for each NBD or ublk disk in service, until it returns true. */
bool each_served_disk(bool (*visit)(const char *name, uint64_t size, void *arg),
		      void *arg);

/* A line of /proc/swaps. Sizes are in bytes. */
struct swap_line {
	const char *path;
	uint64_t size, used;
	int priority;
};

/* Calls `visit` for each swap area in use, until it returns true. */
bool each_swap_area(bool (*visit)(const struct swap_line *line, void *arg),
		    void *arg);

/* Opens /dev/NAME for reading. With O_EXCL, EBUSY says that it is in use. */
int disk_open(const char *name, int flags);

/* The number in /sys/block/NAME/ATTRIBUTE, or 0. */
uint64_t disk_number(const char *name, const char *attribute);

bool disk_is_ublk(const char *name);

/* The process that attached the disk, which tells it from a later one; or 0. */
uint64_t disk_owner(const char *name);

/* End an open disk's connection to its server. Requests in flight fail. */
int disk_disconnect(const char *name, int fd);

bool disk_has_scheduler(const char *name);
int disk_remove_scheduler(const char *name);

/* Limit a swap disk's requests in flight to 1 MiB. */
int disk_fit_for_swap(const char *name, bool is_tcp);

enum answer {
	NO,
	PERHAPS,
	YES
};

/*
 * Is a device or file on the disk `name`, be it through a partition or a
 * mapping? An empty name stands for an NBD device that we cannot tell from
 * others.
 */
enum answer path_rests_on(const char *path, const char *name);

/* The same for any swap area. `used`, unless NULL, gets their bytes in use. */
enum answer disk_holds_swap(const char *name, uint64_t *used);

/* ublk_control.c. The first says why no ublk disk can be made. */
int ublk_check(struct error *error);
uint64_t ublk_owner(const char *name);

/* Stopping removes the disk. Deleting then frees its number. */
int ublk_stop_disk(const char *name);
void ublk_delete_disk(const char *name);

/* cgroup.c */
struct own_unit {
	const char *name;     /* the device's */
	const char *files[2]; /* that it needs until it stops; each may be "" */
	bool unmounts;	      /* at shutdown it unmounts the device itself */
};

/*
 * Move this process out of reach of a logout: to a scope under systemd, and to
 * a cgroup without. It stays if its cgroup is a device's, or if it is a service
 * of its own and `may_stay`.
 */
int cgroup_leave_session(const struct own_unit *unit, bool may_stay,
			 struct error *error);

/* Before the exit of the last process in a cgroup that was made for it. */
void cgroup_remove_own(void);

/* A process's cgroup, such as "/system.slice/x.service"; 0 is this one. */
void cgroup_of(pid_t pid, char path[PATH_MAX]);

/* Move a process into the cgroup of this one. Returns 0 or -errno. */
int cgroup_adopt(pid_t pid);

/* systemd.c */
bool systemd_is_running(void);

/* slots.c: notice of freed swap slots. Call these from one thread at a time. */
struct slots;

/* The errors say why this machine has to rely on discard. */
int slots_check_kernel(struct error *error);

/*
 * The kernel sets a bit of slots_bitmap() for each slot that it frees. Soon
 * after, a thread calls drop() with the number of that word, to clear its bits.
 */
int slots_open(uint64_t count, void (*drop)(void *arg, uint64_t word),
	       void *arg, struct slots **slots, struct error *error);
_Atomic uint64_t *slots_bitmap(struct slots *slots);
void slots_close(struct slots *slots);

/* Names the swap area that is directly on `device` now; 0 if there is none. */
uint64_t slots_find_area(struct slots *slots, dev_t device);

/* Drop the blocks that this area frees, as long as it lasts. Any thread. */
void slots_watch(struct slots *slots, uint64_t area);

/* Has the kernel told of a slot that this area freed? Any thread. */
bool slots_has_heard(struct slots *slots, uint64_t area);

#endif
