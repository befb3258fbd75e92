/* SPDX-License-Identifier: MIT */
/*
 * zsmalloc packs objects of up to 4096 bytes into chains of single pages.
 *
 *   class   all objects that round up to one size
 *   zspage  a chain of pages cut into slots of one class; a slot may cross
 *           from one page into the next
 *   handle  an object's name, which holds while compaction moves the object
 *
 * A page is 4 KiB, whatever the system's page size.
 *
 * Any function may be called from any thread. Errors are negative errno values.
 */
#ifndef ZSRAM_ZSMALLOC_H
#define ZSRAM_ZSMALLOC_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define ZS_API __attribute__((visibility("default")))

#define ZS_MAX_OBJECT 4096
#define ZS_MIN_CHAIN 4
#define ZS_MAX_CHAIN 16

/* Candidate sizes, before merging: index i has 32 + 16 * i bytes. */
#define ZS_SIZES 255

/* Empty, ten bands of the used share, and full. */
#define ZS_FULLNESS_GROUPS 12

struct zs_pool;

/* Never zero, and always below 2^48. */
typedef uint64_t zs_handle;

enum zs_map_mode {
	ZS_MAP_READ = 1,
	ZS_MAP_WRITE = 2, /* the old content is undefined */
	ZS_MAP_READ_WRITE = 3,
};

/* The state of one mapping, usually on the stack. Its fields are private. */
struct zs_mapping {
	zs_handle handle;
	char *head, *tail;
	size_t head_bytes, tail_bytes;
	char joined[ZS_MAX_OBJECT];
};

struct zs_class_stats {
	unsigned int index, size, pages_per_zspage, objects_per_zspage;
	uint64_t zspages[ZS_FULLNESS_GROUPS];
	uint64_t almost_full, almost_empty;
	uint64_t objects_allocated, objects_used, pages_used, freeable;
};

/* Returns 0, -ENOMEM, or -EINVAL for a chain size out of range. */
ZS_API int zs_create_pool(const char *name, unsigned int chain_size,
			  struct zs_pool **pool);

/* Frees the objects that remain, too. */
ZS_API void zs_destroy_pool(struct zs_pool *pool);
ZS_API const char *zs_pool_name(const struct zs_pool *pool);

/* Returns 0, -ENOMEM, or -EINVAL unless 0 < size <= ZS_MAX_OBJECT. */
ZS_API int zs_malloc(struct zs_pool *pool, size_t size, zs_handle *handle);

/* As zs_malloc(), but -ENOSPC rather than grow the pool past `max_pages`. */
ZS_API int zs_malloc_within(struct zs_pool *pool, size_t size,
			    uint64_t max_pages, zs_handle *handle);

/* The object must not be mapped. A zero handle is ignored. */
ZS_API void zs_free(struct zs_pool *pool, zs_handle handle);

/*
 * Returns the object's bytes, contiguous and 8-byte aligned, until zs_unmap().
 * Several threads may map one object to read it.
 */
ZS_API void *zs_map(struct zs_pool *pool, zs_handle handle,
		    enum zs_map_mode mode, struct zs_mapping *mapping);
ZS_API void zs_unmap(struct zs_mapping *mapping);

/* A hint that the object will soon be read: start to load it into the cache. */
ZS_API void zs_prefetch(struct zs_pool *pool, zs_handle handle);

/* Move objects until nothing is freeable. Returns the pages freed. */
ZS_API uint64_t zs_compact(struct zs_pool *pool);

ZS_API uint64_t zs_total_pages(const struct zs_pool *pool);
ZS_API uint64_t zs_freeable_pages(struct zs_pool *pool);
ZS_API uint64_t zs_compacted_pages(const struct zs_pool *pool);
ZS_API uint64_t zs_peak_pages(const struct zs_pool *pool);
ZS_API void zs_reset_peak(struct zs_pool *pool);

/* The smallest object that takes a page to itself. */
ZS_API size_t zs_huge_class_size(const struct zs_pool *pool);

/* The index of the class that serves `size`, and of its unmerged candidate. */
ZS_API unsigned int zs_class_index(const struct zs_pool *pool, size_t size);
ZS_API unsigned int zs_size_index(size_t size);

/* Distinct classes are numbered from 0, smallest first. */
ZS_API unsigned int zs_class_count(const struct zs_pool *pool);
ZS_API void zs_class_stats(struct zs_pool *pool, unsigned int number,
			   struct zs_class_stats *stats);

/* Pages that a compact pool would take for objects[zs_size_index(size)]. */
ZS_API uint64_t zs_forecast_pages(unsigned int chain_size,
				  const uint64_t objects[ZS_SIZES]);

/* Write the table of classes, cut to `size`. Returns the length written. */
enum zs_table_layout {
	ZS_TABLE_CURRENT,
	ZS_TABLE_LEGACY,
};
ZS_API size_t zs_format_classes(struct zs_pool *pool,
				enum zs_table_layout layout, char *text,
				size_t size);

/* Returns NULL if the pool's invariants hold, or else one that does not. */
ZS_API const char *zs_check(struct zs_pool *pool);

#ifdef __cplusplus
}
#endif

#endif
