// SPDX-License-Identifier: MIT
/*
 * The watcher follows what the kernel does with the device: which disk it is,
 * and whether there is swap on it. It sleeps until a client comes or goes, a
 * signal arrives, or /proc/swaps changes.
 */
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "internal.h"
#include "zsram/file.h"
#include "zsram/protect.h"
#include "zsram/slots.h"

/* nbd-client hands its connection to the kernel some time after it made it. */
#define SEARCH_NS (20 * NS_PER_SECOND)
#define FIRST_PAUSE_MS 10
#define LONGEST_PAUSE_MS 1000

/*
 * If this much swap was freed and the BPF program never ran, assume that the
 * function it is attached to was inlined.
 */
#define UNREPORTED_BYTES MIB

struct search {
	struct device *device;
	uint64_t disconnects;
	char disk[DISK_NAME_BYTES];
	uint64_t area;
};

static void set_area(struct swap *swap, uint64_t area)
{
	if (area != swap->area) {
		swap->hook_is_bypassed = false;
		swap->stored_before = UINT64_MAX;
	}
	swap->area = area;
	if (swap->slots)
		slots_watch(swap->slots, area);
}

/*
 * Look up the disk's swap area before proving that the disk is ours. An open
 * disk cannot be attached to another server, so the area is then ours too.
 */
static bool try_disk(const char *name, void *arg)
{
	struct search *search = arg;
	struct swap *swap = &search->device->swap;
	uint64_t area = 0;
	struct stat status;
	bool ours;
	int fd;

	if (disk_number(name, "size") * SECTOR_BYTES != search->device->size)
		return false;
	fd = disk_open(name, O_DIRECT);
	if (fd < 0)
		return false;
	if (swap->slots && fstat(fd, &status) == 0)
		area = slots_find_area(swap->slots, status.st_rdev);
	ours = (area || !*search->disk) &&
	       (!strcmp(name, search->disk) || prove_disk(search->device, fd));
	close(fd);
	if (ours) {
		snprintf(search->disk, sizeof(search->disk), "%s", name);
		search->area = area;
	}
	return search->area;
}

/*
 * A server with a standby must not even open its disk. If it were killed while
 * a thread waited for the disk, it could not end, and none could take over.
 */
static void use_kept_disk(struct device *device, struct search *search)
{
	const char *disk = device->takeover.record->disk;
	struct slots *slots = device->swap.slots;

	snprintf(search->disk, sizeof(search->disk), "%s", disk);
	if (slots)
		search->area = slots_find_area(
			slots, device_number(with_suffix("/dev/", disk).text));
}

/* Make nbdkit grow its request buffer now, before memory is short. */
static void send_largest_request(struct device *device, const char *disk)
{
	struct page_source *source = store_page_source(device->store);
	size_t size = disk_number(disk, "queue/max_sectors_kb") * KIB;
	int fd = disk_open(disk, O_DIRECT);
	void *buffer;

	if (fd < 0)
		return;
	buffer = pages_map_resident(source, size);
	if (buffer)
		read_at(fd, buffer, size, 0);
	pages_unmap(source, buffer, size);
	close(fd);
}

static void tune_kernel(const struct swap *swap, const char *disk)
{
	static struct log_limit limit;
	int err = *disk ? disk_fit_for_swap(disk, swap->has_tcp) : 0;

	if (err && log_allows(&limit, 1))
		log_warning(
			"the queue of /dev/%s cannot be shortened (%s), so %s",
			disk, strerror(-err),
			swap->has_tcp ?
				"swap over TCP can hang; use a Unix socket" :
				"a program in a tight cgroup can be killed");
}

/*
 * Find the disk and its swap area. A disk stays verified until the kernel's
 * connection closes.
 */
static void update_disk_state(struct device *device, char disk[DISK_NAME_BYTES])
{
	struct swap *swap = &device->swap;
	struct search search = { .device = device };
	bool was_swap = swap->in_use == YES, may_guess;
	bool is_kept = device_keeps_disk(device);
	char told[DISK_NAME_BYTES];

	lock(&device->lock);
	search.disconnects = swap->disconnects;
	memcpy(search.disk, swap->disk, DISK_NAME_BYTES);
	memcpy(told, swap->told_disk, DISK_NAME_BYTES);
	may_guess = swap->may_guess_disk;
	unlock(&device->lock);

	if (is_kept)
		use_kept_disk(device, &search);
	else if (device->clients && *told)
		try_disk(told, &search);
	else if (device->clients && may_guess)
		each_nbd_disk(try_disk, &search);

	lock(&device->lock);
	if (search.disconnects == swap->disconnects) {
		memcpy(swap->disk, search.disk, DISK_NAME_BYTES);
		set_area(swap, search.area);
	}
	memcpy(disk, swap->disk, DISK_NAME_BYTES);
	unlock(&device->lock);

	swap->in_use =
		device->clients || is_kept ? disk_holds_swap(disk, NULL) : NO;
	device->watchdog.may_hold_swap = swap->in_use != NO;

	/* Swap under dm-crypt writes no visible header, so protect here too. */
	if (swap->in_use == YES)
		swap_protect(device);
	/* Take ballast first, since tuning the queue can wait for memory. */
	if (swap->protecting && swap->in_use != NO)
		swap_take_ballast(device);
	if (swap->protecting)
		tune_kernel(swap, disk);
	if (swap->in_use == YES && !was_swap && !is_kept)
		send_largest_request(device, disk);
}

