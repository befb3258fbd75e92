// SPDX-License-Identifier: MIT
/* The control law on simulated programs, and what is read from cgroups. */
#include "unit.h"

#include <sys/stat.h>

#include "../../src/proactive/law.h"
#include "zsram/memcg.h"
#include "zsram/text.h"

#define FAULT_NS 100000
#define PAGES_IN(mib) ((size_t)(mib) * (MIB / BLOCK_BYTES))
#define MINUTES(n) ((uint64_t)(n)*60)

/* It goes round its busy pages in order. The rest it never touches. */
struct program {
	size_t busy_mib, idle_mib;
	uint64_t round_seconds;
	uint64_t shift_seconds; /* it works for so long, and rests as long */
	bool is_noise;
};

struct outcome {
	uint64_t swapped_mib, steps, largest_step;
	uint64_t lost_per_10000; /* of the time that it worked */
};

/* The kernel takes the least recently used pages, so the idle ones first. */
struct memory {
	size_t busy, idle, idle_out;
	size_t busy_out; /* the next ones that the program will touch */
};

static uint64_t swapped_bytes(const struct memory *memory)
{
	return (memory->idle_out + memory->busy_out) * BLOCK_BYTES;
}

static void swap_out(struct memory *memory, uint64_t bytes)
{
	size_t pages = bytes / BLOCK_BYTES;
	size_t idle = MIN(pages, memory->idle - memory->idle_out);

	memory->idle_out += idle;
	memory->busy_out += pages - idle;
}

static struct outcome simulate(struct program program, uint64_t seconds)
{
	struct memory memory = { PAGES_IN(program.busy_mib),
				 PAGES_IN(program.idle_mib) };
	struct history history = law_begin();
	uint64_t worked_ns = 1, lost_ns = 0,
		 period = STEP_PERIOD_NS / NS_PER_SECOND;
	struct outcome outcome = { 0 };

	for (uint64_t now = 0; now < seconds; now += period) {
		bool works = !program.shift_seconds ||
			     now / program.shift_seconds % 2;
		size_t touched =
			works * memory.busy * period / program.round_seconds;
		size_t faults = MIN(touched, memory.busy_out);
		uint64_t step;

		memory.busy_out -= faults;
		worked_ns += works * STEP_PERIOD_NS;
		lost_ns += faults * FAULT_NS;
		history = law_observe(
			history,
			(struct observation){ STEP_PERIOD_NS, faults * FAULT_NS,
					      faults * BLOCK_BYTES,
					      swapped_bytes(&memory) });
		step = law_step(history,
				(memory.busy + memory.idle) * BLOCK_BYTES -
					swapped_bytes(&memory));
		if (!step)
			continue;
		swap_out(&memory, step);
		history = law_record_step(history, step, !program.is_noise);
		outcome.steps++;
		outcome.largest_step = MAX(outcome.largest_step, step);
	}
	outcome.swapped_mib = swapped_bytes(&memory) / MIB;
	outcome.lost_per_10000 = lost_ns * 10000 / worked_ns;
	return outcome;
}

static void idle_memory_goes_a_little_at_a_time(void **state)
{
	struct program small = { 0, 240, 1 }, large = { 0, 8192, 1 };

	assert_int_equal(simulate(small, 24).steps, 0);
	assert_between(simulate(small, MINUTES(1)).swapped_mib, 1, 10);
	assert_int_equal(simulate(small, MINUTES(6)).swapped_mib, 240);
	assert_int_equal(simulate(small, MINUTES(600)).steps,
			 simulate(small, MINUTES(6)).steps);
	assert_int_equal(simulate(large, MINUTES(60)).swapped_mib, 8192);
	assert_int_equal(simulate(large, MINUTES(60)).largest_step, 16 * MIB);
}

static void no_program_loses_a_percent(void **state)
{
	uint64_t seed = 1;

	for (int round = 0; round < 2000; round++) {
		struct program program = {
			.busy_mib = 4 << random_below(&seed, 12),
			.idle_mib = round % 2 * random_below(&seed, 2000),
			.round_seconds =
				1 + random_below(&seed, 1 << round % 12),
			.shift_seconds = round % 3 ? 0 : 60,
		};

		assert_between(simulate(program, MINUTES(60)).lost_per_10000, 0,
			       99);
	}
}

static void a_busy_program_gives_up_only_its_idle_part(void **state)
{
	struct outcome got =
		simulate((struct program){ 64, 200, 1 }, MINUTES(30));

	assert_between(got.swapped_mib, 200, 202);
	assert_between(got.lost_per_10000, 0, 10);
}

