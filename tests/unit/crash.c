// SPDX-License-Identifier: MIT
/*
 * A store's process is killed again and again. Each life recovers the store,
 * checks it against a model in shared memory, and works until its own death.
 *
 * In the environment, KILLS="FIRST_SEED COUNT" chooses the random deaths, and
 * BACKING a backing store to use for all of them. The other threads' timing is
 * not seeded.
 */
#include <fcntl.h>
#include <pthread.h>
#include <xxhash.h>

#include "../support/death.h"
#include "../support/lasting.h"
#include "fixture.h"
#include "zsram/log.h"
#include "zsram/session.h"
#include "zsram/snapshot.h"

#define KILLS_PER_STORE 25

/* Two threads write, each to its own range. They share a leaf. */
#define WRITERS 2
#define RANGE_BLOCKS 400
#define RANGE_BYTES (RANGE_BLOCKS * BLOCK_BYTES)

enum activity {
	RECOVERING,
	REQUESTING,
	FILLING,
	TRIMMING,
	FRAGMENTING,
	PROMOTING,
	PACKING,
	DEEPENING,
	EVICTING,
	COMPACTING,
	SAVING,
	VIEWING,
	RESETTING,
	ACTIVITIES,
};

/* All that one life leaves to the next, but for the store. */
static struct {
	char bytes[WRITERS][RANGE_BYTES];
	struct change pending[WRITERS];
	atomic_bool is_resetting;
	_Atomic enum activity activity;
	_Atomic uint64_t notify_free, bd_writes; /* as last seen */
	_Atomic uint64_t recoveries;
} * shared;

static struct rig_config config;
static struct model other; /* the second writer's */
static uint64_t seed, range_bytes;

static uint64_t draw(uint64_t limit)
{
	return random_below(&seed, limit);
}

/* From 1 to 2^bits, with small numbers as likely as large ones. */
static uint64_t draw_scaled(unsigned int bits)
{
	return 1 + draw((uint64_t)1 << draw(bits + 1));
}

static void open_model(struct model *which, size_t writer)
{
	*which = (struct model){ .start = writer * RANGE_BYTES,
				 .size = range_bytes,
				 .seed = random_next(&seed),
				 .may_fail = config.tuning.mem_limit,
				 .bytes = shared->bytes[writer],
				 .pending = &shared->pending[writer] };
	require(!session_open(store, &which->session));
}

/* A reset that was cut short leaves each block as it was, or empty. */
static void settle_reset(struct model *which)
{
	static const char zeroes[BLOCK_BYTES];

	for (uint64_t at = 0; at < range_bytes; at += BLOCK_BYTES)
		model_learn_outcome(which, zeroes, BLOCK_BYTES, at);
}

/* Besides the pages in use, the root and a chunk's header are resident. */
static void check_no_page_is_leaked(void)
{
	struct page_source *source = store_page_source(store);

	pages_drain(source);
	require(system_page_bytes() > PAGE_BYTES ||
		segment_rss(config.segment) <=
			(pages_in_use(source) + 7) * PAGE_BYTES);
}

static void check_counters(void)
{
	struct counters c = counted();

	require(shared->is_resetting || (c.notify_free >= shared->notify_free &&
					 c.bd_writes >= shared->bd_writes));
	shared->notify_free = c.notify_free;
	shared->bd_writes = c.bd_writes;
}

static void recover(void)
{
	struct recovery recovery;

	shared->activity = RECOVERING;
	require(!rig_prepare(&config, &store, &tiering, &error) &&
		!store_recover(store, &recovery, &error));
	shared->activity = REQUESTING;
	require(!recovery.lost_blocks && !recovery.was_detached &&
		recovery.kept_blocks * BLOCK_BYTES == counted().orig_data_size);
	require_sound(store);
	check_no_page_is_leaked();
	check_counters();

	open_model(&model, 0);
	open_model(&other, 1);
	if (shared->is_resetting) {
		settle_reset(&model);
		settle_reset(&other);
		shared->is_resetting = false;
	}
	model_settle(&model);
	model_settle(&other);
	model_verify(&model);
	model_verify(&other);
	shared->recoveries++;
}

