// SPDX-License-Identifier: MIT
/*
 * What is read from /proc and /sys, and worked out from it. The linker sends
 * those paths to files in the current directory.
 */
#include "unit.h"

#include <fcntl.h>
#include <mntent.h>
#include <pthread.h>
#include <sys/stat.h>
#include <sys/sysinfo.h>
#include <sys/utsname.h>

#include "../../src/memory/cgroups.h"
#include "../../src/memory/interrupt.h"
#include "../../src/memory/vmstat.h"
#include "../../src/memory/zones.h"
#include "zsram/disks.h"
#include "zsram/file.h"
#include "zsram/memory.h"
#include "zsram/process.h"
#include "zsram/service.h"

int __real_open64(const char *path, int flags, mode_t mode);
int __wrap_open64(const char *path, int flags, mode_t mode);
FILE *__wrap_setmntent(const char *path, const char *mode);
int __wrap_sysinfo(struct sysinfo *info);
int __wrap_uname(struct utsname *name);

static const char *release;

/* "/proc/swaps" is the file "_proc_swaps". */
static const char *stand_in(const char *path)
{
	static char name[PATH_MAX];

	snprintf(name, sizeof(name), "%s", path);
	for (char *at = name; (at = strchr(at, '/'));)
		*at = '_';
	return name;
}

int __wrap_open64(const char *path, int flags, mode_t mode)
{
	return __real_open64(stand_in(path),
			     flags | (flags & O_WRONLY ? O_TRUNC : 0), mode);
}

FILE *__wrap_setmntent(const char *path, const char *mode)
{
	return fopen(stand_in(path), mode);
}

/* With no RAM free by this quick count, the zones are always read. */
int __wrap_sysinfo(struct sysinfo *info)
{
	return 0;
}

int __wrap_uname(struct utsname *name)
{
	snprintf(name->release, sizeof(name->release), "%s", release);
	return 0;
}

static PRINTF_LIKE(2, 3) void put(const char *path, const char *format, ...)
{
	FILE *file = fopen(stand_in(path), "w");
	va_list args;

	va_start(args, format);
	vfprintf(file, format, args);
	va_end(args);
	fclose(file);
}

static void put_own_cgroup(const char *text)
{
	char path[64];

	snprintf(path, sizeof(path), "/proc/%d/cgroup", getpid());
	put(path, "%s", text);
}

struct zone {
	unsigned int free, boost, min, protection, cma, free_cma;
};

/*
 * The padding stands for many CPUs, and moves lines across the parser's window.
 */
static uint64_t room_in(const struct zone *zones, size_t count, int padding,
			unsigned int sixteenths)
{
	FILE *file = fopen(stand_in("/proc/zoneinfo"), "w");

	for (const struct zone *z = zones; z < zones + count; z++) {
		fprintf(file, "Node 0, zone   Normal\n");
		for (int i = 0; i < padding; i++)
			fprintf(file, "      nr_other 1\n");
		fprintf(file,
			"  pages free     %u\n        boost    %u\n        min      %u\n"
			"        managed  100000\n        cma      %u\n"
			"        protection: (0, 7, %u)\n      nr_free_cma %u\n",
			z->free, z->boost, z->min, z->cma, z->protection,
			z->free_cma);
	}
	fclose(file);
	zones_open();
	return zones_room(sixteenths, UINT64_MAX) / system_page_bytes();
}