static void what_comes_back_or_does_not_compress_is_seldom_tried(void **state)
{
	struct program busy = { 64, 0, 1 }, noise = { 0, 1000, 1, 0, true };

	assert_between(simulate(busy, MINUTES(600)).steps, 10, 30);
	assert_between(simulate(noise, MINUTES(60)).swapped_mib, 1, 10);
}

static void stalls_of_any_cause_put_off_the_next_step(void **state)
{
	struct history history = law_observe(
		law_begin(),
		(struct observation){ 60 * NS_PER_SECOND, NS_PER_SECOND });

	assert_int_equal(law_wait_ns(history, GIB), 440 * NS_PER_SECOND);
	assert_int_equal(law_step(history, GIB), 0);
	assert_int_equal(law_wait_ns(history, BLOCK_BYTES), NO_STEP);
}

static void put(const char *group, const char *file, const char *text)
{
	char path[PATH_MAX];
	FILE *out;

	mkdir(group, 0700);
	snprintf(path, sizeof(path), "%s/%s", group, file);
	out = fopen(path, "w");
	assert_non_null(out);
	fprintf(out, "%s\n", text);
	fclose(out);
}

static void put_group(const char *group)
{
	put(group, "memory.stat",
	    "swapcached 100\ninactive_anon 30\nactive_anon 4\nworkingset_refault_anon 7");
	put(group, "memory.current", "1000");
	put(group, "memory.swap.current", "300");
	put(group, "memory.pressure", "some avg10=0.00 total=5\nfull total=2");
}

static void the_groups_are_the_lowest_with_a_controller(void **state)
{
	struct memcg_list list;
	struct error error;
	const struct memcg *found;
	struct stat status;

	put("list", "other", "");
	assert_int_equal(memcg_list("list", &list, &error), -ENOENT);
	assert_true(has_prefix(error.text, "cgroup v2 is not mounted"));
	put("list", "cgroup.controllers", "cpu");
	assert_int_equal(memcg_list("list", &list, &error), -ENOENT);
	assert_non_null(strstr(error.text, "cgroup_enable=memory"));

	put_group("list");
	assert_int_equal(memcg_list("list", &list, &error), 0);
	assert_string_equal(list.groups[0].path, "/");
	memcg_list_free(&list);

	put_group("list/a.slice");
	put_group("list/a.slice/b c");
	put("list/a.slice/b c/no controller", "cgroup.procs", "");
	put_group("list/d");
	assert_int_equal(memcg_list("list", &list, &error), 0);
	assert_int_equal(list.count, 2);
	assert_int_equal(stat("list/a.slice/b c", &status), 0);
	found = memcg_find(&list, status.st_ino);
	assert_string_equal(found->path, "/a.slice/b c");
	assert_memory_equal(
		&found->usage,
		(&(struct memcg_usage){ 34, 0, 1000, 200, 7, 5000 }),
		sizeof(found->usage));
	memcg_list_free(&list);
}

static void a_group_and_its_ancestors_limit_what_is_taken(void **state)
{
	static const struct {
		const char *group, *file, *value;
		uint64_t allowance;
	} steps[] = {
		{ "limits/a/b", "memory.low", "0", 1000 },
		{ "limits/a/b", "memory.low", "100", 900 },
		{ "limits/a/b", "memory.min", "200", 800 },
		{ "limits/a", "memory.low", "300", 700 },
		{ "limits/a", "memory.swap.max", "900", 600 },
		{ "limits/a/b", "memory.swap.max", "0", 0 },
		{ "limits/a/b", "memory.swap.max", "max", 600 },
		{ "limits/a", "memory.min", "max", 0 },
	};

	mkdir("limits", 0700);
	put_group("limits/a");
	put_group("limits/a/b");
	for (size_t i = 0; i < ARRAY_SIZE(steps); i++) {
		put(steps[i].group, steps[i].file, steps[i].value);
		assert_int_equal(memcg_allowance("limits", "/a/b"),
				 steps[i].allowance);
	}
	assert_int_equal(memcg_allowance("limits", "/gone"), 0);
}

RUN_TESTS(TEST(idle_memory_goes_a_little_at_a_time),
	  TEST(no_program_loses_a_percent),
	  TEST(a_busy_program_gives_up_only_its_idle_part),
	  TEST(what_comes_back_or_does_not_compress_is_seldom_tried),
	  TEST(stalls_of_any_cause_put_off_the_next_step),
	  TEST(the_groups_are_the_lowest_with_a_controller),
	  TEST(a_group_and_its_ancestors_limit_what_is_taken))
