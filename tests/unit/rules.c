// SPDX-License-Identifier: MIT
/*
 * Each seed draws settings, and mixes requests, saves, restarts, commands and
 * changes of the settings. Beside the bytes, it checks the store's rules:
 *
 *   - A write fails only when nothing more can be freed.
 *   - The pool stays within mem-limit.
 *   - What was saved restores under the same settings, in no more RAM, and what
 *     was written back stays out.
 *   - A save is of one instant, and makes no write fail.
 *
 * SEEDS="FIRST COUNT" in the environment chooses the seeds.
 */
#include "fixture.h"

#include <fcntl.h>
#include <pthread.h>
#include <semaphore.h>

#include "zsram/log.h"

#define SIZE (10 * MIB)
#define BLOCKS (SIZE / BLOCK_BYTES)
#define ACTIONS 24

/* Writes stop this short of mem-limit, and one may need a whole zspage more. */
#define HEADROOM (256 * KIB + ZS_MAX_CHAIN * PAGE_BYTES)

/* What a pass may add to a pool that is over a lowered limit. */
#define PASS_ALLOWANCE (512 * KIB)

#define PICK(...)                                                              \
	((uint64_t[]){ __VA_ARGS__ })[draw(                                    \
		ARRAY_SIZE(((uint64_t[]){ __VA_ARGS__ })))]

static struct rig_config config;
static uint64_t seed, backing_bytes; /* 0 for a file that grows */
static uint64_t most_bytes;	     /* that the pool may have, or 0 */

static struct {
	uint64_t refusals, restarts_with_backing, saves_under_writes;
} covered;

static uint64_t draw(uint64_t limit)
{
	return random_below(&seed, limit);
}

static struct codec_choice draw_codec(void)
{
	static const struct codec_choice choices[] = {
		{ CODEC_LZ4, 1 },  { CODEC_LZ4HC, 2 }, { CODEC_ZSTD, -3 },
		{ CODEC_ZSTD, 1 }, { CODEC_ZSTD, 5 },
	};

	return choices[draw(ARRAY_SIZE(choices))];
}

static void draw_tuning(void)
{
	config.tuning = (struct tuning){
		.algorithm = draw_codec(),
		.cold_algorithm = draw_codec(),
		.deep_algorithm = { CODEC_WORD, 1 },
		.deep_after = PICK(0, NEVER, NEVER),
		.mem_limit = PICK(0, 192 * KIB, 2 * MIB, 2 * MIB, 3 * MIB),
		.cold_after = PICK(0, 3600, 3600, NEVER),
		.cold_group = PICK(1, 5, 16, 16) * BLOCK_BYTES,
		.writeback_after = PICK(0, NEVER, NEVER),
		.writeback_limit = PICK(0, 0, MIB, 6 * MIB),
	};
}

static bool has_endless_room(void)
{
	return !config.tuning.mem_limit || (config.backing && !backing_bytes &&
					    !config.tuning.writeback_limit);
}

static void expect_limit(void)
{
	uint64_t limit = config.tuning.mem_limit, used;

	/* A pass that began under the old settings ends before this command. */
	tiering_recompress(tiering, CHOOSE_IDLE, 1, NULL, &error);
	zs_reset_peak(store_pool(store));
	used = counted().mem_used_max;
	most_bytes = limit && used > limit ? used + PASS_ALLOWANCE : limit;
	model.may_fail = !has_endless_room();
}

static void check_limit(void)
{
	require(!most_bytes || counted().mem_used_max <= most_bytes);
}

static bool is_near_limit_when_compacted(void)
{
	uint64_t limit = config.tuning.mem_limit;

	zs_compact(store_pool(store));
	return counted().mem_used_total + HEADROOM + limit / 16 >= limit;
}

/*
 * A write has just failed, so no command should find much to free. In a pool
 * this small, moving a few objects can empty many size classes; that is let be.
 */
static void check_refusal(void)
{
	uint64_t bytes = counted().compr_data_size;

	covered.refusals++;
	if (config.tuning.mem_limit < 2 * MIB)
		return; /* too small for a pass to be sure of room */
	require(is_near_limit_when_compacted());
	if (config.tuning.cold_after != NEVER)
		tiering_recompress(tiering, CHOOSE_ALL, 0, NULL, &error);
	if (config.backing)
		tiering_writeback(tiering, CHOOSE_ALL, NULL, &error);
	require(is_near_limit_when_compacted() ||
		counted().compr_data_size + 256 * KIB >= bytes);
}

