// SPDX-License-Identifier: MIT
#include "unit.h"

#include <errno.h>
#include <pthread.h>
#include <sys/mman.h>

#include "zsram/zsmalloc.h"

struct object {
	zs_handle handle;
	size_t size;
	uint64_t seed;
};

static struct zs_pool *new_pool(unsigned int chain_size)
{
	struct zs_pool *pool;

	assert_int_equal(zs_create_pool("test", chain_size, &pool), 0);
	return pool;
}

/* Of the class that serves a slot of `size`, which includes the 8-byte tag. */
static struct zs_class_stats class_for(struct zs_pool *pool, size_t size)
{
	struct zs_class_stats stats = { 0 };

	for (unsigned int i = 0; stats.size < size; i++)
		zs_class_stats(pool, i, &stats);
	assert_int_equal(zs_class_index(pool, size - 8), stats.index);
	return stats;
}

static struct object put(struct zs_pool *pool, size_t size, uint64_t seed)
{
	struct object object = { .size = size, .seed = seed };
	struct zs_mapping mapping;

	assert_int_equal(zs_malloc(pool, size, &object.handle), 0);
	random_fill(&seed, zs_map(pool, object.handle, ZS_MAP_WRITE, &mapping),
		    size);
	zs_unmap(&mapping);
	return object;
}

static void verify(struct zs_pool *pool, struct object object)
{
	char expected[ZS_MAX_OBJECT];
	struct zs_mapping mapping;

	zs_prefetch(pool, object.handle);
	random_fill(&object.seed, expected, object.size);
	assert_false(memcmp(zs_map(pool, object.handle, ZS_MAP_READ, &mapping),
			    expected, object.size));
	zs_unmap(&mapping);
}

static void published_counts_and_watermarks(void **state)
{
	static const unsigned int counts[] = { 69,  86,	 93,  112, 123,
					       140, 143, 159, 164, 180,
					       183, 188, 191 };
	static const unsigned int marks[] = { 3264, 3408, 3504, 3584, 3632,
					      3680, 3712, 3744, 3776, 3792,
					      3808, 3840, 3840 };

	for (unsigned int chain = 4; chain <= 16; chain++) {
		struct zs_pool *pool = new_pool(chain);
		struct zs_class_stats last_shared;

		assert_int_equal(zs_class_count(pool), counts[chain - 4]);
		zs_class_stats(pool, zs_class_count(pool) - 2, &last_shared);
		assert_int_equal(last_shared.size, marks[chain - 4]);
		assert_int_equal(zs_huge_class_size(pool),
				 marks[chain - 4] - 7);
		zs_destroy_pool(pool);
	}
}

static void published_classes(void **state)
{
	/* chain size, index, size, pages */
	static const unsigned int rows[][4] = {
		{ 4, 9, 176, 4 },    { 4, 10, 192, 3 },	  { 4, 11, 208, 2 },
		{ 4, 12, 224, 4 },   { 4, 30, 512, 1 },	  { 4, 31, 528, 4 },
		{ 4, 32, 544, 2 },   { 4, 94, 1536, 3 },  { 4, 100, 1632, 2 },
		{ 4, 202, 3264, 4 }, { 4, 254, 4096, 1 }, { 5, 96, 1568, 5 },
		{ 8, 202, 3264, 4 }, { 8, 211, 3408, 5 }, { 8, 217, 3504, 6 },
		{ 8, 222, 3584, 7 }, { 8, 225, 3632, 8 }, { 8, 254, 4096, 1 },
	};

	for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
		struct zs_pool *pool = new_pool(rows[i][0]);
		struct zs_class_stats stats = class_for(pool, rows[i][2]);

		assert_int_equal(stats.index, rows[i][1]);
		assert_int_equal(stats.size, rows[i][2]);
		assert_int_equal(stats.pages_per_zspage, rows[i][3]);
		if (i &&
		    rows[i - 1][0] ==
			    8) /* these are the last six, with none between */
			assert_int_equal(
				class_for(pool, rows[i - 1][2] + 1).index,
				stats.index);
		zs_destroy_pool(pool);
	}
}

