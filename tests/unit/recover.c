// SPDX-License-Identifier: MIT
/* What a recovery keeps, refuses and mends. crash.c has the deaths. */
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/shm.h>
#include <sys/stat.h>
#include <sys/wait.h>

#include "../../src/store/internal.h"
#include "../../src/zsmalloc/internal.h"
#include "../support/lasting.h"
#include "fixture.h"
#include "zsram/file.h"
#include "zsram/process.h"
#include "zsram/thread.h"

#define BLOCKS (3 * LEAF_BLOCKS)
#define SIZE (BLOCKS * BLOCK_BYTES)

static struct rig_config config;
static struct recovery recovery;

static void begin_lasting(uint64_t size, const char *backing)
{
	config = quiet_config(size);
	config.backing = backing;
	config.segment = new_segment_id();
	begin(config);
}

/* Three leaves: one written back, one cold and one hot. */
static void begin_with_each_tier(void)
{
	begin_lasting(SIZE, "recover.backing");
	fill(BLOCK_KINDS, 0, LEAF_BLOCKS);
	assert_int_equal(tiering_writeback(tiering, CHOOSE_ALL, NULL, &error),
			 0);
	fill(BLOCK_TEXT, LEAF_BLOCKS, LEAF_BLOCKS);
	recompress(CHOOSE_ALL);
	fill(BLOCK_KINDS, 2 * LEAF_BLOCKS, LEAF_BLOCKS - 20);
}

static void detach(void)
{
	session_close(model.session);
	rig_detach(store, tiering);
}

static void prepare(void)
{
	assert_int_equal(rig_prepare(&config, &store, &tiering, &error), 0);
	assert_int_equal(session_open(store, &model.session), 0);
}

static void recover(void)
{
	assert_int_equal(store_recover(store, &recovery, &error), 0);
	assert_sound(store_check(store));
}

static void take_over(void)
{
	detach();
	prepare();
	recover();
}

static uint64_t own_status(const char *key)
{
	char text[4096];

	read_text(text, sizeof(text), "/proc/self/status");
	return number_after(text, key) * KIB;
}

/* Every other block must have the right bytes. */
static uint64_t count_unreadable(void)
{
	char block[BLOCK_BYTES];
	uint64_t count = 0;

	for (uint64_t at = 0; at < model.size; at += BLOCK_BYTES) {
		int err = store_read(model.session, block, BLOCK_BYTES, at);

		if (err)
			assert_int_equal(err, -EIO);
		else
			assert_memory_equal(block, model.bytes + at,
					    BLOCK_BYTES);
		count += err != 0;
	}
	return count;
}

static void data_and_every_counter_carry_over(void **state)
{
	struct counters before, after;
	char byte;

	begin_with_each_tier();
	for (int i = 0; i < 300; i++)
		model_step(&model);
	zs_compact(store_pool(store));
	assert_int_equal(store_read(model.session, &byte, 1, SIZE), -EINVAL);
	store_skip_second(store);
	before = counted();
	take_over();

	after = counted();
	assert_true(after.bd_reads && after.notify_free && after.invalid_io &&
		    after.backing_written && after.huge_pages_since);
	/* Which stranded pages could be merged is learnt afresh. */
	if (system_page_bytes() > PAGE_BYTES)
		after.mem_freeable = before.mem_freeable;
	assert_memory_equal(&after, &before, sizeof(after));
	assert_true(store_now(store) >= 2);
	assert_true(recovery.was_detached);
	assert_int_equal(recovery.lost_blocks, 0);
	assert_int_equal(recovery.kept_blocks * BLOCK_BYTES,
			 after.orig_data_size);
	end();
}

/* The serial is the nonce of a group on the backing store. */
static void no_serial_comes_again_after_damage_to_the_counter(void **state)
{
	uint64_t used;

	begin_with_each_tier();
	used = store_last_serial(store);
	assert_true(used > 0);
	tiering_reset(tiering);
	memset(model.bytes, 0, SIZE);
	store->root->last_serial = 0;
	take_over();
	assert_true(store_last_serial(store) >= used);
	end();
}