static void make_requests(void)
{
	for (int i = 0; i < 20; i++)
		model_step(&model);
}

static void fill_some(void)
{
	uint64_t blocks = range_bytes / BLOCK_BYTES, first = draw(blocks);

	fill(draw(BLOCK_KINDS + 1), first, MIN(blocks - first, 200));
}

static void trim_some(void)
{
	uint64_t of_4 = 1 + draw(4);

	for (uint64_t at = 0; at < range_bytes; at += BLOCK_BYTES)
		if (draw(4) < of_4)
			model_change(&model, NULL, BLOCK_BYTES, at);
}

/* Fill several zspages of one class, and leave each half empty. */
static void fragment(void)
{
	char block[BLOCK_BYTES] = { 0 };

	for (uint64_t i = 0; i < 40; i++) {
		random_fill(&seed, block, 970);
		model_change(&model, block, BLOCK_BYTES, i * BLOCK_BYTES);
	}
	for (uint64_t i = 0; i < 40; i += 2)
		model_change(&model, NULL, BLOCK_BYTES, i * BLOCK_BYTES);
}

static void promote(void)
{
	uint64_t first = draw(range_bytes / BLOCK_BYTES - 16);

	for (int i = 0; i < 64; i++)
		model_read(&model, BLOCK_BYTES,
			   (first + draw(16)) * BLOCK_BYTES);
}

/* A command may fail for want of room. It must not lose a block. */
static void pack(void)
{
	tiering_recompress(tiering, CHOOSE_ALL, 0, NULL, &error);
}

static void deepen(void)
{
	tiering_recompress(tiering, CHOOSE_DEEP, 32, NULL, &error);
}

static void evict(void)
{
	tiering_writeback(tiering, CHOOSE_ALL, NULL, &error);
}

static void compact(void)
{
	zs_compact(store_pool(store));
}

static void save(void)
{
	require(!state_save(store, "crash.state", NULL, NULL, &error));
}

static void write_under_view(void)
{
	struct session *session;

	require(!session_open_internal(store, &session) &&
		!snapshot_begin_view(session));
	make_requests();
	snapshot_end(session);
	session_close(session);
}

static pthread_mutex_t second_writer = PTHREAD_MUTEX_INITIALIZER;

static void reset(void)
{
	pthread_mutex_lock(&second_writer);
	shared->is_resetting = true;
	tiering_reset(tiering);
	memset(shared->bytes, 0, sizeof(shared->bytes));
	check_counters();
	shared->is_resetting = false;
	pthread_mutex_unlock(&second_writer);
}

static const struct {
	void (*run)(void);
	unsigned int weight;
} activities[ACTIVITIES] = {
	[REQUESTING] = { make_requests, 4 },
	[FILLING] = { fill_some, 6 },
	[TRIMMING] = { trim_some, 2 },
	[PROMOTING] = { promote, 3 },
	[PACKING] = { pack, 3 },
	[DEEPENING] = { deepen, 1 },
	[EVICTING] = { evict, 2 },
	[COMPACTING] = { compact, 4 },
	[SAVING] = { save, 1 },
	[VIEWING] = { write_under_view, 2 },
	[FRAGMENTING] = { fragment, 1 },
	[RESETTING] = { reset, 0 },
};

static void act(enum activity activity)
{
	shared->activity = activity;
	activities[activity].run();
	check_counters();
}

static enum activity draw_activity(void)
{
	for (;;) {
		enum activity activity = draw(ACTIVITIES);

		if (draw(6) < activities[activity].weight)
			return activity;
	}
}

static void *write_for_ever(void *unused)
{
	for (;;) {
		pthread_mutex_lock(&second_writer);
		model_step(&other);
		pthread_mutex_unlock(&second_writer);
		usleep(100);
	}
	return NULL;
}

static void arrange_death(void)
{
	if (draw(3))
		die_after_landmark(draw(LANDMARK_COUNT), draw_scaled(7));
	else
		die_after_ns(1000 * draw_scaled(11));
}

