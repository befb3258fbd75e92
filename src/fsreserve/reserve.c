// SPDX-License-Identifier: MIT
/*
 * A file system does not expect its disk to run out. So this thread keeps its
 * free space within what the device is sure to accept, by raising the number of
 * blocks that it holds in reserve. Programs then get ENOSPC from write().
 *
 * A round syncs the file system, and asks the server for its room. From that it
 * takes what is allocated but has yet to reach the device: since the sync
 * began, or ahead of the data, as XFS and fallocate() do. The rest it grants. A
 * deleted file gives nothing back until the next round, since it may have taken
 * far less RAM than the data that would replace it.
 *
 * A sync lets a paced writer go on for two or three folios, and all of them
 * then count as yet to come. Near the end that is all the room. So while files
 * are only being written to, the last rounds do without a sync, and take the
 * growth of the device's stored blocks as proof of what has arrived.
 */
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/statvfs.h>

#include "changes.h"
#include "zsram/client.h"
#include "zsram/disks.h"
#include "zsram/file.h"
#include "zsram/fsreserve.h"
#include "zsram/protect.h"
#include "zsram/thread.h"

#define STAT_SECTORS_WRITTEN 7
#define BUSY_MS 2
#define IDLE_MS 1000
#define ROUND_NS NS_PER_SECOND
#define LEAST_DIRTY_BYTES (64 * KIB)

/*
 * The bounds for rounds without a sync, in blocks: on the room, on the data
 * between two syncs, and on how far the counts of what has come may differ.
 */
#define MOST_ROOM_WITHOUT_SYNC 512
#define MOST_STORED_WITHOUT_SYNC 8192
#define MOST_MISCOUNTED 16

struct xfs_reserve {
	uint64_t wanted, held; /* blocks */
};
#define XFS_SET_RESERVE _IOWR('X', 114, struct xfs_reserve)
#define XFS_GET_RESERVE _IOR('X', 115, struct xfs_reserve)

/* Sizes are in the file system's blocks. */
static struct reserve {
	const char *control, *device;
	struct thread thread;
	bool is_xfs;
	int root; /* a private mount, so that it keeps nobody from unmounting */
	uint64_t block_bytes, total;
	uint64_t usual;	    /* the file system's own reserve */
	uint64_t current;   /* the reserve as it was last set */
	uint64_t floor;	    /* free blocks that must not be used */
	uint64_t granted;   /* free blocks above the floor, at the last round */
	uint64_t free;	    /* with the reserve, at the last look */
	uint64_t written;   /* to the device so far, then */
	uint64_t unwritten; /* allocated, and not matched by any write */
	uint64_t unstored; /* allocated since the last sync began, not stored */
	struct {
		uint64_t room, free, written;
	} last_round;
	uint64_t stored, stored_at_sync; /* on the device, by its own count */
	uint64_t written_since_stored;	 /* between that count and the look */
	uint64_t next_round;
	uint64_t free_changed_at;
	uint64_t dirty_bytes; /* the limit on them, or 0 */
	bool is_paced;	      /* the kernel took that limit */
	bool is_limit_doubled;
	bool wants_sync; /* the last round passed a bound for going without */
	enum change change; /* the greatest since the last sync */
} the_reserve;

bool can_reserve(const char *type)
{
	return !strcmp(type, "ext4") || !strcmp(type, "xfs");
}

static void write_number(uint64_t number, const char *path)
{
	char text[32];

	snprintf(text, sizeof(text), "%ju", (uintmax_t)number);
	write_text(text, "%s", path);
}

static void ext4_path(const struct reserve *r, char path[PATH_MAX])
{
	snprintf(path, PATH_MAX, "/sys/fs/ext4/%s/reserved_clusters",
		 disk_name(r->device));
}

/* Delayed allocations count as used. ext4's figure has the reserve in it. */
static uint64_t count_free(struct reserve *r)
{
	struct xfs_reserve xfs = { 0 };
	struct statvfs system;

	if (fstatvfs(r->root, &system) < 0)
		return 0;
	if (r->is_xfs)
		ioctl(r->root, XFS_GET_RESERVE, &xfs);
	r->block_bytes = system.f_frsize;
	r->total = system.f_blocks;
	return system.f_bfree + xfs.held;
}

static void set_reserve(struct reserve *r, uint64_t blocks)
{
	char path[PATH_MAX];

	blocks = MIN(MAX(blocks, r->usual), r->total - 1);
	if (blocks == r->current)
		return;
	r->current = blocks;
	ext4_path(r, path);
	if (r->is_xfs)
		ioctl(r->root, XFS_SET_RESERVE,
		      &(struct xfs_reserve){ blocks });
	else
		write_number(blocks, path);
}