/*
 * Detect a BPF program that never runs, because the compiler inlined its
 * target. Until it first runs, no slot should have been freed, so the swap in
 * use should match what was stored. Returns the ms until the next check, or -1.
 */
static int check_hook(struct device *device, const char *disk)
{
	struct swap *swap = &device->swap;
	struct counters counters = { 0 };
	uint64_t area, added, used = 0;
	bool is_bypassed;

	lock(&device->lock);
	area = swap->area;
	unlock(&device->lock);
	swap->hook_has_not_run = area && !slots_hook_has_run(swap->slots, area);
	if (!swap->hook_has_not_run) {
		swap->hook_is_bypassed = false;
		return -1;
	}
	store_count(device->store, &counters);
	swap->stored_before = MIN(swap->stored_before, counters.orig_data_size);
	added = minus(counters.orig_data_size, swap->stored_before);
	is_bypassed = disk_holds_swap(disk, &used) == YES &&
		      added > used + UNREPORTED_BYTES &&
		      !slots_hook_has_run(swap->slots, area);
	if (is_bypassed && !atomic_exchange(&swap->hook_is_bypassed, true))
		log_warning(
			"freed swap slots are dropped only by discard (swapon --discard): " BYPASSED_HOOK);
	return added > UNREPORTED_BYTES && !swap->hook_is_bypassed ?
		       LONGEST_PAUSE_MS :
		       -1;
}

/* nbd-client may still be attaching. Returns a pause in ms, or -1. */
static int search_pause(struct device *device, const char *disk)
{
	uint64_t left = minus(device->swap.search_until, monotonic_ns());

	if (!left || *disk || !device->clients ||
	    (device->settings.transport != TRANSPORT_UBLK &&
	     access("/sys/module/nbd", F_OK) < 0))
		return -1;
	return (int)MIN(FIRST_PAUSE_MS + minus(SEARCH_NS, left) / NS_PER_MS / 4,
			LONGEST_PAUSE_MS);
}

static void *watch(void *arg)
{
	struct device *device = arg;
	struct swap *swap = &device->swap;
	struct pollfd events[] = {
		{ .fd = swap->watcher.wake_fd, .events = POLLIN },
		{ .fd = open("/proc/swaps", O_RDONLY | O_CLOEXEC),
		  .events = POLLPRI },
	};
	char disk[DISK_NAME_BYTES];

	while (thread_sleep(&swap->watcher, 0)) {
		int number = signals_take_pending(), pause;

		protect_serving();
		update_disk_state(device, disk);
		attachment_follow(device, disk);
		pause = sooner(search_pause(device, disk),
			       check_hook(device, disk));
		pause = sooner(pause, signals_answer(device, disk, number));
		poll(events, ARRAY_SIZE(events), pause);
	}
	attachment_follow(device, "");
	if (events[1].fd >= 0)
		close(events[1].fd);
	return NULL;
}

int watch_start(struct device *device)
{
	int err = thread_start(&device->swap.watcher, "zsram-watch", watch,
			       device);

	if (!err)
		signals_install(device);
	return err;
}

void watch_stop(struct device *device)
{
	signals_restore();
	thread_stop(&device->swap.watcher);
	device->swap.in_use = NO;
	device->watchdog.may_hold_swap = false;
}

void watch_client_opened(struct device *device)
{
	device->swap.search_until = monotonic_ns() + SEARCH_NS;
	thread_wake(&device->swap.watcher);
}

void device_set_disk(struct device *device, const char *name)
{
	lock(&device->lock);
	snprintf(device->swap.told_disk, DISK_NAME_BYTES, "%s", name);
	unlock(&device->lock);
	watch_client_opened(device);
}

/* Once the kernel has hung up, the device may be attached again by hand. */
void watch_forget_disk(struct device *device)
{
	struct swap *swap = &device->swap;

	device_release_disk(device);
	lock(&device->lock);
	swap->disconnects++;
	swap->disk[0] = swap->told_disk[0] = '\0';
	swap->may_guess_disk = true;
	device->use = USE_SERVE;
	set_area(swap, 0);
	unlock(&device->lock);
	thread_wake(&swap->watcher);
}

void watch_client_closed(struct device *device, bool was_kernel)
{
	if (!was_kernel) {
		thread_wake(&device->swap.watcher);
		return;
	}
	device->has_kernel_client = false;
	if (device->reconnector.running && device_keeps_disk(device))
		thread_wake(&device->reconnector);
	else
		watch_forget_disk(device);
}
