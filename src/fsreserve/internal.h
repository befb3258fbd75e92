/* SPDX-License-Identifier: MIT */
/*
 * A file system does not expect its disk to run out. So a thread keeps its free
 * space within what the device is sure to accept, by raising the number of
 * blocks that it holds in reserve. Programs then get ENOSPC from write().
 *
 *   room     what the device is sure to accept, even if nothing compresses
 *   pending  blocks that are allocated but have not reached the device: dirty
 *            data, and the unwritten extents that fallocate() leaves
 *   grant    the free blocks that programs may use: room - pending
 *   round    one count of all three
 *
 *   reserve.c   the thread, and its calls to the kernel and the server
 *   grant.c     the arithmetic, with no system calls
 *   files.c     counts the pending blocks of files, with FIEMAP
 *   changes.c   learns which files have changed, from fanotify
 *
 * Sizes are in the file system's blocks unless their names say otherwise.
 */
#ifndef FSRESERVE_INTERNAL_H
#define FSRESERVE_INTERNAL_H

#include "zsram/util.h"

/* changes.c */
enum change {
	CHANGE_NONE,
	CHANGE_DATA,	 /* writes to files, and no more */
	CHANGE_METADATA, /* names or attributes, or not known */
};

struct file_set;

/* Returns a descriptor that is readable when any file changes, or -1. */
int watch_changes(int root);

/* While this is on, opening a file makes the descriptor readable too. */
void watch_opens(int fd, int root, bool is_on);

/* Adds the changed files to the set, and returns the greatest change. */
enum change read_changes(int fd, struct file_set *files);

/* files.c: the files that may have pending blocks. */
struct file_set {
	int root;
	uint64_t block_bytes;
	bool has_delalloc; /* if not, FIEMAP does not show dirty data */
	bool needs_scan;   /* files may be missing from the set */
	struct counted_file *list;
	void *tree; /* the same files by handle, for tsearch() */
	size_t size;
};

struct file_count {
	uint64_t pending;
	uint64_t growth; /* what these files allocated since the last count */
};

struct file_handle;
void files_add(struct file_set *files, const struct file_handle *handle);
struct file_count files_count(struct file_set *files);
void files_clear(struct file_set *files);

/* grant.c */
#define ROUND_NS NS_PER_SECOND

/* What the kernel's counters say at one moment. */
struct sample {
	uint64_t free;	  /* with the reserve; dirty data counts as used */
	uint64_t written; /* to the device, ever */
};

/*
 *   pending = in_files + unattributed
 *   granted = min(room - pending, free), at the last round
 *   reserve = free - granted at the last round, plus all that was freed since
 */
struct grant {
	uint64_t block_bytes, total;
	uint64_t room, granted, reserve;

	uint64_t in_files;     /* pending, by the last count of files */
	uint64_t unattributed; /* allocated, but not by a counted file */
	uint64_t preallocated; /* pending, although a sync has passed over it */

	struct sample now, at_count, at_round, at_rewrite_check;
	uint64_t written_at_sync; /* when the last sync began */
	enum change change;	  /* the greatest since then */

	uint64_t next_round_ns, free_changed_ns, rewrite_check_ns;
	uint64_t dirty_limit_bytes; /* 0 for none */
	unsigned int rewrite_streak;
	bool is_limit_doubled;
	bool is_throttled; /* the kernel took that limit */
};

void grant_start(struct grant *grant, struct sample sample);
void grant_note_change(struct grant *grant, enum change change);

/* Returns whether the sample differs from the last one. */
bool grant_note_sample(struct grant *grant, struct sample sample,
		       uint64_t now_ns);

/*
 * Note a sample between counting the files and this call. Returns false if
 * blocks were freed, which can hide an allocation, so that a sync must follow.
 */
bool grant_note_count(struct grant *grant, struct file_count count);

/* As grant_note_count(), for a count with a sync since the one before. */
void grant_note_synced_count(struct grant *grant, struct file_count count);

/* Ends a round: sets `granted`, `reserve` and `dirty_limit_bytes`. */
void grant_renew(struct grant *grant, uint64_t room, uint64_t now_ns);

bool grant_needs_sync(const struct grant *grant);
bool grant_is_due(const struct grant *grant, uint64_t now_ns);
bool grant_may_have_throttled_writer(const struct grant *grant);

#endif
