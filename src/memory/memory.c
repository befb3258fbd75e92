// SPDX-License-Identifier: MIT
/*
 * Linux never fails a page fault: it waits, or kills. So the pool asks here
 * before it grows, and a write gets ENOSPC before the machine is out of memory.
 */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "ballast.h"
#include "cgroups.h"
#include "exhaustion.h"
#include "zones.h"
#include "zsram/file.h"
#include "zsram/log.h"
#include "zsram/memory.h"
#include "zsram/protect.h"
#include "zsram/service.h"

/* Memory left to other programs. Reclaim may use half of it. */
#define FLOOR_BYTES (16 * MIB)
#define MAX_CREDIT (16 * MIB)

/* Ballast is as large as vm.min_free_kbytes, within these bounds. */
#define MIN_BALLAST (2 * MIB)
#define MAX_BALLAST (16 * MIB)

/*
 * Levels of free memory, in sixteenths of a zone's min watermark. The kernel
 * swaps when ordinary tasks have reached that watermark, so writes may go an
 * eighth below it. That leaves at least another eighth for socket buffers.
 */
#define WRITES_STOP_AT 14
#define RECLAIM_STOPS_AT 13
#define SPENT_BELOW 32

/* Shares of the RAM: little cache, no cache, and nothing with programs'. */
#define LITTLE_CACHE_ONE_IN 8
#define LAST_CACHE_ONE_IN 100
#define LAST_PAGES_ONE_IN 32

/* Files stay open, since opening one needs memory. */
static struct {
	int meminfo;
	atomic_int current, stat; /* of the tightest cgroup; never closed */
	atomic_int sysrq;
	_Atomic uint64_t ram, cgroup_limit;
	_Atomic int64_t credit; /* growth allowed before the next check */
} machine;

static __thread bool acts_as_reclaim __attribute__((tls_model("initial-exec")));

static const char *reread(int fd, char *text, size_t size)
{
	ssize_t got = pread(fd, text, size - 1, 0);

	text[MAX(got, 0)] = '\0';
	return text;
}

static int open_in(const char *group, const char *file)
{
	char path[PATH_MAX + 32];

	snprintf(path, sizeof(path), CGROUPS "%s/%s", group, file);
	return open(path, O_RDONLY | O_CLOEXEC);
}

void memory_follow_cgroup(void)
{
	char group[PATH_MAX], tightest[PATH_MAX] = "", text[32];
	uint64_t ram = machine_ram();

	cgroup_of(0, group);
	for (char *end = strchr(group, '\0'); end; end = strrchr(group, '/')) {
		uint64_t limit;

		*end = '\0';
		read_text(text, sizeof(text), CGROUPS "%s/memory.max", group);
		limit = strtoull(text, NULL, 10); /* "max" reads as 0 */
		if (limit && limit < ram) {
			ram = limit;
			snprintf(tightest, sizeof(tightest), "%s",
				 *group ? group : "/");
		}
	}
	machine.cgroup_limit = 0;
	machine.ram = ram;
	if (!*tightest)
		return;
	machine.current = open_in(tightest, "memory.current");
	machine.stat = open_in(tightest, "memory.stat");
	machine.cgroup_limit = ram;
}

static uint64_t cgroup_available(void)
{
	uint64_t limit = machine.cgroup_limit, used;
	char text[4096];

	if (!limit)
		return UINT64_MAX;
	used = strtoull(reread(machine.current, text, sizeof(text)), NULL, 10);
	reread(machine.stat, text, sizeof(text));
	return minus(limit + number_after(text, "inactive_file ") +
			     number_after(text, "active_file "),
		     used);
}

static uint64_t available(bool with_swap)
{
	char text[4096];
	uint64_t in_cgroup = cgroup_available(), kib;

	if (!*reread(machine.meminfo, text, sizeof(text)))
		return in_cgroup;
	kib = number_after(text, "MemAvailable:");
	if (with_swap)
		kib += number_after(text, "SwapFree:");
	return MIN(kib * KIB, in_cgroup);
}

bool memory_is_short(void)
{
	return available(false) < machine.ram / 16;
}

static uint64_t room(size_t growth, bool is_background)
{
	uint64_t in_cgroup, in_zones;

	if (!(protect_held() & PROTECT_MEMORY))
		return minus(available(true), FLOOR_BYTES >> is_background);
	in_cgroup = minus(cgroup_available(), MIB >> is_background);
	in_zones = is_background ? zones_room(RECLAIM_STOPS_AT, growth) :
				   zones_room(WRITES_STOP_AT,
					      growth + ballast_missing());
	return MIN(in_cgroup, in_zones);
}