static void published_merges_and_pages(void **state)
{
	for (unsigned int chain = 4; chain <= 5; chain++) {
		struct zs_pool *pool = new_pool(chain);
		uint64_t objects[ZS_SIZES] = { [96] = 13 };

		for (unsigned int index = 95; chain == 4 && index <= 99;
		     index++)
			assert_int_equal(class_for(pool, 32 + 16 * index).index,
					 100);
		for (int i = 0; i < 13; i++)
			put(pool, 1568 - 8, i);
		assert_int_equal(zs_total_pages(pool), chain == 4 ? 6 : 5);
		assert_int_equal(zs_forecast_pages(chain, objects),
				 zs_total_pages(pool));
		zs_destroy_pool(pool);
	}
}

static void bad_requests_are_refused(void **state)
{
	struct zs_pool *pool = new_pool(8), *none;
	zs_handle handle;

	assert_int_equal(zs_create_pool("", 3, &none), -EINVAL);
	assert_int_equal(zs_create_pool("", 17, &none), -EINVAL);
	assert_int_equal(zs_malloc(pool, 0, &handle), -EINVAL);
	assert_int_equal(zs_malloc(pool, 4097, &handle), -EINVAL);
	assert_int_equal(zs_malloc_within(pool, 4096, 1, &handle), 0);
	assert_int_equal(zs_malloc_within(pool, 4096, 1, &handle), -ENOSPC);
	assert_int_equal(zs_total_pages(pool), 1);
	assert_string_equal(zs_pool_name(pool), "test");
	zs_destroy_pool(pool);
}

/*
 * Twice, so that the second round's chains are of pages that are not adjacent.
 */
static void every_size_survives_every_map_mode(void **state)
{
	static struct object objects[ZS_MAX_OBJECT];
	struct zs_pool *pool = new_pool(16);

	for (int round = 0; round < 2; round++) {
		for (size_t i = 0; i < ZS_MAX_OBJECT; i++)
			objects[i] = put(pool, i * 1021 % ZS_MAX_OBJECT + 1, i);
		for (size_t i = 0; i < ZS_MAX_OBJECT; i++) {
			for (int flip = 0; flip < 2; flip++) {
				struct zs_mapping mapping;
				char *bytes =
					zs_map(pool, objects[i].handle,
					       ZS_MAP_READ_WRITE, &mapping);

				bytes[objects[i].size - 1] ^= 1;
				zs_unmap(&mapping);
			}
			verify(pool, objects[i]);
			zs_free(pool, objects[i].handle);
			objects[i] = put(pool, objects[i].size, i + 1);
		}
		assert_sound(zs_check(pool));
		for (size_t i = 0; i < ZS_MAX_OBJECT; i++) {
			verify(pool, objects[i]);
			zs_free(pool, objects[i].handle);
		}
		assert_int_equal(zs_total_pages(pool), 0);
	}
	zs_destroy_pool(pool);
}

static void fullness_groups_and_freeable(void **state)
{
	struct zs_pool *pool = new_pool(8);
	struct object objects[24]; /* three zspages of eight */
	struct zs_class_stats stats;

	for (size_t i = 0; i < 24; i++)
		objects[i] = put(pool, 504, i);
	for (size_t i = 2; i < 11; i++) /* leaves 2, 5 and 8 */
		zs_free(pool, objects[i].handle);
	stats = class_for(pool, 512);
	assert_int_equal(stats.zspages[3], 1);
	assert_int_equal(stats.zspages[7], 1);
	assert_int_equal(stats.zspages[11], 1);
	assert_int_equal(stats.almost_empty, 1);
	assert_int_equal(stats.almost_full, 1);
	assert_int_equal(stats.freeable, 1);

	put(pool, 504, 0); /* into the fullest that has room: 6 of 8 */
	assert_int_equal(class_for(pool, 512).zspages[8], 1);
	assert_int_equal(zs_compact(pool), 1);
	assert_int_equal(class_for(pool, 512).zspages[11], 2);
	verify(pool, objects[0]);
	verify(pool, objects[1]);
	zs_destroy_pool(pool);
}

static void *page_of(struct zs_pool *pool, zs_handle handle)
{
	struct zs_mapping mapping;
	void *page = zs_map(pool, handle, ZS_MAP_READ, &mapping);

	zs_unmap(&mapping);
	return page;
}

static size_t count_resident(void **pages, size_t count)
{
	size_t resident = 0;

	while (count--) {
		uintptr_t start = (uintptr_t)pages[count];
		unsigned char is_in;

		start = ROUND_DOWN(start, system_page_bytes());
		assert_int_equal(mincore((void *)start, 1, &is_in), 0);
		resident += is_in & 1;
	}
	return resident;
}