/*
 * With few dirty pages allowed, a writer goes at the device's pace, and does
 * not use up a grant before its data has had the chance to compress. Linux 6.2
 * on; returns false on older kernels.
 */
bool limit_dirty_pages(const char *device, uint64_t bytes)
{
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "/sys/block/%s/bdi/%s", disk_name(device),
		 bytes ? "max_bytes" : "max_ratio");
	write_number(bytes ? bytes : 100, path);
	return !write_text(bytes ? "1" : "0", "/sys/block/%s/bdi/strict_limit",
			   disk_name(device));
}

/*
 * Under some limits (16 to 18 pages on one CPU), the error in the kernel's
 * per-CPU counts is alone enough to stop a writer, and with nothing left to
 * write back it waits for good. A limit and its double are never both of that
 * kind, so the rounds alternate between them while nothing is being allocated.
 */
static void pace_writers(struct reserve *r, uint64_t room, uint64_t free_blocks)
{
	uint64_t bytes = room < free_blocks ? MAX(room * r->block_bytes / 16,
						  LEAST_DIRTY_BYTES) :
					      0;

	r->is_limit_doubled = !r->is_limit_doubled &&
			      monotonic_ns() >= r->free_changed_at + ROUND_NS;
	if (r->is_limit_doubled)
		bytes *= 2;
	if (bytes != r->dirty_bytes)
		r->is_paced = limit_dirty_pages(r->device, bytes) && bytes;
	r->dirty_bytes = bytes;
}

/* The bytes that the reply starts with: the room, or mm_stat's stored data. */
static uint64_t ask_blocks(const struct reserve *r, const char *command)
{
	char bytes[256];
	struct text reply = TEXT(bytes);
	struct error unused;

	ask(r->control, WORDS(command), &reply, &unused);
	return strtoull(bytes, NULL, 10) / r->block_bytes;
}

static uint64_t count_written(const struct reserve *r)
{
	char text[512], *at = text;
	uint64_t sectors = 0;

	read_text(text, sizeof(text), "/sys/block/%s/stat",
		  disk_name(r->device));
	for (int field = 0; field < STAT_SECTORS_WRITTEN; field++)
		sectors = strtoull(at, &at, 10);
	return sectors * SECTOR_BYTES / r->block_bytes;
}

static void note_change(struct reserve *r, enum change change)
{
	r->change = MAX(r->change, change);
}

/* Returns whether anything has happened since the last look. */
static bool look(struct reserve *r)
{
	uint64_t free_blocks = count_free(r), written = count_written(r);
	bool is_active = free_blocks != r->free || written != r->written;

	r->unwritten = minus(r->unwritten + r->free + r->written,
			     free_blocks + written);
	if (free_blocks != r->free) {
		note_change(r, CHANGE_DATA);
		r->free_changed_at = monotonic_ns();
	}
	if (free_blocks > r->free && r->granted < r->total) {
		r->floor += free_blocks - r->free;
		set_reserve(r, r->floor);
		r->next_round = 0;
	}
	r->free = free_blocks;
	r->written = written;
	return is_active;
}

/*
 * Only a paced writer's data comes without a sync. Metadata does not, and a new
 * block of it would pass for data that has come, so little may be pending.
 */
static bool can_skip_sync(const struct reserve *r)
{
	return r->is_paced && r->change != CHANGE_METADATA && !r->wants_sync;
}

/* The look comes second, so that all that is stored is seen as allocated. */
static void count_stored(struct reserve *r)
{
	uint64_t written_before = count_written(r);

	r->stored = ask_blocks(r, "mm_stat");
	look(r);
	r->written_since_stored = r->written - written_before;
}

static void count_after_sync(struct reserve *r)
{
	uint64_t free_before = r->free;

	/* A disk that fits even if nothing compresses needs no sync. */
	if (r->change && ask_blocks(r, "room") < r->total)
		syncfs(r->root);
	r->change = CHANGE_NONE;
	count_stored(r);
	r->stored_at_sync = r->stored;
	r->unstored = minus(free_before, r->free);
}

/*
 * Blocks that were free or stored at the last round, or on their way, are free
 * or stored now, or still on their way. Returns false if there are more than
 * that, as after a truncation.
 */
static bool count_without_sync(struct reserve *r)
{
	uint64_t before = r->last_round.free + r->stored + r->unstored;

	count_stored(r);
	r->unstored = minus(before, r->free + r->stored);
	return r->free + r->stored <= before + MOST_MISCOUNTED;
}

