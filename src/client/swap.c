// SPDX-License-Identifier: MIT
/* Turning swap on and off. */
#include <sys/swap.h>

#include "zsram/client.h"
#include "zsram/disks.h"
#include "zsram/file.h"
#include "zsram/thread.h"

#define SWAP_FLAG_DISCARD_PAGES 0x40000
#define POLL_MS 20

enum status swap_on(const char *path, int priority)
{
	int flags = SWAP_FLAG_DISCARD | SWAP_FLAG_DISCARD_PAGES;

	if (priority >= 0)
		flags |= SWAP_FLAG_PREFER | priority;
	return swapon(path, flags) < 0 ? print_error("swapon %s: %m", path) :
					 DONE;
}

/*
 * How much more memory swapoff needs than there is. It would trigger the OOM
 * killer to get that.
 */
static uint64_t shortfall(const char *control)
{
	static struct report report;
	struct error unused;
	uint64_t needed, room;
	char text[4096];

	if (report_fetch(control, &report, &unused) ||
	    read_text(text, sizeof(text), "/proc/meminfo"))
		return 0;
	needed = minus(number_after(text, "SwapTotal:") -
			       number_after(text, "SwapFree:"),
		       number_after(text, "SwapCached:")) *
		 KIB;
	room = number_after(text, "MemAvailable:") * KIB +
	       minus(number_after(text, "SwapTotal:") * KIB,
		     report.c.disksize) +
	       (report.c.swap_slot_hook ? report.c.mem_used_total : 0);
	return minus(needed, room);
}

/* At shutdown systemd runs swapoff too, and ours then gets EINVAL. */
int swap_off(const char *control, const char *path, struct error *error)
{
	uint64_t missing = shortfall(control);

	if (missing)
		return fail(
			error, ENOMEM,
			"swapoff needs %s more memory: end a program, or add other swap",
			SIZE(missing));
	while (swapoff(path) < 0) {
		if (errno != EINVAL)
			return fail(error, errno, "swapoff %s: %m", path);
		if (!is_swapped_on(path))
			break;
		sleep_ms(POLL_MS);
	}
	return 0;
}
