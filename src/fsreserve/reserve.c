// SPDX-License-Identifier: MIT
/*
 * The thread that keeps a file system within the device's room; see internal.h.
 *
 * While files change, it samples the kernel's counters every BUSY_MS, and runs
 * a round whenever one is due. The pauses then grow, and after IDLE_AFTER_NS it
 * only asks for the room every IDLE_MS. The room can shrink meanwhile, so any
 * open() on the disk wakes the thread, and so does reserve_recheck().
 */
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/statvfs.h>

#include "internal.h"
#include "zsram/client.h"
#include "zsram/disks.h"
#include "zsram/file.h"
#include "zsram/fsreserve.h"
#include "zsram/protect.h"
#include "zsram/thread.h"

#define STAT_SECTORS_WRITTEN 7
#define BUSY_MS 2
#define QUIET_MS 1000
#define IDLE_MS 20000

/* Long enough for the rounds to try both dirty limits on a stopped writer. */
#define IDLE_AFTER_NS (4 * ROUND_NS)

struct xfs_reserve {
	uint64_t wanted, held; /* blocks */
};
#define XFS_SET_RESERVE _IOWR('X', 114, struct xfs_reserve)
#define XFS_GET_RESERVE _IOR('X', 115, struct xfs_reserve)

enum event {
	EVENT_WAKE,
	EVENT_MOUNTS,
	EVENT_FILES,
	EVENT_COUNT
};

static struct reserve {
	const char *control, *device;
	uint64_t *lasting; /* a copy of `usual_reserve`, or NULL */
	struct thread thread;
	atomic_bool must_recheck;
	bool is_xfs;
	int root; /* a private mount, so that it keeps nobody from unmounting */
	int changes;		  /* from watch_changes() */
	uint64_t usual_reserve;	  /* the file system's own */
	uint64_t current_reserve; /* as it was last set */
	uint64_t active_ns;	  /* when the disk was last seen in use */
	struct file_set files;
	struct grant grant;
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

/* ext4's free count includes the reserve, and XFS's does not. */
static uint64_t count_free(struct reserve *r)
{
	struct xfs_reserve xfs = { 0 };
	struct statvfs system;

	if (fstatvfs(r->root, &system) < 0)
		return 0;
	if (r->is_xfs)
		ioctl(r->root, XFS_GET_RESERVE, &xfs);
	r->grant.block_bytes = system.f_frsize;
	r->grant.total = system.f_blocks;
	return system.f_bfree + xfs.held;
}

static uint64_t count_written(const struct reserve *r)
{
	char text[512], *at = text;
	uint64_t sectors = 0;

	read_text(text, sizeof(text), "/sys/block/%s/stat",
		  disk_name(r->device));
	for (int field = 0; field < STAT_SECTORS_WRITTEN; field++)
		sectors = strtoull(at, &at, 10);
	return sectors * SECTOR_BYTES / r->grant.block_bytes;
}

static struct sample read_sample(struct reserve *r)
{
	uint64_t free_blocks = count_free(r);

	return (struct sample){ free_blocks, count_written(r) };
}

static void set_reserve(struct reserve *r, uint64_t blocks)
{
	char path[PATH_MAX];

	blocks = MIN(MAX(blocks, r->usual_reserve), r->grant.total - 1);
	if (blocks == r->current_reserve)
		return;
	r->current_reserve = blocks;
	ext4_path(r, path);
	if (r->is_xfs)
		ioctl(r->root, XFS_SET_RESERVE,
		      &(struct xfs_reserve){ blocks });
	else
		write_number(blocks, path);
}

/* Returns false before Linux 6.2, which has no such limit. */
bool limit_dirty_pages(const char *device, uint64_t bytes)
{
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "/sys/block/%s/bdi/%s", disk_name(device),
		 bytes ? "max_bytes" : "max_ratio");
	write_number(bytes ? bytes : 100, path);
	return !write_text(bytes ? "1" : "0", "/sys/block/%s/bdi/strict_limit",
			   disk_name(device));
}

