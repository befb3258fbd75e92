// SPDX-License-Identifier: MIT
/*
 * No total says for sure how much more the kernel could swap out: pages may be
 * pinned, and a cgroup out of our sight may protect them. But its reclaim shows
 * when the end is near. A task that enters direct reclaim stays until it has
 * freed a batch of pages, or has looked everywhere. So once the kernel frees
 * less than a batch for each such stall, only the pages in active use are left.
 * It then swaps those out and in for a moment, and kills.
 */
#include "vmstat.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>

#include "zsram/file.h"
#include "zsram/text.h"

#define KERNELS_BATCH_PAGES 32 /* its SWAP_CLUSTER_MAX */
#define MIN_STALLS 4	       /* fewer say too little */

/* Swapping is futile if the kernel frees one page for this many writes. */
#define FUTILE_WRITES 8

struct reading {
	uint64_t stalls, freed, written, kills, time;
};

static struct {
	int fd;
	struct reading last, judged; /* the latter at the last verdict */
	struct reading marked;
	uint64_t kill_time;
} vmstat;

static void read_line(const char *line, void *arg)
{
	struct reading *reading = arg;
	const char *value = strchr(line, ' ');

	if (!value)
		return;
	if (has_prefix(line, "allocstall_"))
		reading->stalls += strtoull(value, NULL, 10);
	else if (has_prefix(line, "pgsteal_kswapd ") ||
		 has_prefix(line, "pgsteal_direct "))
		reading->freed += strtoull(value, NULL, 10);
	else if (has_prefix(line, "pswpout "))
		reading->written = strtoull(value, NULL, 10);
	else if (has_prefix(line, "oom_kill "))
		reading->kills = strtoull(value, NULL, 10);
}

static struct reading read_vmstat(void)
{
	struct reading reading = { .time = monotonic_ns() };

	each_line_of(vmstat.fd, read_line, &reading);
	if (reading.kills != vmstat.last.kills)
		vmstat.kill_time = vmstat.last.time;
	vmstat.last = reading;
	return reading;
}

/* The first read makes the kernel allocate the file's buffer. */
void vmstat_open(void)
{
	vmstat.fd = open("/proc/vmstat", O_RDONLY | O_CLOEXEC);
	vmstat.judged = read_vmstat();
	vmstat.kill_time = 0;
}

bool vmstat_shows_failing_reclaim(void)
{
	struct reading now = read_vmstat(), before = vmstat.judged;

	if (minus(now.stalls, before.stalls) < MIN_STALLS)
		return false;
	vmstat.judged = now;
	return now.freed - before.freed <
	       (now.stalls - before.stalls) * KERNELS_BATCH_PAGES;
}

void vmstat_mark(void)
{
	vmstat.marked = read_vmstat();
}

bool vmstat_shows_futile_swapping(void)
{
	struct reading before = vmstat.marked;

	vmstat_mark();
	return (vmstat.marked.freed - before.freed) * FUTILE_WRITES <
	       vmstat.marked.written - before.written;
}

bool vmstat_shows_kill_within(uint64_t ns)
{
	uint64_t now = read_vmstat().time;

	return vmstat.kill_time && now < vmstat.kill_time + ns;
}