static void destroying_leaves_no_memory_and_no_data(void **state)
{
	struct segment_status status;
	struct stat file;

	begin_with_each_tier();
	take_over();
	end();
	assert_int_equal(segment_inspect(config.segment, &status, &error),
			 -ENOENT);
	assert_int_equal(segment_remove(config.segment, &error), 0);
	assert_int_equal(stat(config.backing, &file), 0);
	assert_int_equal(file.st_size, PAGE_BYTES);
}

static void a_store_in_the_clear_is_erased_by_the_last_owner(void **state)
{
	static char bytes[4 * MIB], zeroes[sizeof(bytes)];
	int fd = open("fixed.backing", O_CREAT | O_TRUNC | O_RDWR, 0600);

	assert_int_equal(ftruncate(fd, sizeof(bytes)), 0);
	config = quiet_config(SIZE);
	config.backing = "fixed.backing";
	config.skips_encryption = true;
	config.segment = new_segment_id();
	assert_int_equal(rig_create(&config, &store, &tiering, &error), 0);
	model = (struct model){ .size = SIZE };
	model_open(&model, store);
	fill(BLOCK_NOISE, 0, 100);
	assert_int_equal(tiering_writeback(tiering, CHOOSE_ALL, NULL, &error),
			 0);
	tiering_reset(tiering);
	memset(model.bytes, 0, SIZE);
	take_over();
	end();
	assert_int_equal(read_at(fd, bytes, sizeof(bytes), 0), sizeof(bytes));
	assert_memory_equal(bytes + PAGE_BYTES, zeroes,
			    sizeof(bytes) - PAGE_BYTES);
	close(fd);
}

/* Hand the store to a child, which runs `work` and then waits to be killed. */
static pid_t start_owner(void (*work)(void))
{
	int ready[2];
	pid_t child;
	char byte;

	detach();
	assert_int_equal(pipe(ready), 0);
	child = fork();
	if (!child) {
		require(!rig_prepare(&config, &store, &tiering, &error) &&
			!store_recover(store, &recovery, &error));
		close(ready[1]);
		if (work)
			work();
		sleep_ms(60000);
		_exit(1);
	}
	close(ready[1]);
	assert_int_equal(read(ready[0], &byte, 1), 0);
	close(ready[0]);
	return child;
}

static void a_standby_waits_for_the_owner_to_end(void **state)
{
	struct segment_status status;
	pid_t owner;

	begin_with_each_tier();
	owner = start_owner(NULL);
	prepare();
	session_close(model.session);
	rig_destroy(store, tiering);

	prepare();
	assert_int_equal(segment_inspect(config.segment, &status, &error), 0);
	assert_int_equal(status.attached, 2);
	assert_int_equal(status.layout, STORE_LAYOUT);
	assert_int_equal(store_recover(store, &recovery, &error), -EBUSY);
	kill(owner, SIGKILL);
	recover();
	assert_false(recovery.was_detached);
	assert_int_equal(wait_for_exit(owner), 128 + SIGKILL);
	end();
}

static void expect_refusal(struct rig_config wrong, int err, const char *words)
{
	assert_int_equal(rig_prepare(&wrong, &store, &tiering, &error), err);
	assert_non_null(strstr(error.text, words));
}

static void a_config_that_does_not_fit_is_refused(void **state)
{
	struct rig_config wrong[4];

	begin_with_each_tier();
	detach();
	for (size_t i = 0; i < ARRAY_SIZE(wrong); i++)
		wrong[i] = config;
	wrong[0].size -= BLOCK_BYTES;
	expect_refusal(wrong[0], -EINVAL, "size cannot shrink");
	wrong[1].chain_size++;
	expect_refusal(wrong[1], -EINVAL, "chain-size cannot change from 8");
	wrong[2].backing = NULL;
	expect_refusal(wrong[2], -EINVAL, "backing cannot be removed");
	wrong[3].segment ^= (uint64_t)1 << 40; /* the same key */
	expect_refusal(wrong[3], -ENOENT, "gone");
	assert_int_equal(segment_remove(wrong[3].segment, &error), 0);
	assert_int_equal(rig_create(&config, &store, &tiering, &error),
			 -EEXIST);
	prepare();
	recover();
	end();
}