/* 0 if the server does not answer. */
static uint64_t ask_room(const struct reserve *r)
{
	char bytes[32];
	struct text reply = TEXT(bytes);
	struct error unused;

	ask(r->control, WORDS("room"), &reply, &unused);
	return strtoull(bytes, NULL, 10) / r->grant.block_bytes;
}

static void note_events(struct reserve *r)
{
	enum change change = read_changes(r->changes, &r->files);

	grant_note_change(&r->grant, change);
	if (change)
		r->active_ns = monotonic_ns();
}

static void note_sample(struct reserve *r)
{
	uint64_t now = monotonic_ns();

	if (grant_note_sample(&r->grant, read_sample(r), now))
		r->active_ns = now;
	if (r->changes < 0 && r->grant.change)
		grant_note_change(&r->grant, CHANGE_METADATA);
	set_reserve(r, r->grant.reserve);
}

/* The sample comes last, so that it includes all that the files allocated. */
static struct file_count count_files(struct reserve *r)
{
	struct file_count count;

	note_events(r);
	count = files_count(&r->files);
	note_sample(r);
	return count;
}

static void count_pending(struct reserve *r)
{
	struct grant *grant = &r->grant;
	bool needs_sync = grant_needs_sync(grant), has_changed;

	/* A disk that fits even if nothing compresses needs no count. */
	if (grant->room >= grant->total && ask_room(r) >= grant->total)
		return;
	if (grant_note_count(grant, count_files(r)) && !needs_sync)
		return;
	has_changed = grant->change;
	grant->change = CHANGE_NONE;
	if (has_changed)
		syncfs(r->root);
	grant_note_synced_count(grant, count_files(r));
}

/* After the count, so that data that arrives in between is not missed. */
static void renew_grant(struct reserve *r)
{
	struct grant *grant = &r->grant;
	uint64_t room = ask_room(r), old_limit = grant->dirty_limit_bytes;

	grant_renew(grant, room, monotonic_ns());
	set_reserve(r, grant->reserve);
	if (grant->dirty_limit_bytes != old_limit)
		grant->is_throttled =
			limit_dirty_pages(r->device,
					  grant->dirty_limit_bytes) &&
			grant->dirty_limit_bytes;
}

/* Without fanotify, only polling shows that the disk is in use again. */
static bool is_idle(const struct reserve *r)
{
	return r->changes >= 0 &&
	       monotonic_ns() >= r->active_ns + IDLE_AFTER_NS;
}

static void wait_while_idle(struct reserve *r, struct pollfd *events)
{
	watch_opens(r->changes, r->root, true);
	while (is_idle(r) && !poll(events, EVENT_COUNT, IDLE_MS)) {
		note_sample(r);
		if (is_idle(r))
			renew_grant(r);
	}
	watch_opens(r->changes, r->root, false);
	if (events[EVENT_FILES].revents)
		r->active_ns = monotonic_ns();
	r->grant.next_round_ns = 0;
}

/* Events from files cannot cut the pause below BUSY_MS. */
static void wait_while_active(struct reserve *r, struct pollfd *events,
			      int pause_ms)
{
	if (!poll(events, EVENT_FILES, BUSY_MS))
		poll(events, EVENT_COUNT, r->changes < 0 ? BUSY_MS : pause_ms);
}

/*
 * Until the disk is unmounted, or the thread is stopped. A large write gives no
 * event until it is done, so the pauses grow only slowly after any change.
 */
