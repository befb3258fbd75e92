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

/* nbd-client hands its connection to the kernel some time after it made it. */
#define SEARCH_NS (20 * NS_PER_SECOND)
#define FIRST_PAUSE_MS 10
#define LONGEST_PAUSE_MS 1000

#define LARGEST_FROM_KERNEL (1280 * KIB)

struct search {
	struct device *device;
	uint64_t disconnects;
	char disk[DISK_NAME_BYTES];
	uint64_t area;
};

static void set_area(struct swap *swap, uint64_t area)
{
	swap->area = area;
	if (swap->slots)
		slots_watch(swap->slots, area);
}

static int open_disk(const char *name)
{
	char path[64];

	snprintf(path, sizeof(path), "/dev/%s", name);
	return open(path, O_RDONLY | O_DIRECT | O_CLOEXEC);
}

/*
 * Look up the disk's swap area before proving that the disk is ours. An open
 * disk cannot be attached to another server, so the area is then ours too.
 */
static bool try_disk(const char *name, uint64_t size, void *arg)
{
	struct search *search = arg;
	struct swap *swap = &search->device->swap;
	uint64_t area = 0;
	struct stat status;
	bool ours;
	int fd;

	if (size != search->device->size)
		return false;
	fd = open_disk(name);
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

/* Make nbdkit grow its request buffer now, before memory is short. */
static void send_largest_request(struct device *device, const char *disk)
{
	struct page_source *source = store_page_source(device->store);
	int fd = open_disk(disk);
	void *buffer;

	if (fd < 0)
		return;
	buffer = pages_map_resident(source, LARGEST_FROM_KERNEL);
	if (buffer)
		read_at(fd, buffer, LARGEST_FROM_KERNEL, 0);
	pages_unmap(source, buffer, LARGEST_FROM_KERNEL);
	close(fd);
}

static void tune_kernel(const struct swap *swap, const char *disk)
{
	static struct log_limit limit;
	int err = *disk && swap->has_tcp ? disk_fit_for_tcp(disk) : 0;

	if (err && log_allows(&limit, 1))
		log_warning(
			"swap over TCP can hang, as /dev/%s cannot be tuned for it (%s); use a Unix socket",
			disk, strerror(-err));
	if (swap->in_use != NO)
		memory_expect_swap();
}

/* A proof lasts until the connection that gave it is closed. */
static void update_disk_state(struct device *device, char disk[DISK_NAME_BYTES])
{
	struct swap *swap = &device->swap;
	struct search search = { .device = device };
	bool was_swap = swap->in_use == YES;

	lock(&device->lock);
	search.disconnects = swap->disconnects;
	memcpy(search.disk, swap->disk, DISK_NAME_BYTES);
	unlock(&device->lock);

	if (device->clients)
		each_attached_nbd(try_disk, &search);

	lock(&device->lock);
	if (search.disconnects == swap->disconnects) {
		memcpy(swap->disk, search.disk, DISK_NAME_BYTES);
		set_area(swap, search.area);
	}
	memcpy(disk, swap->disk, DISK_NAME_BYTES);
	unlock(&device->lock);

	swap->in_use = device->clients ? disk_holds_swap(disk) : NO;
	/* Under dm-crypt no header is to be seen. */
	if (swap->in_use == YES)
		swap_protect(device);
	if (swap->protecting)
		tune_kernel(swap, disk);
	if (swap->in_use == YES && !was_swap)
		send_largest_request(device, disk);
}

/* Quit unless the device is swap. Returns whether a quit is still pending. */
static bool answer_signal(struct swap *swap, int number, bool quit_pending)
{
	if (!number && !quit_pending)
		return false;
	if (swap->in_use == NO ||
	    (swap->in_use == PERHAPS && !swap->protecting)) {
		swap->quit();
		return false;
	}
	if (number)
		log_warning(
			"got SIG%s, but the device is in use as swap, and stopping would kill what is swapped out; the server goes on until swapoff",
			sigabbrev_np(number));
	return true;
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
	bool quit_pending = false;

	while (thread_sleep(&swap->watcher, 0)) {
		int number = signals_pending(), pause = -1;
		uint64_t left;

		protect_serving();
		update_disk_state(device, disk);
		quit_pending = answer_signal(swap, number, quit_pending);

		left = minus(swap->search_until, monotonic_ns());
		if (left && !*disk && device->clients &&
		    access("/sys/module/nbd", F_OK) == 0)
			pause = (int)MIN(FIRST_PAUSE_MS +
						 minus(SEARCH_NS, left) /
							 NS_PER_MS / 4,
					 LONGEST_PAUSE_MS);
		poll(events, ARRAY_SIZE(events), pause);
	}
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
}

void watch_client_opened(struct device *device)
{
	device->swap.search_until = monotonic_ns() + SEARCH_NS;
	thread_wake(&device->swap.watcher);
}

void watch_client_closed(struct device *device, bool was_kernel)
{
	struct swap *swap = &device->swap;

	if (was_kernel) {
		lock(&device->lock);
		swap->disconnects++;
		swap->disk[0] = '\0';
		set_area(swap, 0);
		unlock(&device->lock);
	}
	thread_wake(&swap->watcher);
}