/* The activity that the death is aimed at is drawn without weights. */
static void live_at_random(void)
{
	enum activity last = draw(8) ? draw(ACTIVITIES) : RECOVERING;
	pthread_t thread;

	if (last == RECOVERING)
		arrange_death();
	recover();
	if (!draw(4))
		tiering_add_role(tiering, ROLE_SWAP);
	require(draw(2) || !tiering_start(tiering));
	require(draw(2) ||
		!pthread_create(&thread, NULL, write_for_ever, NULL));
	for (uint64_t count = draw(5); count--;)
		act(draw_activity());
	if (last != RECOVERING) {
		arrange_death();
		act(last);
	}
	for (int count = 4; count--;)
		act(draw_activity());
	die_after_ns(1000 * draw_scaled(11));
	for (;;)
		act(draw_activity());
}

static void create(void)
{
	require(!rig_create(&config, &store, &tiering, &error));
}

/* With no block left, only the index's one directory may still be in use. */
static void verify_and_destroy(void)
{
	recover();
	tiering_reset(tiering);
	require(pages_in_use(store_page_source(store)) <= 1);
	session_close(model.session);
	session_close(other.session);
	rig_destroy(store, tiering);
}

static void run_to_end(void (*life)(void))
{
	require(run_until_death(life, (struct stepping){ 0 }) ==
		ENDING_RETURNED);
}

static void begin_store(uint64_t backing_bytes)
{
	int fd = open("crash.backing", O_CREAT | O_TRUNC | O_WRONLY, 0600);

	require(fd >= 0 && ftruncate(fd, (off_t)backing_bytes) == 0);
	close(fd);
	memset(shared, 0, sizeof(*shared));
	config.segment = new_segment_id();
	run_to_end(create);
}

static void draw_tuning(void)
{
	struct tuning *tuning = &config.tuning;

	tuning->algorithm.codec = draw(4) ? CODEC_LZ4 : CODEC_ZSTD;
	tuning->cold_algorithm = (struct codec_choice){ CODEC_ZSTD, 1 };
	tuning->cold_group = (draw(2) ? 16 : 1 + draw(16)) * BLOCK_BYTES;
	tuning->cold_after = draw(3) ? 3600 : 0;
	tuning->writeback_after = draw(4) ? NEVER : 0;
	tuning->mem_limit = draw(3) ? 0 : 768 * KIB;
}

static void kill_one_store(uint64_t number, uint64_t deaths[ACTIVITIES])
{
	seed = number;
	range_bytes = RANGE_BYTES;
	config = quiet_config(WRITERS * RANGE_BYTES);
	config.chain_size = ZS_MIN_CHAIN + draw(13);
	config.cpus = 1 + draw(2);
	config.backing = getenv("BACKING") ?: draw(4) ? "crash.backing" : NULL;
	begin_store(draw(2) * MIB);
	for (int i = 0; i < KILLS_PER_STORE; i++) {
		struct stepping stepping = { draw(400) };

		draw_tuning();
		config.size += draw(3) * 100 * BLOCK_BYTES;
		require(run_until_death(live_at_random, stepping) !=
			ENDING_RETURNED);
		deaths[shared->activity]++;
	}
	run_to_end(verify_and_destroy);
}

static void random_deaths_lose_nothing(void **state)
{
	char *rest = getenv("KILLS") ?: "1 300";
	uint64_t first = strtoull(rest, &rest, 10);
	uint64_t kills = strtoull(rest, NULL, 10);
	uint64_t deaths[ACTIVITIES] = { 0 }, recoveries = 0;

	for (uint64_t i = 0; i < kills / KILLS_PER_STORE; i++) {
		fprintf(stderr, "seed %ju\n", first + i);
		kill_one_store(first + i, deaths);
		recoveries += shared->recoveries;
	}
	print_message("%ju kills, %ju recoveries checked; by activity:", kills,
		      recoveries);
	for (size_t i = 0; i < ACTIVITIES; i++)
		print_message(" %ju", deaths[i]);
	print_message("\n");
	for (size_t i = 0; kills >= 300 && i < ACTIVITIES; i++)
		assert_true(deaths[i] > 0);
}