/* Returns false at the first write that fails. */
static bool write_many(void)
{
	uint64_t count = PICK(50, 300, 900), block = draw(BLOCKS);
	uint64_t stride = PICK(1, 1, 7, 613), failures = model.failures;
	enum block_kind kind = PICK(BLOCK_NOISE, BLOCK_NOISE, BLOCK_TEXT,
				    BLOCK_POINTERS, BLOCK_TWIN, BLOCK_KINDS);

	for (; count-- && model.failures == failures; block += stride)
		fill(kind, block % BLOCKS, 1);
	return model.failures == failures;
}

static void trim_many(void)
{
	uint64_t first = draw(BLOCKS), of_16 = PICK(1, 5, 10, 16);

	for (uint64_t i = first; i < MIN(first + BLOCKS / 2, BLOCKS); i++)
		if (draw(16) < of_16)
			model_change(&model, NULL, BLOCK_BYTES,
				     i * BLOCK_BYTES);
}

static void step_many(void)
{
	for (int i = 0; i < 60; i++)
		model_step(&model);
}

static void *run_command(void *arg)
{
	uintptr_t which = (uintptr_t)arg;
	struct error unused;

	tiering_mark_idle(tiering, 0);
	if (which == CHOOSE_DEEP)
		tiering_recompress(tiering, which, 200, NULL, &unused);
	else if (which < 3)
		tiering_recompress(tiering, which, 0, NULL, &unused);
	else
		tiering_writeback(tiering, which - 2, NULL, &unused);
	require_sound(store);
	return NULL;
}

static void command_under_requests(void)
{
	pthread_t thread;

	pthread_create(
		&thread, NULL, run_command,
		(void *)(uintptr_t)PICK(0, 1, 2, 3, 4, 5, 6, CHOOSE_DEEP));
	step_many();
	pthread_join(thread, NULL);
}

static void make_backing(const char *path)
{
	int fd = open(path, O_CREAT | O_TRUNC | O_WRONLY, 0600);

	require(fd >= 0 && ftruncate(fd, (off_t)backing_bytes) == 0);
	close(fd);
}

/* In a store of its own, with the same settings. */
static void check_saved(char *bytes)
{
	struct model copy = { .size = SIZE, .bytes = bytes };
	struct rig_config same = config;
	struct tiering *other_tiering;
	struct store *other;

	if (same.backing)
		make_backing(same.backing = "other.backing");
	require(!rig_create(&same, &other, &other_tiering, &error) &&
		!state_restore(other, "rules.state", &error) &&
		!session_open(other, &copy.session));
	model_verify(&copy);
	require_sound(other);
	model_close(&copy);
	rig_destroy(other, other_tiering);
}

static bool save_slowly(void *begun, uint64_t done, uint64_t total)
{
	sem_post(begun);
	usleep(2000);
	return true;
}

static void *save(void *begun)
{
	struct error unused;
	struct losses losses = { 0 };

	require(!state_save(store, "rules.state",
			    &(struct progress){ save_slowly, begun }, &losses,
			    &unused) &&
		!losses.total);
	sem_post(begun);
	return NULL;
}

static void save_under_writes(void)
{
	char *instant = malloc(SIZE);
	pthread_t thread;
	sem_t begun;
	bool wrote;

	memcpy(instant, model.bytes, SIZE);
	sem_init(&begun, 0, 0);
	pthread_create(&thread, NULL, save, &begun);
	sem_wait(&begun);
	wrote = write_many();
	pthread_join(thread, NULL);
	if (!wrote)
		check_refusal();
	covered.saves_under_writes++;
	check_saved(instant);
}

static void restart(void)
{
	struct counters before, after;

	tiering_stop(tiering);
	before = counted();
	require(!state_save(store, "rules.state", NULL, NULL, &error));
	session_close(model.session);
	rig_destroy(store, tiering);
	require(!rig_create(&config, &store, &tiering, &error) &&
		!state_restore(store, "rules.state", &error) &&
		!session_open(store, &model.session));

	after = counted();
	require(after.orig_data_size == before.orig_data_size);
	require(after.mem_used_max <= before.mem_used_total);
	require(after.bd_count >= before.bd_count);
	covered.restarts_with_backing += before.bd_count > 0;
	require(!tiering_start(tiering));
	expect_limit();
}