static void run_round(struct reserve *r)
{
	bool is_idle = r->free == r->last_round.free &&
		       r->written == r->last_round.written;
	uint64_t room;

	if (is_idle || !can_skip_sync(r) || !count_without_sync(r))
		count_after_sync(r);
	room = ask_blocks(r, "room");
	r->granted = MIN(minus(room, MAX(r->unwritten, r->unstored)), r->free);
	r->floor = r->free - r->granted;
	set_reserve(r, r->floor);
	pace_writers(r, room, r->free);
	r->next_round = monotonic_ns() + ROUND_NS;
	r->last_round.room = room;
	r->last_round.free = r->free;
	r->last_round.written = r->written;
	r->wants_sync =
		room > MOST_ROOM_WITHOUT_SYNC ||
		r->stored > r->stored_at_sync + MOST_STORED_WITHOUT_SYNC ||
		r->unstored > r->unwritten + r->written_since_stored +
				      MOST_MISCOUNTED;
}

/* Without a sync, a round has news only once data has reached the device. */
static bool is_round_due(const struct reserve *r)
{
	uint64_t written = r->written - r->last_round.written;

	if (monotonic_ns() >= r->next_round)
		return true;
	if (can_skip_sync(r))
		return written > 0;
	return minus(r->free, r->floor) < r->granted / 8 * 7 ||
	       written > r->last_round.room / 8;
}

/* Such a writer resumes when its data has come, and needs a grant by then. */
static bool may_writer_be_waiting(const struct reserve *r)
{
	uint64_t dirty = minus(r->unstored + r->last_round.free, r->free);

	return can_skip_sync(r) && dirty * r->block_bytes > r->dirty_bytes / 2;
}

/*
 * Until the disk is unmounted, or the thread is stopped. A large write gives no
 * event until it is done, so the pauses grow only slowly after any change.
 */
static void manage(struct reserve *r, struct pollfd events[3])
{
	struct mount mount;
	int pause = 0;

	events[2].fd = watch_changes(r->root);
	do {
		enum change change = read_changes(events[2].fd);

		note_change(r, change);
		if (look(r) || change || may_writer_be_waiting(r))
			pause = 0;
		else
			pause = MIN(pause + pause / 4 + 1, IDLE_MS);
		if (events[2].fd < 0 && r->change)
			note_change(r, CHANGE_METADATA);
		if (is_round_due(r))
			run_round(r);
		if (!poll(events, 2, BUSY_MS))
			poll(events, 3, events[2].fd < 0 ? BUSY_MS : pause);
	} while (thread_sleep(&r->thread, 0) &&
		 (!events[1].revents || find_mount(r->device, &mount)));
	if (events[2].fd >= 0)
		close(events[2].fd);
}

static bool open_file_system(struct reserve *r)
{
	struct xfs_reserve xfs = { 0 };
	char path[PATH_MAX];
	struct mount mount;

	if (!find_mount(r->device, &mount) || !can_reserve(mount.type))
		return false;
	r->root = open_root(r->device);
	if (r->root < 0)
		return false;
	r->is_xfs = !strcmp(mount.type, "xfs");
	ext4_path(r, path);
	if (r->is_xfs)
		ioctl(r->root, XFS_GET_RESERVE, &xfs);
	r->usual = r->current = r->is_xfs ? xfs.wanted : number_in(path);
	r->change = CHANGE_METADATA;
	r->free = count_free(r);
	r->written = count_written(r);
	r->unwritten = 0;
	run_round(r);
	return true;
}

static void close_file_system(struct reserve *r)
{
	set_reserve(r, r->usual);
	pace_writers(r, 0, 0);
	close(r->root);
	r->root = -1;
}

static void *run(void *arg)
{
	struct reserve *r = arg;
	struct pollfd events[] = {
		{ r->thread.wake_fd, POLLIN },
		{ open("/proc/self/mounts", O_RDONLY | O_CLOEXEC), POLLPRI },
		{ -1, POLLIN },
	};

	/* A writer that has the CPU must not get ahead of it. */
	run_ahead_of_programs();
	do {
		if (r->root >= 0 || open_file_system(r)) {
			manage(r, events);
			close_file_system(r);
		} else {
			poll(events, 2, -1);
		}
	} while (thread_sleep(&r->thread, 0));
	close(events[1].fd);
	return NULL;
}

enum status reserve_start(const char *control, const char *device)
{
	the_reserve = (struct reserve){ control, device, .root = -1,
					.block_bytes = BLOCK_BYTES };
	open_file_system(&the_reserve);
	if (!thread_start(&the_reserve.thread, "zsram-reserve", run,
			  &the_reserve))
		return DONE;
	if (the_reserve.root >= 0)
		close_file_system(&the_reserve);
	return print_error("cannot start a thread");
}

void reserve_stop(void)
{
	thread_stop(&the_reserve.thread);
}