static void a_segment_that_is_not_a_known_store_is_refused(void **state)
{
	struct segment segment;
	struct shmid_ds facts;

	config = quiet_config(SIZE);
	for (uint64_t newer = 0; newer <= 1; newer++) {
		config.segment = new_segment_id();
		assert_int_equal(segment_create(config.segment,
						STORE_LAYOUT + newer, GIB, GIB,
						&segment, &error),
				 0);
		segment_detach(&segment);
		expect_refusal(config, newer ? -EPROTO : -EBADMSG,
			       newer ? "knows only layout" : "never completed");
	}
	assert_int_equal(shmctl(segment.shmid, IPC_STAT, &facts), 0);
	assert_int_equal(facts.shm_perm.mode & 0777, 0600);
	facts.shm_perm.mode |= 0004;
	assert_int_equal(shmctl(segment.shmid, IPC_SET, &facts), 0);
	expect_refusal(config, -EACCES, "another user");
}

static void a_store_grows_at_a_recovery(void **state)
{
	struct model far = { .start = 5 * GIB - MIB, .size = MIB };

	begin_with_each_tier();
	config.size = 5 * GIB;
	take_over();
	assert_int_equal(counted().disksize, 5 * GIB);
	assert_true(counted().backing_size > 10 * GIB);
	model_open(&far, store);
	for (int i = 0; i < 100; i++)
		model_step(&far);
	session_close(far.session);

	take_over();
	assert_int_equal(session_open(store, &far.session), 0);
	model_verify(&far);
	model_close(&far);
	end();
}

static int refuse_growth(size_t growth)
{
	return growth ? -ENOMEM : 0;
}

static void a_recovery_needs_no_memory_and_keeps_the_reserve(void **state)
{
	uint64_t before;

	begin_lasting(32 * MIB, NULL);
	store_protect(store, GIB);
	fill(BLOCK_NOISE, 0, 6000);
	before = segment_rss(config.segment);
	config.guard.enter = refuse_growth;
	take_over();
	assert_between(segment_rss(config.segment), before - MIB, before);
	/* mem_resident is the process's RSS, which counts only mapped pages. */
	assert_true(own_status("RssShmem:") + MIB >= before);
	store_protect(store, GIB);
	fill(BLOCK_NOISE, 6000, 400);
	end();
}

static void freed_pages_go_back_under_mlockall(void **state)
{
	struct segment_status status;

	begin_lasting(32 * MIB, NULL);
	assert_int_equal(segment_inspect(config.segment, &status, &error), 0);
	if (mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT) < 0) {
		end();
		print_message("this user may not lock memory\n");
		skip();
	}
	/* Under a sanitizer, mlockall() does nothing and needs no right. */
	assert_true(status.is_locked || !own_status("VmLck:"));
	fill(BLOCK_NOISE, 0, 6000);
	assert_true(segment_rss(config.segment) > 23 * MIB);
	assert_int_equal(store_trim(model.session, 32 * MIB, 0), 0);
	memset(model.bytes, 0, model.size);
	pages_drain(store_page_source(store));
	assert_true(segment_rss(config.segment) < 512 * KIB);
	munlockall();
	end();
}

static void a_backing_store_that_is_away_costs_only_its_blocks(void **state)
{
	int fd;

	begin_with_each_tier();
	assert_int_equal(rename(config.backing, "away.backing"), 0);
	take_over();
	assert_int_equal(count_unreadable(), counted().bd_count);
	assert_int_equal(access(config.backing, F_OK), -1);
	assert_int_equal(rename("away.backing", config.backing), 0);
	assert_int_equal(count_unreadable(), 0);

	/* Other data in its place is neither used nor erased. */
	detach();
	fd = open(config.backing, O_TRUNC | O_RDWR);
	assert_int_equal(write_at(fd, "theirs", 6, 2 * PAGE_BYTES), 0);
	prepare();
	recover();
	assert_int_equal(count_unreadable(), counted().bd_count);
	assert_int_equal(tiering_writeback(tiering, CHOOSE_ALL, NULL, &error),
			 -EIO);
	model_close(&model);
	rig_destroy(store, tiering);
	assert_int_equal(lseek(fd, 0, SEEK_END), 2 * PAGE_BYTES + 6);
	close(fd);
}

