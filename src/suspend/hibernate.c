// SPDX-License-Identifier: MIT
/*
 * Hibernation frees memory by swapping while the server is frozen, and might
 * choose its device for the image. So that swap is turned off for the time.
 */
#include <stdlib.h>
#include <string.h>

#include "sleep.h"
#include "zsram/client.h"
#include "zsram/disks.h"
#include "zsram/file.h"
#include "zsram/thread.h"

/* For each area, this file has its priority, a space, its path and a NUL. */
#define RECORD ".swapped-off"
#define MOST_AREAS 32
#define ALLOWED_MS 2000
#define POLL_MS 20

struct areas {
	size_t count, others;
	struct area {
		char path[PATH_MAX], control[PATH_MAX];
		int priority;
	} ours[MOST_AREAS];
};

static bool sort_area(const struct swap_line *line, void *arg)
{
	const struct sockets *sockets = find_sockets(NULL, NULL);
	struct areas *areas = arg;
	struct area *area = &areas->ours[areas->count];
	static struct report report;
	struct error unused;

	for (size_t i = 0; i < sockets->count; i++) {
		if (report_fetch(sockets->paths[i], &report, &unused) ||
		    path_rests_on(line->path, disk_name(report.block_device)) !=
			    YES)
			continue;
		snprintf(area->path, sizeof(area->path), "%s", line->path);
		snprintf(area->control, sizeof(area->control), "%s",
			 sockets->paths[i]);
		area->priority = line->priority;
		return ++areas->count == MOST_AREAS;
	}
	areas->others +=
		strncmp(line->path, "/dev/zram", strlen("/dev/zram")) != 0;
	return false;
}

/*
 * Without systemd, each server forbids hibernation until it sees the swapoff.
 */
static void wait_until_allowed(void)
{
	char states[128];

	for (int ms = 0;
	     ms < ALLOWED_MS &&
	     !read_text(states, sizeof(states), "/sys/power/state") &&
	     !strstr(states, "disk");
	     ms += POLL_MS)
		sleep_ms(POLL_MS);
}

static enum status turn_swap_off(void)
{
	static struct areas areas;
	enum status status = DONE;
	char path[PATH_MAX];
	struct error error;
	FILE *record;

	each_swap_area(sort_area, &areas);
	if (!areas.count)
		return DONE;
	if (!areas.others)
		return print_error(
			"cannot hibernate: all swap is in RAM, so add swap on a disk");
	memcpy(path, run_path(RECORD, "").text, PATH_MAX);
	record = fopen(path, "we");
	for (size_t i = 0; !status && i < areas.count; i++) {
		const struct area *area = &areas.ours[i];

		if (!record ||
		    fprintf(record, "%d %s%c", area->priority, area->path,
			    '\0') < 0 ||
		    fflush(record))
			status = print_error("cannot hibernate: %s: %m", path);
		else if (swap_off(area->control, area->path, &error))
			status =
				print_error("cannot hibernate: %s", error.text);
	}
	if (record)
		fclose(record);
	if (!status)
		wait_until_allowed();
	return status;
}

static void turn_swap_on(void)
{
	char path[PATH_MAX], *line = NULL, *area;
	size_t room = 0;
	FILE *record;

	memcpy(path, run_path(RECORD, "").text, PATH_MAX);
	record = fopen(path, "re");
	if (!record)
		return;
	while (getdelim(&line, &room, '\0', record) > 0) {
		int priority = (int)strtol(line, &area, 10);

		if (*area++ && !is_swapped_on(area))
			swap_on(area, priority);
	}
	free(line);
	fclose(record);
	unlink(path);
}

const struct guard hibernation = { ".hibernate", 300, turn_swap_off,
				   turn_swap_on };
