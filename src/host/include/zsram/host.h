/* SPDX-License-Identifier: MIT */
/* What a server needs from the kernel. All of it concerns the whole process. */
#ifndef ZSRAM_HOST_H
#define ZSRAM_HOST_H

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

/* Name each protection in `missing`, with the right that it needs. */
void protect_explain(unsigned int missing, struct text *text);

/* Keep the calling thread's allocations from waiting for I/O. */
bool become_io_flusher(void);

/* Serving threads call this before each piece of work. */
void protect_serving(void);

/* Background threads call this first, and whenever their urgency changes. */
void protect_background(bool urgent);

/* Make a background thread real-time around calls that allocate memory. */
void protect_boost(void);
void protect_unboost(void);
bool protect_is_background(void);

/* memory.c: how much the machine has left. */
void memory_init(void);
uint64_t memory_total(void); /* the machine's RAM, or our cgroup's limit */
bool memory_is_short(void);
struct page_guard memory_guard(void);
uint64_t memory_resident(void);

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

/* peer.c */
bool is_owner(uid_t uid);

/* Who owns the far end of one of our TCP connections? -ENOENT: nobody here. */
int tcp_peer_uid(const struct sockaddr *peer, uid_t *uid);

/* Does this process listen on an address that other machines can reach? */
bool listens_to_network(void);

/* disks.c: the kernel's block devices. */
#define DISK_NAME_BYTES 32

/* Calls `visit` for each /dev/nbdN that is connected, until it returns true. */
bool each_attached_nbd(bool (*visit)(const char *name, uint64_t size,
				     void *arg),
		       void *arg);

/* Calls `visit` for each swap area in use, until it returns true. */
bool each_swap_area(bool (*visit)(const char *path, void *arg), void *arg);

/* Limit a swap disk's requests in flight to a share of min_free_kbytes. */
int disk_fit_for_tcp(const char *name);

enum answer {
	NO,
	PERHAPS,
	YES
};

/*
 * Is there swap on the disk `name`, be it through a partition, a mapping or a
 * file? An empty name stands for an NBD device that we cannot tell from others.
 */
enum answer disk_holds_swap(const char *name);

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

#endif