/* Connects, stops until it is told to go on, and writes the first units. */
static void write_when_continued(void)
{
	static _Alignas(PAGE_BYTES) char data[3 * PAGE_BYTES];
	struct backing *backing = store_backing(store);
	uint64_t first;

	require(!backing_read(backing, data, 0, 1) &&
		!backing_allocate(backing, 3, &first));
	raise(SIGSTOP);
	backing_write(backing, data, first, 3);
}

/* A child's threads run on after SIGSTOP, until each has seen the signal. */
static void wait_until_stopped(pid_t child)
{
	int status;

	assert_int_equal(waitpid(child, &status, WUNTRACED), child);
	assert_true(WIFSTOPPED(status));
}

static void a_write_that_may_yet_land_keeps_its_units(void **state)
{
	const int fds[] = { NO_FD, NO_FD, STDERR_FILENO };
	pid_t nbd_server, owner;
	uint64_t first;

	unlink("recover.socket");
	unlink("recover.pid");
	nbd_server = spawn("nbdkit",
			   WORDS("nbdkit", "--exit-with-parent", "-U",
				 "recover.socket", "-P", "recover.pid",
				 "memory", "8M"),
			   fds, ARRAY_SIZE(fds));
	for (int ms = 0; access("recover.pid", F_OK) && ms < 10000; ms++)
		sleep_ms(1);
	begin_lasting(SIZE, "nbd+unix:///?socket=recover.socket");
	owner = start_owner(write_when_continued);
	wait_until_stopped(owner);
	kill(nbd_server, SIGSTOP);
	wait_until_stopped(nbd_server);
	kill(owner, SIGCONT);
	prepare();
	for (int ms = 0; !store->root->backing.in_flight && ms < 10000; ms++)
		sleep_ms(1);
	kill(owner, SIGKILL);
	recover();
	wait_for_exit(owner);
	take_over();
	kill(nbd_server, SIGCONT);

	assert_int_equal(backing_allocate(store_backing(store), 1, &first), 0);
	assert_int_equal(first, 3);
	backing_cancel(store_backing(store), first, 1);
	fill(BLOCK_KINDS, 0, 100);
	assert_int_equal(tiering_writeback(tiering, CHOOSE_ALL, NULL, &error),
			 0);
	take_over();
	assert_true(counted().bd_count > 0);
	end();
	kill(nbd_server, SIGKILL);
	wait_for_exit(nbd_server);
}

/* Blocks of begin_with_each_tier(). Each noise block has a zspage to itself. */
#define OUT 10
#define COLD (LEAF_BLOCKS + 100)
#define NOISE (2 * LEAF_BLOCKS + 30)
#define TEXT (NOISE + 5)
#define WILD ((uintptr_t)0x7000)

static struct entry *entry_of(uint64_t block)
{
	return &index_leaf(&store->index, block / LEAF_BLOCKS)
			->entries[block % LEAF_BLOCKS];
}

static struct zspage *zspage_of(uint64_t block)
{
	return location_zspage(*handle_word(entry_of(block)->hot.handle));
}

/* Each of these returns the number of blocks that it should cost. */
static uint64_t wild_handle(void)
{
	entry_of(TEXT)->hot.handle = WILD;
	return 1;
}

static uint64_t handle_into_data(void)
{
	entry_of(TEXT)->hot.handle =
		(uintptr_t)zspage_of(NOISE)->chain[0].page + 512;
	return 1;
}

static uint64_t handle_of_another_block(void)
{
	*entry_of(NOISE) = *entry_of(NOISE + 1);
	return 2;
}