static void freed_pages_leave_the_process(void **state)
{
	static struct object objects[8192];
	static void *pages[ARRAY_SIZE(objects)];
	size_t kept = 0, each = system_page_bytes() / 4096;
	struct zs_pool *pool = new_pool(8);
	uint64_t seed = 1;

	for (size_t i = 0; i < ARRAY_SIZE(objects); i++) {
		objects[i] = put(pool, 4096, i);
		pages[i] = page_of(pool, objects[i].handle);
	}
	for (size_t i = 0; i < ARRAY_SIZE(objects); i++) {
		if (random_below(&seed, 2))
			objects[kept++] = objects[i];
		else
			zs_free(pool, objects[i].handle);
	}
	assert_true(each == 1 || zs_freeable_pages(pool) > kept / 2);
	zs_compact(pool);
	assert_int_equal(zs_freeable_pages(pool), 0);
	assert_true(count_resident(pages, ARRAY_SIZE(pages)) < kept + each);
	assert_sound(zs_check(pool));

	while (kept--) {
		verify(pool, objects[kept]);
		zs_free(pool, objects[kept].handle);
	}
	zs_compact(pool);
	assert_int_equal(count_resident(pages, ARRAY_SIZE(pages)), 0);
	zs_destroy_pool(pool);
}

static void a_mapped_object_stays_where_it_is(void **state)
{
	static struct zs_mapping mappings[64];
	struct object objects[16 * ARRAY_SIZE(mappings)];
	char *bytes[ARRAY_SIZE(mappings)];
	struct zs_pool *pool = new_pool(8);

	for (size_t i = 0; i < ARRAY_SIZE(objects); i++)
		objects[i] = put(pool, 4096, i);
	for (size_t i = 0; i < ARRAY_SIZE(objects); i++) {
		if (i % 16)
			zs_free(pool, objects[i].handle);
		else
			bytes[i / 16] = zs_map(pool, objects[i].handle,
					       ZS_MAP_READ, &mappings[i / 16]);
	}
	zs_compact(pool);
	for (size_t i = 0; i < ARRAY_SIZE(mappings); i++) {
		assert_ptr_equal(page_of(pool, mappings[i].handle), bytes[i]);
		zs_unmap(&mappings[i]);
		verify(pool, objects[16 * i]);
	}
	zs_destroy_pool(pool);
}

static atomic_int churning;

static void *churn(void *pool)
{
	struct object objects[1500] = { 0 };
	static _Atomic uint64_t seeds;
	uint64_t seed = ++seeds;

	for (int step = 0; step < 60000; step++) {
		struct object *object =
			&objects[random_below(&seed, ARRAY_SIZE(objects))];

		if (object->handle)
			verify(pool, *object);
		zs_free(pool, object->handle);
		object->handle = 0;
		/* Waves of filling and emptying leave something to compact. */
		if (random_below(&seed, 10) < (step / 5000 % 2 ? 2 : 9))
			*object = put(pool, 1 + random_below(&seed, 16) * 273,
				      seed);
	}
	for (size_t i = 0; i < ARRAY_SIZE(objects); i++)
		zs_free(pool, objects[i].handle);
	churning--;
	return NULL;
}

static void compaction_runs_beside_io(void **state)
{
	struct zs_pool *pool = new_pool(8);
	pthread_t threads[3];

	churning = ARRAY_SIZE(threads);
	for (size_t i = 0; i < ARRAY_SIZE(threads); i++)
		pthread_create(&threads[i], NULL, churn, pool);
	while (churning) {
		zs_compact(pool);
		assert_sound(zs_check(pool));
	}
	for (size_t i = 0; i < ARRAY_SIZE(threads); i++)
		pthread_join(threads[i], NULL);
	assert_true(zs_compacted_pages(pool) > 0);
	assert_int_equal(zs_total_pages(pool), 0);
	zs_destroy_pool(pool);
}

RUN_TESTS(TEST(published_counts_and_watermarks), TEST(published_classes),
	  TEST(published_merges_and_pages), TEST(bad_requests_are_refused),
	  TEST(every_size_survives_every_map_mode),
	  TEST(fullness_groups_and_freeable),
	  TEST(freed_pages_leave_the_process),
	  TEST(a_mapped_object_stays_where_it_is),
	  TEST(compaction_runs_beside_io))
