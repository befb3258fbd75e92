// SPDX-License-Identifier: MIT
/*
 * The kernel makes room for a hibernation image by swapping, when the server is
 * already frozen, and it might write the image itself to zsram. So zsram's swap
 * is turned off before a hibernation, and on again afterwards.
 */
#include <stdlib.h>
#include <string.h>

#include "sleep.h"
#include "zsram/client.h"
#include "zsram/file.h"
#include "zsram/thread.h"

/*
 * This file in the run directory lists the areas to turn on again. Each entry
 * is a priority, a space, a path and a NUL.
 */
#define RECORD ".swapped-off"
#define MAX_AREAS 32
#define ALLOWED_TIMEOUT_MS 2000
#define POLL_MS 20

struct areas {
	const struct attached *attached;
	size_t count;	  /* of those on zsram */
	bool has_on_disk; /* some other area could take the image */
	struct area {
		char path[PATH_MAX];
		const char *control;
		int priority;
	} ours[MAX_AREAS];
};

static bool classify_area(const struct swap_line *line, void *arg)
{
	struct areas *areas = arg;
	struct area *area = &areas->ours[areas->count];

	for (size_t i = 0; i < areas->attached->count; i++) {
		const struct attached_disk *disk = &areas->attached->disks[i];

		if (path_rests_on(line->path, disk->name) != YES)
			continue;
		snprintf(area->path, sizeof(area->path), "%s", line->path);
		area->control = disk->control;
		area->priority = line->priority;
		return ++areas->count == MAX_AREAS;
	}
	areas->has_on_disk |=
		strncmp(line->path, "/dev/zram", strlen("/dev/zram")) != 0;
	return false;
}

/*
 * Without systemd, a swap server makes the kernel refuse hibernation. It takes
 * a moment to notice the swapoff and lift that.
 */
static void wait_until_allowed(void)
{
	char states[128];

	for (int ms = 0;
	     ms < ALLOWED_TIMEOUT_MS &&
	     !read_text(states, sizeof(states), "/sys/power/state") &&
	     !strstr(states, "disk");
	     ms += POLL_MS)
		sleep_ms(POLL_MS);
}

static bool turn_swap_off(void)
{
	static struct areas areas;
	enum status status = DONE;
	struct path path = run_path(RECORD, "");
	struct error error;
	FILE *record;

	areas.attached = attached_find();
	each_swap_area(classify_area, &areas);
	if (!areas.count)
		return true;
	if (!areas.has_on_disk) {
		print_error(
			"cannot hibernate: all swap is in RAM, so add swap on a disk");
		return false;
	}
	record = fopen(path.text, "we");
	for (size_t i = 0; !status && i < areas.count; i++) {
		const struct area *area = &areas.ours[i];

		if (!record ||
		    fprintf(record, "%d %s%c", area->priority, area->path,
			    '\0') < 0 ||
		    fflush(record))
			status = print_error("cannot hibernate: %s: %m",
					     path.text);
		else if (swap_off(area->control, area->path, &error))
			status =
				print_error("cannot hibernate: %s", error.text);
	}
	if (record)
		fclose(record);
	if (!status)
		wait_until_allowed();
	return status == DONE;
}

static void turn_swap_on(void)
{
	struct path path = run_path(RECORD, "");
	char *line = NULL, *area;
	size_t room = 0;
	FILE *record;

	record = fopen(path.text, "re");
	if (!record)
		return;
	while (getdelim(&line, &room, '\0', record) > 0) {
		int priority = (int)strtol(line, &area, 10);

		if (*area++ && !is_swapped_on(area))
			swap_on(area, priority);
	}
	free(line);
	fclose(record);
	unlink(path.text);
}

const struct guard hibernation = { ".hibernate", 300, turn_swap_off,
				   turn_swap_on };