static uint64_t location_of_another_block(void)
{
	*handle_word(entry_of(NOISE)->hot.handle) =
		*handle_word(entry_of(NOISE + 1)->hot.handle);
	return 1;
}

static uint64_t page_of_another_block(void)
{
	zspage_of(NOISE)->chain[0].page = zspage_of(NOISE + 1)->chain[0].page;
	return 2;
}

static uint64_t wild_page(void)
{
	zspage_of(TEXT)->chain[0].page = (char *)WILD;
	return zspage_of(TEXT)->used;
}

static uint64_t wild_group(void)
{
	entry_of(COLD)->cold.group = WILD;
	return 1;
}

static uint64_t wild_piece(void)
{
	entry_group(entry_of(COLD))->where[0] = WILD;
	return entry_group(entry_of(COLD))->blocks;
}

static uint64_t unit_out_of_range(void)
{
	entry_group(entry_of(OUT))->where[0] = UINT64_MAX - 1;
	return entry_group(entry_of(OUT))->blocks;
}

static uint64_t zeroed_entry(void)
{
	*entry_of(COLD) = (struct entry){ 0 };
	return 1;
}

static uint64_t unconfirmed_in_last_leaf(void)
{
	uint64_t count = 0;

	for (uint64_t block = 2 * LEAF_BLOCKS; block < BLOCKS; block++)
		count += !entry_is_compressed(entry_of(block));
	return count;
}

static uint64_t entry_of_no_kind(void)
{
	entry_of(TEXT)->kind = 7;
	return unconfirmed_in_last_leaf();
}

static uint64_t empty_entry_with_a_word(void)
{
	entry_of(BLOCKS - 1)->word = WILD;
	return unconfirmed_in_last_leaf();
}

static uint64_t leaf_in_another_place(void)
{
	index_set_leaf(&store->index, 1, index_leaf(&store->index, 2));
	return LEAF_BLOCKS;
}

static uint64_t wild_directory(void)
{
	store->index.top[0] = (void *)WILD;
	return BLOCKS;
}

static void damage_costs_the_blocks_that_it_touches(void **state)
{
	static uint64_t (*const damages[])(void) = {
		wild_handle,
		handle_into_data,
		handle_of_another_block,
		location_of_another_block,
		page_of_another_block,
		wild_page,
		wild_group,
		wild_piece,
		unit_out_of_range,
		zeroed_entry,
		entry_of_no_kind,
		empty_entry_with_a_word,
		leaf_in_another_place,
		wild_directory,
	};

	for (size_t i = 0; i < ARRAY_SIZE(damages); i++) {
		uint64_t expected;

		begin_with_each_tier();
		assert_int_equal(entry_of(NOISE)->hot.codec, CODEC_RAW);
		expected = damages[i]();
		take_over();
		assert_int_equal(recovery.lost_blocks, expected);
		assert_int_equal(count_unreadable(), expected);
		take_over();
		assert_int_equal(recovery.lost_blocks, 0);
		assert_int_equal(counted().lost_blocks, expected);
		fill(BLOCK_KINDS, 0, BLOCKS);
		end();
	}
}

RUN_TESTS(TEST(data_and_every_counter_carry_over),
	  TEST(destroying_leaves_no_memory_and_no_data),
	  TEST(a_store_in_the_clear_is_erased_by_the_last_owner),
	  TEST(no_serial_comes_again_after_damage_to_the_counter),
	  TEST(a_standby_waits_for_the_owner_to_end),
	  TEST(a_config_that_does_not_fit_is_refused),
	  TEST(a_segment_that_is_not_a_known_store_is_refused),
	  TEST(a_store_grows_at_a_recovery),
	  TEST(a_recovery_needs_no_memory_and_keeps_the_reserve),
	  TEST(freed_pages_go_back_under_mlockall),
	  TEST(a_backing_store_that_is_away_costs_only_its_blocks),
	  TEST(a_write_that_may_yet_land_keeps_its_units),
	  TEST(damage_costs_the_blocks_that_it_touches))