uint64_t memory_room(void)
{
	return minus(available(true), FLOOR_BYTES);
}

uint64_t memory_on_lists(void)
{
	static const char *const lists[] = { "MemFree:", "Active:",
					     "Inactive:" };
	uint64_t in_cgroup = cgroup_available(), kib = 0;
	char text[4096];

	if (!*reread(machine.meminfo, text, sizeof(text)))
		return MIN(in_cgroup, machine.ram);
	for (size_t i = 0; i < ARRAY_SIZE(lists); i++)
		kib += number_after(text, lists[i]);
	return MIN(minus(kib * KIB, zones_watermarks() + cgroups_protected()),
		   in_cgroup);
}

void memory_act_as_reclaim(bool may)
{
	acts_as_reclaim = may;
}

static bool is_reclaiming(void)
{
	return acts_as_reclaim || protect_is_background();
}

/* Free memory goes first to reclaim, then to ballast, and last to writes. */
static int check_growth(size_t growth)
{
	bool is_background = is_reclaiming();
	uint64_t have = room(growth, is_background);

	if (!is_background)
		have = ballast_take(have);
	machine.credit =
		(int64_t)MIN(minus(have, 4 * MAX_CREDIT) / 8, MAX_CREDIT);
	return have < growth ? -ENOMEM : 0;
}

static int enter_kernel(size_t growth)
{
	int err = 0;

	protect_boost();
	if (growth && atomic_fetch_sub(&machine.credit, (int64_t)growth) <
			      (int64_t)growth)
		err = check_growth(growth);
	if (err)
		protect_unboost();
	return err;
}

void memory_init(void)
{
	machine.meminfo = open("/proc/meminfo", O_RDONLY | O_CLOEXEC);
	machine.sysrq = -1;
	zones_open();
	memory_follow_cgroup();
}

uint64_t memory_total(void)
{
	return machine.ram;
}

struct page_guard memory_guard(void)
{
	return (struct page_guard){ enter_kernel, protect_unboost,
				    is_reclaiming };
}

uint64_t memory_resident(void)
{
	char text[4096];

	read_text(text, sizeof(text), "/proc/self/status");
	return number_after(text, "VmRSS:") * KIB;
}

void memory_expect_swap(void)
{
	static atomic_bool done;
	uint64_t min_free;
	int err;

	if (atomic_exchange(&done, true))
		return;
	machine.sysrq = open("/proc/sysrq-trigger", O_WRONLY | O_CLOEXEC);
	zones_forbid_boost();
	if (!(protect_held() & PROTECT_MEMORY))
		return;

	min_free = number_in("/proc/sys/vm/min_free_kbytes") * KIB;
	err = ballast_open(MIN(MAX(min_free, MIN_BALLAST), MAX_BALLAST));
	if (err)
		log_warning("no ballast is held against a deadlock: %s",
			    strerror(-err));
	check_growth(0);
}

bool memory_is_exhausted(void)
{
	return zones_room(RECLAIM_STOPS_AT, 1) == 0;
}

/* MemAvailable will not do here: it counts kernel caches that are in use. */
enum leftover memory_left(void)
{
	char text[4096];
	uint64_t cache, all;

	reread(machine.meminfo, text, sizeof(text));
	cache = (number_after(text, "Active(file):") +
		 number_after(text, "Inactive(file):")) *
		KIB;
	all = (number_after(text, "Active:") +
	       number_after(text, "Inactive:")) *
	      KIB;
	if (!*text || zones_room(SPENT_BELOW, 4 * MIB) >= 4 * MIB ||
	    cache >= machine_ram() / LITTLE_CACHE_ONE_IN + zones_watermarks())
		return LEFT_FREE_OR_CACHE;
	if (cache >= machine_ram() / LAST_CACHE_ONE_IN + zones_watermarks())
		return LEFT_LITTLE_CACHE;
	return all < machine_ram() / LAST_PAGES_ONE_IN + zones_watermarks() ?
		       LEFT_NOTHING :
		       LEFT_ONLY_PROGRAMS;
}

bool memory_call_oom_killer(void)
{
	return write(machine.sysrq, "f", 1) == 1;
}