static void manage(struct reserve *r, struct pollfd *events)
{
	uint64_t seen_active_ns = 0;
	struct mount mount;
	int pause_ms = 0;

	events[EVENT_FILES].fd = r->changes;
	do {
		note_events(r);
		note_sample(r);
		if (atomic_exchange(&r->must_recheck, false)) {
			r->active_ns = monotonic_ns();
			r->grant.next_round_ns = 0;
		}
		if (grant_is_due(&r->grant, monotonic_ns())) {
			count_pending(r);
			renew_grant(r);
		}
		if (r->active_ns != seen_active_ns ||
		    grant_may_have_throttled_writer(&r->grant))
			pause_ms = 0;
		else
			pause_ms = MIN(pause_ms + pause_ms / 4 + 1, QUIET_MS);
		seen_active_ns = r->active_ns;
		if (is_idle(r))
			wait_while_idle(r, events);
		else
			wait_while_active(r, events, pause_ms);
	} while (thread_sleep(&r->thread, 0) &&
		 (!events[EVENT_MOUNTS].revents ||
		  find_mount(r->device, &mount)));
}

static uint64_t read_reserve(const struct reserve *r)
{
	struct xfs_reserve xfs = { 0 };
	char path[PATH_MAX];

	if (r->is_xfs) {
		ioctl(r->root, XFS_GET_RESERVE, &xfs);
		return xfs.wanted;
	}
	ext4_path(r, path);
	return number_in(path);
}

static bool open_file_system(struct reserve *r)
{
	struct mount mount;

	if (!find_mount(r->device, &mount) || !can_reserve(mount.type))
		return false;
	r->root = open_root(r->device);
	if (r->root < 0)
		return false;
	r->is_xfs = !strcmp(mount.type, "xfs");
	r->usual_reserve = r->current_reserve = read_reserve(r);
	if (r->lasting)
		r->usual_reserve = *r->lasting =
			MIN(*r->lasting, r->current_reserve);
	r->changes = watch_changes(r->root);
	grant_start(&r->grant, read_sample(r));
	r->files = (struct file_set){
		.root = r->root,
		.block_bytes = r->grant.block_bytes,
		/* Without the "+", libmount reads "no" as a negation. */
		.has_delalloc = !has_option(&mount, "+nodelalloc"),
		.needs_scan = true,
	};

	/* A scan of many files is slow, so the room alone is a first limit. */
	renew_grant(r);
	count_pending(r);
	renew_grant(r);
	r->active_ns = monotonic_ns();
	return true;
}

static void close_file_system(struct reserve *r)
{
	set_reserve(r, r->usual_reserve);
	limit_dirty_pages(r->device, 0);
	files_clear(&r->files);
	if (r->changes >= 0)
		close(r->changes);
	close(r->root);
	r->root = -1;
}

static void *run(void *arg)
{
	struct reserve *r = arg;
	int mounts = open("/proc/self/mounts", O_RDONLY | O_CLOEXEC);
	struct pollfd events[EVENT_COUNT] = {
		[EVENT_WAKE] = { r->thread.wake_fd, POLLIN },
		[EVENT_MOUNTS] = { mounts, POLLPRI },
		[EVENT_FILES] = { -1, POLLIN },
	};

	/* Real-time, or a busy writer would use up its grant between rounds. */
	run_ahead_of_programs();
	do {
		if (r->root >= 0 || open_file_system(r)) {
			manage(r, events);
			close_file_system(r);
		} else {
			poll(events, EVENT_MOUNTS + 1, -1);
		}
	} while (thread_sleep(&r->thread, 0));
	close(mounts);
	return NULL;
}

enum status reserve_start(const char *control, const char *device,
			  uint64_t *usual)
{
	the_reserve = (struct reserve){ control, device, usual, .root = -1,
					.grant.block_bytes = BLOCK_BYTES };
	open_file_system(&the_reserve);
	if (!thread_start(&the_reserve.thread, "zsram-reserve", run,
			  &the_reserve))
		return DONE;
	if (the_reserve.root >= 0)
		close_file_system(&the_reserve);
	return print_error("cannot start a thread");
}

void reserve_recheck(void)
{
	the_reserve.must_recheck = true;
	if (the_reserve.thread.running)
		thread_wake(&the_reserve.thread);
}

void reserve_stop(void)
{
	thread_stop(&the_reserve.thread);
}