/* For whoever has to follow a seed that fails. */
static void trace(uint64_t action)
{
	const struct tuning *t = &config.tuning;
	struct counters c = counted();

	fprintf(stderr,
		"  action %ju; limit %ju, cold after %jd in %ju, backing %d of %ju, after %jd, quota %ju; pool %ju, peak %ju, hot %ju, cold %ju, holes %ju, out %ju, %s\n",
		action, t->mem_limit, t->cold_after, t->cold_group,
		!!config.backing, backing_bytes, t->writeback_after,
		t->writeback_limit, c.mem_used_total, c.mem_used_max,
		c.hot_blocks, c.cold_blocks, c.cold_holes, c.bd_count,
		store_backing_state(store));
}

static void act(void)
{
	uint64_t action = draw(16);

	trace(action);
	if (action < 6) {
		if (!write_many())
			check_refusal();
	} else if (action < 9) {
		trim_many();
	} else if (action < 10) {
		step_many();
	} else if (action < 12) {
		command_under_requests();
	} else if (action < 13) {
		save_under_writes();
	} else if (action < 15) {
		restart();
	} else {
		draw_tuning();
		tiering_tune(tiering, &config.tuning);
		expect_limit();
	}
	check_limit();
}

static void run_seed(uint64_t number)
{
	seed = number;
	config = quiet_config(SIZE);
	config.chain_size = PICK(4, 8, 8, 16);
	config.cpus = PICK(1, 2, 4);
	config.dedup = draw(3);
	config.backing = draw(3) ? "rules.backing" : NULL;
	backing_bytes = PICK(0, 0, MIB, 3 * MIB);
	draw_tuning();

	make_backing("rules.backing");
	require(!rig_create(&config, &store, &tiering, &error));
	model = (struct model){ .size = SIZE, .seed = number };
	model_open(&model, store);
	require(!tiering_start(tiering));
	expect_limit();
	for (int i = 0; i < ACTIONS; i++)
		act();
	end();
}

static void keep_quiet(enum log_level level, const char *line)
{
}

static void the_rules_hold_under_any_settings(void **state)
{
	char *seeds = getenv("SEEDS");
	uint64_t first = seeds ? strtoull(seeds, &seeds, 10) : 1;
	uint64_t count = seeds ? strtoull(seeds, NULL, 10) : 8;

	log_set_sink(keep_quiet);
	for (uint64_t number = first; number < first + count; number++) {
		fprintf(stderr, "seed %ju\n", (uintmax_t)number);
		run_seed(number);
	}
	print_message(
		"%ju refusals, %ju restarts with blocks written back, %ju saves under writes\n",
		(uintmax_t)covered.refusals,
		(uintmax_t)covered.restarts_with_backing,
		(uintmax_t)covered.saves_under_writes);
	assert_true(count < 8 ||
		    (covered.refusals && covered.restarts_with_backing &&
		     covered.saves_under_writes));
}

static void only_a_role_changes_the_budgets(void **state)
{
	uint64_t for_writes;

	config = quiet_config(SIZE);
	config.tuning.mem_limit = 8 * MIB;
	begin(config);
	for_writes = store_budget(store, BUDGET_WRITE);
	assert_between(tiering_room(tiering, config.ram), 7 * MIB, 8 * MIB);
	assert_int_equal(store_budget(store, BUDGET_WRITE), for_writes);
	assert_int_equal(store_budget(store, BUDGET_THROTTLE), NO_BUDGET);

	tiering_add_role(tiering, ROLE_FILE_SYSTEM);
	assert_int_equal(store_budget(store, BUDGET_WRITE),
			 for_writes - 128 * KIB / PAGE_BYTES);
	assert_between(store_budget(store, BUDGET_THROTTLE),
		       5 * MIB / PAGE_BYTES, 6 * MIB / PAGE_BYTES);
	end();
}

RUN_TESTS(TEST(the_rules_hold_under_any_settings),
	  TEST(only_a_role_changes_the_budgets))
