// SPDX-License-Identifier: MIT
/* The zsram devices that the kernel uses, and whether they are idle. */
#include <stdlib.h>

#include "sleep.h"
#include "zsram/client.h"
#include "zsram/file.h"
#include "zsram/thread.h"

/* A server that is stopped must not keep the machine awake. */
#define REPLY_TIMEOUT_MS 10000

const struct attached *attached_find(void)
{
	const struct sockets *sockets = find_sockets(NULL, NULL);
	static struct attached_disk disks[MAX_DEVICES];
	static struct attached attached;
	static struct report report;
	char backing[PATH_MAX];
	struct error unused;

	attached = (struct attached){ .disks = disks };
	set_reply_timeout(REPLY_TIMEOUT_MS);
	for (size_t i = 0; i < sockets->count; i++) {
		struct attached_disk *disk = &disks[attached.count];

		if (report_fetch(sockets->paths[i], &report, &unused) ||
		    !*report.block_device)
			continue;
		snprintf(disk->name, sizeof(disk->name), "%s",
			 disk_name(report.block_device));
		disk->control = sockets->paths[i];
		disk->number = device_number(report.block_device);
		disk->server = (pid_t)report.c.pid;
		disk->has_nbd_backing = !ask_setting(disk->control, "backing",
						     backing, &unused) &&
					is_uri(backing);
		attached.has_swap |= disk_holds_swap(disk->name, NULL) == YES;
		attached.count++;
	}
	return &attached;
}

/* The sum of all numbers in /sys/block/NAME/`file`, over all the disks. */
static uint64_t sum_of(const struct attached *attached, const char *file)
{
	uint64_t sum = 0;

	for (size_t i = 0; i < attached->count; i++) {
		char text[512], *end = text, *at;

		read_text(text, sizeof(text), "/sys/block/%s/%s",
			  attached->disks[i].name, file);
		do {
			at = end;
			sum += strtoull(at, &end, 10);
		} while (end != at);
	}
	return sum;
}

/* Only the kernel's counters include requests that no server has read yet. */
bool attached_stay_idle(const struct attached *attached, unsigned int ms)
{
	uint64_t before = sum_of(attached, "stat");

	sleep_ms(ms);
	return !sum_of(attached, "inflight") &&
	       sum_of(attached, "stat") == before;
}