/*
 * A sweep kills a small store after the first instruction that changes its
 * segment, then a like store after the second, and so on for SWEEP_STEPS. Each
 * time, the first recovery is killed too, as it carries out the intent.
 */
#define SWEEP_STEPS (450 * SLOWDOWN)
#define RECOVERY_STEPS (150 * SLOWDOWN)
#define SWEEP_BLOCKS 40
#define WATCHED_ROOT_BYTES (24 * KIB)
#define WATCHED_POOL_BYTES (256 * KIB)

static struct sweep {
	enum activity before, last; /* RECOVERING stands for none */
	enum landmark landmark;
	unsigned int times;
	bool starts_in_lock;
} sweep;

static struct segment watched;
static uint64_t changes_left, last_hash;

static bool has_changed_enough(void)
{
	const char *start = (void *)watched.start;
	uint64_t hash =
		XXH3_64bits(start, WATCHED_ROOT_BYTES) ^
		XXH3_64bits(start + SEGMENT_ALIGNMENT, WATCHED_POOL_BYTES);

	changes_left -= last_hash && hash != last_hash;
	last_hash = hash;
	return !changes_left;
}

static void live_for_sweep(void)
{
	recover();
	fill(BLOCK_KINDS, 0, SWEEP_BLOCKS);
	if (sweep.before != RECOVERING)
		act(sweep.before);
	if (sweep.starts_in_lock)
		die_in_lock_after_landmark(sweep.landmark, sweep.times);
	else
		die_after_landmark(sweep.landmark, sweep.times);
	act(sweep.last);
}

/* The first claim is of the directory, and the second of the leaf. */
static void recover_for_sweep(void)
{
	die_after_landmark(AFTER_pages_claim, 2);
	recover();
}

static enum ending kill_after_changes(void (*life)(void), uint64_t steps,
				      uint64_t changes)
{
	changes_left = changes;
	last_hash = 0;
	return run_until_death(life,
			       (struct stepping){ steps, has_changed_enough });
}

static void run_sweep(struct sweep which)
{
	uint64_t changes = 0;
	bool is_done;

	sweep = which;
	range_bytes = SWEEP_BLOCKS * BLOCK_BYTES;
	config = quiet_config(WRITERS * RANGE_BYTES);
	config.backing = "crash.backing";
	do {
		seed = 1;
		begin_store(0);
		require(!segment_attach(config.segment, STORE_LAYOUT, &watched,
					&error));
		require(kill_after_changes(live_for_sweep, SWEEP_STEPS,
					   ++changes) == ENDING_STEPPED);
		is_done = changes_left;
		kill_after_changes(recover_for_sweep, RECOVERY_STEPS, 1);
		segment_detach(&watched);
		run_to_end(verify_and_destroy);
	} while (!is_done);
	print_message("killed after each of %ju changes\n", changes - 1);
	assert_true(changes > 1);
}

static void a_remap_is_whole_at_every_instruction(void **state)
{
	run_sweep((struct sweep){ RECOVERING, PACKING, AFTER_tally_entry, 2 });
}

/* The last one, which frees the leaf too. */
static void a_trim_is_whole_at_every_instruction(void **state)
{
	run_sweep((struct sweep){ RECOVERING, RESETTING, AFTER_tally_entry,
				  2 * SWEEP_BLOCKS });
}

static void an_eviction_is_whole_at_every_instruction(void **state)
{
	run_sweep((struct sweep){ PACKING, EVICTING, AFTER_backing_commit, 1,
				  .starts_in_lock = true });
}

static void a_move_is_whole_at_every_instruction(void **state)
{
	run_sweep(
		(struct sweep){ FRAGMENTING, COMPACTING, AFTER_slot_take, 1 });
}

static void ignore(enum log_level level, const char *line)
{
}

static __attribute__((constructor)) void set_up(void)
{
	shared = map_shared(sizeof(*shared));
	log_set_sink(ignore);
}

RUN_TESTS(TEST(a_remap_is_whole_at_every_instruction),
	  TEST(a_trim_is_whole_at_every_instruction),
	  TEST(an_eviction_is_whole_at_every_instruction),
	  TEST(a_move_is_whole_at_every_instruction),
	  TEST(random_deaths_lose_nothing))
