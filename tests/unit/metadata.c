// SPDX-License-Identifier: MIT
/* Which blocks of a file system may exceed mem-limit, and by how much. */
#include "unit.h"

#include <errno.h>

#include "../../src/device/metadata.h"
#include "zsram/bytes.h"

#define SIZE (64 * MIB)
#define LIMIT (8 * MIB)
#define FIRST_DATA 2000

static struct store *store;
static struct session *session;
static uint64_t seed = 1;
static char block[BLOCK_BYTES];

static int write_block(uint64_t number)
{
	return store_write(session, block, BLOCK_BYTES, number * BLOCK_BYTES);
}

static int open_store(void **unused)
{
	struct error error;

	return store_create(&(struct store_config){ SIZE, 8 }, &store,
			    &error) ||
	       session_open(store, &session);
}

static int close_store(void **unused)
{
	session_close(session);
	store_destroy(store);
	return 0;
}

/*
 * Two groups, whose inode tables have 32 blocks, and a journal in one extent.
 */
static void make_ext4(void)
{
	char *super = block + 1024, *journal = super + 0x10c;

	memset(block, 0, sizeof(block));
	put_le(super + 0x4, 4, SIZE / BLOCK_BYTES);
	put_le(super + 0x18, 4, 2);
	put_le(super + 0x20, 4, 8192);
	put_le(super + 0x28, 4, 512);
	put_le(super + 0x38, 2, 0xef53);
	put_le(super + 0x58, 2, 256);
	put_le(journal, 2, 0xf30a);
	put_le(journal + 2, 2, 1);
	put_le(journal + 16, 2, 100);
	put_le(journal + 20, 4, 1000);
	assert_int_equal(write_block(0), 0);
	memset(block, 0, sizeof(block));
	for (size_t group = 0; group < 2; group++) {
		put_le(block + 32 * group, 4, 10 + group);
		put_le(block + 32 * group + 4, 4, 20 + group);
		put_le(block + 32 * group + 8, 4, 100 + 100 * group);
	}
	assert_int_equal(write_block(1), 0);
}

static enum budget budget_at(uint64_t number)
{
	return metadata_budget(session, number, block);
}

static void make_noise(void)
{
	random_fill(&seed, block, sizeof(block));
}

static void make_extent_block(void)
{
	make_noise();
	put_le(block, 8, 0xf30a | 3 << 16 | (uint64_t)340 << 32);
}

static void ext4_tables_and_journal_are_known_by_place(void **unused)
{
	static const uint64_t inside[] = { 0,	1,   10,  11,  20,   21,
					   100, 131, 200, 231, 1000, 1099 };
	static const uint64_t outside[] = { 2,	 12,  22,  99,	132,
					    199, 232, 999, 1100 };

	make_ext4();
	make_noise();
	for (size_t i = 0; i < ARRAY_SIZE(inside); i++)
		assert_int_equal(budget_at(inside[i]), BUDGET_UNLIMITED);
	for (size_t i = 0; i < ARRAY_SIZE(outside); i++)
		assert_int_equal(budget_at(outside[i]), BUDGET_WRITE);
}

static void a_magic_number_alone_is_no_metadata(void **unused)
{
	make_ext4();
	for (int i = 0; i < 1000; i++) {
		make_noise();
		put_le(block, i % 2 ? 2 : 4, i % 2 ? 0xf30a : 0xea020000);
		assert_int_equal(budget_at(FIRST_DATA), BUDGET_WRITE);
	}
}

static void other_ext4_metadata_is_known_by_content(void **unused)
{
	make_ext4();
	make_extent_block();
	assert_int_equal(budget_at(FIRST_DATA), BUDGET_MARGIN);
	make_noise();
	put_le(block, 4, 0xea020000);
	put_le(block + 8, 4, 1);
	assert_int_equal(budget_at(FIRST_DATA), BUDGET_MARGIN);

	/* A directory of one name, and the entry that holds its checksum. */
	make_noise();
	put_le(block + 4, 3, 4084 | 200 << 16);
	put_le(block + 4088, 3, 12);
	assert_int_equal(budget_at(FIRST_DATA), BUDGET_MARGIN);
	put_le(block + 4090, 1, 5);
	assert_int_equal(budget_at(FIRST_DATA), BUDGET_WRITE);
}

/* Four groups of 4000 blocks, with a log of 100 at block 5 of the third. */
static void xfs_is_known_by_its_log_and_its_uuid(void **unused)
{
	static const char uuid[] = "0123456789abcdef";

	memset(block, 0, sizeof(block));
	put_le(block, 4, 0x42534658);
	put_le(block + 4, 4, __builtin_bswap32(BLOCK_BYTES));
	memcpy(block + 32, uuid, sizeof(uuid));
	put_le(block + 48, 8, __builtin_bswap64(2 << 12 | 5));
	put_le(block + 84, 4, __builtin_bswap32(4000));
	put_le(block + 96, 4, __builtin_bswap32(100));
	block[124] = 12;
	assert_int_equal(write_block(0), 0);
	make_noise();
	assert_int_equal(budget_at(8004), BUDGET_WRITE);
	assert_int_equal(budget_at(8005), BUDGET_UNLIMITED);
	assert_int_equal(budget_at(8104), BUDGET_UNLIMITED);
	assert_int_equal(budget_at(8105), BUDGET_WRITE);
	memcpy(block + 160, uuid, sizeof(uuid));
	assert_int_equal(budget_at(FIRST_DATA), BUDGET_MARGIN);
}

static void with_no_file_system_nothing_is_exempt(void **unused)
{
	make_extent_block();
	assert_int_equal(budget_at(1), BUDGET_WRITE);
}

/* Returns the pool's size once a write is refused. */
static uint64_t fill_with_extent_blocks(uint64_t number)
{
	int err;

	do
		make_extent_block();
	while (!(err = write_block(number++)));
	assert_int_equal(err, -ENOSPC);
	return zs_total_pages(store_pool(store)) * PAGE_BYTES;
}

static void files_that_look_like_metadata_stay_within_the_margin(void **unused)
{
	const uint64_t file_blocks = 4096;

	make_ext4();
	store_set_limit(store, LIMIT, 0);
	session_set_exemption(session, metadata_budget);
	memset(block, 0, sizeof(block));
	for (uint64_t i = 0; i < file_blocks; i++)
		assert_int_equal(write_block(FIRST_DATA + i), 0);
	assert_int_equal(fill_with_extent_blocks(FIRST_DATA), LIMIT + MIB / 2);

	/*
	 * That has left room for new metadata, and then still for the tables.
	 */
	assert_int_equal(fill_with_extent_blocks(FIRST_DATA + file_blocks),
			 LIMIT + MIB);
	assert_int_equal(write_block(100), 0);
}

#define WITH_STORE(name)                                                       \
	cmocka_unit_test_setup_teardown(name, open_store, close_store)

RUN_TESTS(WITH_STORE(ext4_tables_and_journal_are_known_by_place),
	  WITH_STORE(a_magic_number_alone_is_no_metadata),
	  WITH_STORE(other_ext4_metadata_is_known_by_content),
	  WITH_STORE(xfs_is_known_by_its_log_and_its_uuid),
	  WITH_STORE(with_no_file_system_nothing_is_exempt),
	  WITH_STORE(files_that_look_like_metadata_stay_within_the_margin))
