// SPDX-License-Identifier: MIT
/* When proactive reclaim cannot work, and when it should not. */
#include "obstacles.h"

#include <glob.h>

#include "zsram/disks.h"
#include "zsram/file.h"
#include "zsram/memcg.h"
#include "zsram/proactive.h"
#include "zsram/service.h"

/* The rest of the swap area, and of mem-limit, is left for a real shortage. */
#define FILLED_ONE_IN 2

/*
 * A step asks for this share of the room that is left, at most. Linux 6.1 takes
 * about twice what it is asked for, and a nearly empty pool grows by more than
 * it is given, since each size class starts a zspage of its own.
 */
#define STEP_ROOM_ONE_IN 8

int proactive_check_machine(struct error *error)
{
	struct memcg_list list;
	int err = memcg_list(CGROUPS, &list, error);

	memcg_list_free(&list);
	if (err)
		return err;
	if (access(CGROUPS "/memory.reclaim", F_OK) < 0)
		return fail(
			error, ENOTSUP,
			"the kernel has no memory.reclaim; it came in Linux 5.19");
	if (!geteuid() && access(CGROUPS "/memory.reclaim", W_OK) < 0)
		return fail(error, errno, "cannot write to " CGROUPS ": %m");
	return 0;
}

static bool says(const char *directory, const char *file, const char *word)
{
	char text[32];

	return !read_text(text, sizeof(text), "%s/%s", directory, file) &&
	       !strcmp(text, word);
}

/* A battery whose scope is "Device" is that of a mouse or the like. */
static bool is_on_battery(void)
{
	bool is_discharging = false;
	glob_t supplies;

	if (glob("/sys/class/power_supply/*", 0, NULL, &supplies) != 0)
		return false;
	for (char **path = supplies.gl_pathv; *path; path++)
		is_discharging |= says(*path, "status", "Discharging") &&
				  !says(*path, "scope", "Device");
	globfree(&supplies);
	return is_discharging;
}

struct areas {
	const char *device;
	struct swap_line own;
	int best_other; /* priority */
	uint64_t total;
};

static bool note_area(const struct swap_line *area, void *arg)
{
	struct areas *areas = arg;

	if (is_same_device(area->path, areas->device))
		areas->own = *area;
	else
		areas->best_other = MAX(areas->best_other, area->priority);
	areas->total += area->size;
	return false;
}

/*
 * An area stays in /proc/swaps throughout its swapoff, but takes no more pages.
 * Its free part then no longer counts in SwapTotal.
 */
static bool is_swapoff_running(const struct areas *areas)
{
	char text[4096];

	read_text(text, sizeof(text), "/proc/meminfo");
	return number_after(text, "SwapTotal:") * KIB < areas->total;
}

static bool is_filling(const struct report *report, const struct swap_line *own)
{
	const struct counters *c = &report->c;

	return own->used > own->size / FILLED_ONE_IN ||
	       (c->mem_limit &&
		c->mem_used_total > c->mem_limit / FILLED_ONE_IN);
}

/* The kernel sends a page to the area with the highest priority. */
const char *find_obstacle(const struct report *report)
{
	struct areas areas = { report->block_device, .best_other = INT_MIN };

	each_swap_area(note_area, &areas);
	if (!areas.own.size)
		return "the device is not on as swap";
	if (areas.best_other >= areas.own.priority)
		return "another swap device would get the memory, as its priority is no lower";
	if (is_swapoff_running(&areas))
		return "a swapoff is running";
	if (says("/sys/module/zswap/parameters", "enabled", "Y"))
		return "zswap would get the memory";
	if (is_filling(report, &areas.own))
		return "over half of the swap area or of mem-limit is in use";
	return is_on_battery() ? "the machine is on battery" : NULL;
}

uint64_t largest_safe_step(const struct report *report)
{
	const struct counters *c = &report->c;
	struct swap_line area;
	uint64_t room;

	if (!find_swap_area(report->block_device, &area))
		return 0;
	room = MIN(minus(area.size, area.used),
		   minus(c->mem_limit ?: UINT64_MAX, c->mem_used_total));
	return room / STEP_ROOM_ONE_IN;
}
