// SPDX-License-Identifier: MIT
/* A disk's request queue, tuned for a device in RAM. */
#include <stdio.h>
#include <string.h>

#include "zsram/disks.h"
#include "zsram/file.h"

#define MIN_FREE_PAGES 128
#define MIN_FREE_BYTES_FOR_TCP (8 * MIB)
#define TAKEOVER_TIMEOUT_MS 100 /* whole ticks, whatever the kernel's HZ */

/* Clamp the number in a sysfs or sysctl file to a range. */
static int bound(const char *path, uint64_t least, uint64_t most)
{
	uint64_t now = number_in(path);
	char text[32];

	snprintf(text, sizeof(text), "%ju",
		 (uintmax_t)MIN(MAX(now, least), most));
	return now >= least && now <= most ? 0 : write_text(text, "%s", path);
}

static int bound_queue(const char *name, const char *attribute, uint64_t most)
{
	char path[128];

	snprintf(path, sizeof(path), "/sys/block/%s/queue/%s", name, attribute);
	return bound(path, 0, most);
}

/* The file lists the choices, with the current one in brackets. */
bool disk_has_scheduler(const char *name)
{
	char list[128];

	read_text(list, sizeof(list), "/sys/block/%s/queue/scheduler", name);
	return strchr(list, '[') && !strstr(list, "[none]");
}

/* Write only if needed: each write runs modprobe, which needs much memory. */
static int remove_scheduler(const char *name)
{
	if (!disk_has_scheduler(name))
		return 0;
	return write_text("none", "/sys/block/%s/queue/scheduler", name);
}

/*
 * Pages under writeback cannot be freed, and if all of a cgroup's pages are,
 * the kernel kills its program. A short queue makes the program wait instead.
 *
 * The kernel also copies each write into our socket, using memory from below
 * the min watermark. A Unix socket buffers 200 KiB, but TCP buffers the whole
 * queue, which must be a small part of vm.min_free_kbytes. With large pages the
 * default of that can be too few pages for any socket.
 *
 * Remove the scheduler first, as changing it resets nr_requests.
 */
int disk_fit_for_swap(const char *name, bool is_tcp)
{
	uint64_t min_free = MAX(MIN_FREE_PAGES * system_page_bytes(),
				is_tcp ? MIN_FREE_BYTES_FOR_TCP : 0);
	int sysctl_err = bound("/proc/sys/vm/min_free_kbytes", min_free / KIB,
			       UINT64_MAX);
	int err = remove_scheduler(name);

	if (!err)
		err = bound_queue(name, "max_sectors_kb",
				  SWAP_REQUEST_BYTES / KIB);
	if (!err)
		err = bound_queue(name, "nr_requests", SWAP_QUEUE_DEPTH);
	return err ? err : sysctl_err;
}

static int set_timeout(const char *name, unsigned int ms)
{
	char text[16];

	snprintf(text, sizeof(text), "%u", ms);
	return write_text(text, "/sys/block/%s/queue/io_timeout", name);
}

/*
 * NBD resends a request only when its timeout passes and the connection is a
 * new one. On the same connection, it logs a line and goes on waiting.
 *
 * Linux 6.12 sees a ublk server die by the tags that are idle, or else at the
 * timeout. The shorter queue leaves the server's last tag idle for good.
 */
int disk_fit_for_takeover(const char *name)
{
	int err = set_timeout(name, TAKEOVER_TIMEOUT_MS);

	return err || !disk_is_ublk(name) ?
		       err :
		       bound_queue(name, "nr_requests", SWAP_QUEUE_DEPTH);
}

void disk_reset_timeout(const char *name)
{
	if (disk_number(name, "queue/io_timeout") == TAKEOVER_TIMEOUT_MS)
		set_timeout(name, USUAL_TIMEOUT_MS);
}

/*
 * Turn off features that help only slow disks. Errors are ignored, since not
 * every kernel has them all.
 */
void disk_tune_queue(const char *name, bool is_swap)
{
	static const struct {
		const char *name, *for_swap, *for_file_system;
	} attributes[] = {
		{ "max_sectors_kb", "128", "1024" },
		{ "rotational", "0", "0" },
		{ "add_random", "0", "0" },
		{ "wbt_lat_usec", "0", "0" },
		/*
		 * ENOSPC for file data must not fail metadata merged with it.
		 */
		{ "nomerges", "0", "2" },
	};

	remove_scheduler(name);
	for (size_t i = 0; i < ARRAY_SIZE(attributes); i++)
		write_text(is_swap ? attributes[i].for_swap :
				     attributes[i].for_file_system,
			   "/sys/block/%s/queue/%s", name, attributes[i].name);
}
