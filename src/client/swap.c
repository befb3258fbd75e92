// SPDX-License-Identifier: MIT
/* Turning swap on and off. */
#include <sys/swap.h>

#include "zsram/client.h"
#include "zsram/disks.h"
#include "zsram/file.h"
#include "zsram/thread.h"

#define SWAP_FLAG_DISCARD_PAGES 0x40000
#define POLL_MS 20

#define BAR_EVERY_MS 500
#define BARS_PER_LINE 10 /* where there is no terminal */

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

struct swapoff_watch {
	struct thread thread;
	const char *path;
};

static uint64_t bytes_left(const char *path)
{
	struct swap_line area;

	return find_swap_area(path, &area) ? area.used : 0;
}

static void *show_swapoff(void *arg)
{
	struct swapoff_watch *watch = arg;
	uint64_t total = bytes_left(watch->path);
	bool has_bar = false;

	for (int bars = 1; thread_sleep(&watch->thread, BAR_EVERY_MS); bars++) {
		uint64_t left = bytes_left(watch->path);

		has_bar = draw_progress(minus(total, left), total);
		if (!has_bar && bars % BARS_PER_LINE == 0)
			print_error("swapoff has %s of %s left to read back",
				    SIZE(left), SIZE(total));
	}
	if (has_bar)
		erase_progress();
	return NULL;
}

/* At shutdown systemd runs swapoff too, and ours then gets EINVAL. */
static int wait_for_swapoff(const char *path, struct error *error)
{
	while (swapoff(path) < 0) {
		if (errno != EINVAL)
			return fail(error, errno, "swapoff %s: %m", path);
		if (!is_swapped_on(path))
			break;
		sleep_ms(POLL_MS);
	}
	return 0;
}

int swap_off(const char *control, const char *path, struct error *error)
{
	uint64_t missing = shortfall(control);
	struct swapoff_watch watch = { .path = path };
	int err;

	if (missing)
		return fail(
			error, ENOMEM,
			"swapoff needs %s more memory: end a program, or add other swap",
			SIZE(missing));
	thread_start(&watch.thread, "zsram-progress", show_swapoff, &watch);
	err = wait_for_swapoff(path, error);
	thread_stop(&watch.thread);
	return err;
}