static void room_in_a_zone(void **unused)
{
	static const struct {
		const char *release;
		struct zone zone;
		unsigned int sixteenths;
		uint64_t pages;
	} cases[] = {
		{ "6.12.1", { 5000, 0, 1600 }, 14, 3600 },
		{ "6.12.1", { 5000, 0, 1600 }, 32, 1800 },
		{ "6.12.1", { 1000, 0, 1600 }, 14, 0 },
		{ "6.12.1", { 5000, 0, 1600, 600 }, 14, 3000 },

		/* A boost binds real-time tasks only before Linux 6.3. */
		{ "6.3.0", { 5000, 800, 2400 }, 14, 3600 },
		{ "6.1.0-9-amd64", { 5000, 800, 2400 }, 14, 2900 },

		/*
		 * Outside CMA, the server must stay above the real-time mark.
		 */
		{ "6.12.1", { 5000, 0, 1600, 0, 4000, 4000 }, 14, 100 },
		{ "6.1.0", { 5000, 0, 1600, 0, 4000, 4000 }, 14, 0 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		release = cases[i].release;
		assert_int_equal(
			room_in(&cases[i].zone, 1, 0, cases[i].sixteenths),
			cases[i].pages);
	}
}

static void a_zones_lack_is_not_set_against_anothers_room(void **unused)
{
	static const struct zone zones[] = { { 100, 0, 1600 },
					     { 5000, 0, 1600, 600 } };

	release = "7.3.0";
	for (int padding = 100; padding < 300; padding++)
		assert_int_equal(room_in(zones, 2, padding, 14), 3000);
	assert_int_equal(zones_watermarks(), 3800 * system_page_bytes());
}

static void put_vmstat(int stalls, int by_kswapd, int direct, int kills)
{
	put("/proc/vmstat",
	    "allocstall_normal %d\nallocstall_movable %d\npgsteal_kswapd %d\n"
	    "pgsteal_direct %d\npgsteal_direct_other 999999\noom_kill %d\n",
	    stalls / 2, stalls - stalls / 2, by_kswapd, direct, kills);
}

static void reclaim_fails_if_stalls_free_less_than_a_batch(void **unused)
{
	put_vmstat(1000, 50, 50, 0);
	vmstat_open();
	put_vmstat(1010, 210, 210, 0);
	assert_false(vmstat_shows_failing_reclaim());
	put_vmstat(1013, 210, 210, 0); /* too few to judge, but they add up */
	assert_false(vmstat_shows_failing_reclaim());
	put_vmstat(1014, 210, 337, 0);
	assert_true(vmstat_shows_failing_reclaim());
	assert_false(vmstat_shows_failing_reclaim());
}

static void swapping_is_futile_if_it_frees_little(void **unused)
{
	put("/proc/vmstat", "pgsteal_direct 1000\npswpout 1000\n");
	vmstat_open();
	vmstat_mark();
	put("/proc/vmstat", "pgsteal_direct 1100\npswpout 1800\n");
	assert_false(vmstat_shows_futile_swapping());
	put("/proc/vmstat", "pgsteal_direct 1200\npswpout 2601\n");
	assert_true(vmstat_shows_futile_swapping());
}

static void only_a_recent_kill_counts(void **unused)
{
	put_vmstat(0, 0, 0, 7);
	vmstat_open();
	assert_false(vmstat_shows_kill_within(60 * NS_PER_SECOND));
	put_vmstat(0, 0, 0, 8);
	assert_true(vmstat_shows_kill_within(60 * NS_PER_SECOND));
	assert_false(vmstat_shows_kill_within(1));
}

/* A group with 1000 bytes of programs' memory, 300 of cache, and 50 in swap. */
static void put_group(const char *path, const char *least, const char *swap)
{
	const char *const files[][2] = {
		{ "memory.min", least },
		{ "memory.swap.max", swap },
		{ "memory.swap.current", "50" },
		{ "memory.stat",
		  "anon 9999\ninactive_anon 600\nactive_anon 400\n"
		  "inactive_file 100\nactive_file 200" },
	};
	char name[PATH_MAX];

	mkdir(path, 0700);
	for (size_t i = 0; i < ARRAY_SIZE(files); i++) {
		FILE *file;

		snprintf(name, sizeof(name), "%s/%s", path, files[i][0]);
		file = fopen(name, "w");
		fprintf(file, "%s\n", files[i][1]);
		fclose(file);
	}
}

static void cgroups_keep_memory_from_swap(void **unused)
{
	static const struct {
		const char *path, *least, *swap;
		uint64_t total;
	} steps[] = {
		{ "tree", "0", "max", 0 },
		{ "tree/a", "0", "0", 1000 },
		{ "tree/a", "0", "450", 600 },
		{ "tree/b", "max", "max", 600 + 1300 },
		{ "tree/b", "200", "max", 600 + 200 },
		/* A group and its child protect the same pages. */
		{ "tree/b/c", "150", "max", 600 + 200 },
		{ "tree/b/c", "0", "0", 600 + 1000 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(steps); i++) {
		put_group(steps[i].path, steps[i].least, steps[i].swap);
		assert_int_equal(cgroups_protected_in("tree"), steps[i].total);
	}
}

static void *sleep_until_interrupted(void *is_awake)
{
	interrupt_allow();
	pause();
	*(atomic_bool *)is_awake = true;
	return NULL;
}

/* There are more threads in turn than there are places for them. */
static void a_sleeping_thread_can_be_interrupted(void **unused)
{
	for (int round = 0; round < 100; round++) {
		atomic_bool is_awake = false;
		pthread_t thread;

		pthread_create(&thread, NULL, sleep_until_interrupted,
			       &is_awake);
		for (int ms = 0; !is_awake && ms < 60000; ms++) {
			interrupt_all();
			usleep(1000);
		}
		assert_true(is_awake);
		pthread_join(thread, NULL);
	}
}

static void kernel_versions_compare_as_numbers(void **unused)
{
	release = "6.12.38+deb13-amd64";
	assert_int_equal(kernel_version(), 612);
	release = "7.3-rc1";
	assert_int_equal(kernel_version(), 703);
}

static void the_unified_cgroup_is_found_among_others(void **unused)
{
	char path[PATH_MAX];

	put_own_cgroup("10::/old\n1:name=systemd:/x\n0::/a b.slice/c.scope\n");
	cgroup_of(0, path);
	assert_string_equal(path, "/a b.slice/c.scope");
	put_own_cgroup("1:memory:/old\n");
	cgroup_of(0, path);
	assert_string_equal(path, "");
}

static void the_tightest_cgroup_bounds_the_machine(void **unused)
{
	release = "6.12.1";
	put("/proc/meminfo", "MemAvailable:  %d kB\nSwapFree:  %d kB\n",
	    100 << 10, 50 << 10);
	put_own_cgroup("0::/\n");
	memory_init();
	assert_int_equal(memory_total(), machine_ram());
	assert_int_equal(memory_room(), (100 + 50 - 16) * MIB);

	put_own_cgroup("0::/a/b/c\n");
	put(CGROUPS "/a/b/c/memory.max", "max\n");
	put(CGROUPS "/a/b/memory.max", "%d\n", 80 << 20);
	put(CGROUPS "/a/memory.max", "%d\n", 64 << 20);
	put(CGROUPS "/a/memory.current", "%d\n", 40 << 20);
	put(CGROUPS "/a/memory.stat", "inactive_file %d\nactive_file %d\n",
	    3 << 20, 5 << 20);
	memory_follow_cgroup();
	assert_int_equal(memory_total(), 64 * MIB);
	assert_int_equal(memory_room(), (64 - 40 + 3 + 5 - 16) * MIB);
	assert_false(memory_is_short());
	put(CGROUPS "/a/memory.current", "%d\n", 69 << 20);
	assert_true(memory_is_short());
}

static bool check_second_area(const struct swap_line *line, void *count)
{
	if (++*(int *)count < 2)
		return false;
	assert_string_equal(line->path, "/a b");
	assert_int_equal(line->size, 8 * GIB);
	assert_int_equal(line->used, 12 * KIB);
	assert_int_equal(line->priority, -2);
	return true;
}

static void swap_areas_are_listed(void **unused)
{
	int count = 0;

	put("/proc/swaps", "Filename\t\tType\t\tSize\t\tUsed\t\tPriority\n"
			   "/dev/nbd1    partition\t1024\t\t0\t\t100\n"
			   "/a\\040b    file\t\t8388608\t\t12\t\t-2\n");
	assert_true(each_swap_area(check_second_area, &count));
	assert_true(is_swapped_on("/dev/nbd1"));
	assert_false(is_swapped_on("/dev/nbd10"));
}

static void a_swap_queue_only_shrinks_and_the_reserve_only_grows(void **unused)
{
	static const char reserve[] = "/proc/sys/vm/min_free_kbytes";

	put("/sys/block/nbd1/queue/scheduler", "[mq-deadline] none\n");
	put("/sys/block/nbd1/queue/max_sectors_kb", "64\n");
	put("/sys/block/nbd1/queue/nr_requests", "256\n");
	put(reserve, "100\n");
	assert_true(disk_has_scheduler("nbd1"));
	assert_int_equal(disk_fit_for_swap("nbd1", false), 0);
	assert_false(disk_has_scheduler("nbd1"));
	assert_int_equal(disk_number("nbd1", "queue/max_sectors_kb"), 64);
	assert_int_equal(disk_number("nbd1", "queue/nr_requests"), 8);
	assert_int_equal(number_in(reserve), 128 * system_page_bytes() / KIB);
	assert_int_equal(disk_fit_for_swap("nbd1", true), 0);
	assert_int_equal(number_in(reserve), 8192);
	put(reserve, "65536\n");
	assert_int_equal(disk_fit_for_swap("nbd1", true), 0);
	assert_int_equal(number_in(reserve), 65536);
}

RUN_TESTS(TEST(room_in_a_zone),
	  TEST(a_zones_lack_is_not_set_against_anothers_room),
	  TEST(a_sleeping_thread_can_be_interrupted),
	  TEST(kernel_versions_compare_as_numbers),
	  TEST(the_unified_cgroup_is_found_among_others),
	  TEST(reclaim_fails_if_stalls_free_less_than_a_batch),
	  TEST(swapping_is_futile_if_it_frees_little),
	  TEST(only_a_recent_kill_counts), TEST(cgroups_keep_memory_from_swap),
	  TEST(the_tightest_cgroup_bounds_the_machine),
	  TEST(swap_areas_are_listed),
	  TEST(a_swap_queue_only_shrinks_and_the_reserve_only_grows))
