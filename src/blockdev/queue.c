// SPDX-License-Identifier: MIT
/* A disk's request queue, tuned for a device in RAM. */
#include <stdio.h>
#include <string.h>

#include "zsram/disks.h"
#include "zsram/file.h"

#define LEAST_RESERVE_PAGES 128
#define LEAST_RESERVE_FOR_TCP (8 * MIB)

/* Move the number in a file into a range. */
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

/* The kernel answers each write with a modprobe, which needs much memory. */
static int remove_scheduler(const char *name)
{
	if (!disk_has_scheduler(name))
		return 0;
	return write_text("none", "/sys/block/%s/queue/scheduler", name);
}

/*
 * A page that is being written cannot be freed. If all of a cgroup's pages are,
 * the kernel kills its program, but with a short queue it waits for a request.
 *
 * The kernel also copies each write into our socket with memory from its last
 * reserve. A Unix socket takes 200 KiB, but TCP takes the whole queue, which
 * must be a small part of that reserve. The kernel sizes it in bytes but spends
 * it in pages, so with large pages it can be too small for any socket.
 *
 * The scheduler comes first, as a change of it resets the depth.
 */
int disk_fit_for_swap(const char *name, bool is_tcp)
{
	uint64_t reserve = MAX(LEAST_RESERVE_PAGES * system_page_bytes(),
			       is_tcp ? LEAST_RESERVE_FOR_TCP : 0);
	int reserve_err = bound("/proc/sys/vm/min_free_kbytes", reserve / KIB,
				UINT64_MAX);
	int err = remove_scheduler(name);

	if (!err)
		err = bound_queue(name, "max_sectors_kb",
				  SWAP_REQUEST_BYTES / KIB);
	if (!err)
		err = bound_queue(name, "nr_requests", SWAP_QUEUE_DEPTH);
	return err ? err : reserve_err;
}

/* What is switched off only helps a slow disk. Not every kernel has all. */
void disk_tune_queue(const char *name, bool is_swap)
{
	static const struct {
		const char *name, *for_swap, *for_file_system;
	} attributes[] = {
		{ "max_sectors_kb", "128", "1024" },
		{ "rotational", "0", "0" },
		{ "add_random", "0", "0" },
		{ "wbt_lat_usec", "0", "0" },
		/* Refused data must not take metadata with it, in one request.
		 */
		{ "nomerges", "0", "2" },
	};

	remove_scheduler(name);
	for (size_t i = 0; i < ARRAY_SIZE(attributes); i++)
		write_text(is_swap ? attributes[i].for_swap :
				     attributes[i].for_file_system,
			   "/sys/block/%s/queue/%s", name, attributes[i].name);
}
