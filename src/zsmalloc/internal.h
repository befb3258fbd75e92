/* SPDX-License-Identifier: MIT */
/*
 *   handle --> location word --> zspage --> page   page   page
 *                  ^                       [ slot | sl|ot | slot ]
 *                  '------------------------ tag
 *
 * A handle is the address of a word that holds the object's location. Each
 * slot opens with a tag that leads back to that word, so compaction can move
 * the object and rewrite the word. Mapping takes no lock: it pins the word,
 * and compaction leaves pinned objects where they are.
 *
 * Locks, in the order taken: zs_pool.moving, size_class.lock, then those of
 * the slabs and the page source.
 */
#ifndef ZSMALLOC_INTERNAL_H
#define ZSMALLOC_INTERNAL_H

#include "source.h"
#include "zsram/slab.h"
#include "zsram/util.h"
#include "zsram/zsmalloc.h"

#define TAG_BYTES 8
#define FULLNESS_EMPTY 0
#define FULLNESS_FULL (ZS_FULLNESS_GROUPS - 1)
#define HANDLE_SLABS 8

/*
 * A location word, from the top: the zspage's address over 8 (45 bits), the
 * slot (8: a chain that wastes nothing has at most 256), the moving flag, and
 * the count of pins (10).
 */
#define PIN_MASK ((uint64_t)0x3ff)
#define MOVING ((uint64_t)1 << 10)
#define SLOT_SHIFT 11
#define ZSPAGE_SHIFT 16

/* A free slot's tag is the next free slot's number << 1, ORed with TAG_FREE. */
#define TAG_FREE 1
#define NO_SLOT 0xffff

struct class_shape {
	uint16_t index, size, pages, objects;
};

/* The classes of one chain size. */
struct class_plan {
	unsigned int count;
	struct class_shape shapes[ZS_SIZES];
	uint8_t number[ZS_SIZES]; /* by size index: the place in shapes[] */
};

/* used + length of the free list = fresh <= shape.objects */
struct zspage {
	struct link link;
	uint16_t used;
	uint16_t first_free;
	uint16_t fresh; /* slots from here on have never had a tag */
	uint8_t class_number;
	uint8_t fullness;
	union {
		char *page;
		uint64_t huge_tag; /* follows the only page of a huge object */
	} chain[];
};

/*
 * objects_used = sum of zspage.used over groups[]
 * zspages[g]   = length of groups[g]; groups[FULLNESS_EMPTY] is empty
 */
struct size_class {
	pthread_mutex_t lock;
	struct class_shape shape;
	bool tracks_owners; /* of its pages, for pages_merge() */
	uint64_t objects_used;
	uint64_t almost_empty;
	uint32_t zspages[ZS_FULLNESS_GROUPS];
	struct link groups[ZS_FULLNESS_GROUPS];
} CACHE_ALIGNED;

struct zs_pool {
	struct class_plan plan;
	struct page_source *source;
	char name[64];

	struct slab handles[HANDLE_SLABS];
	struct slab zspages[ZS_MAX_CHAIN + 1]; /* by length of chain[] */

	pthread_mutex_t moving; /* held while any word has MOVING set */
	_Atomic uint64_t total_pages CACHE_ALIGNED;
	struct zs_history *history; /* `own_history`, unless it is shared */
	struct zs_history own_history;

	struct size_class classes[];
};

static inline bool is_huge(const struct class_shape *shape)
{
	return shape->pages == 1 && shape->objects == 1;
}

static inline _Atomic uint64_t *handle_word(zs_handle handle)
{
	return (_Atomic uint64_t *)(uintptr_t)handle;
}

static inline uint64_t location(const struct zspage *zspage, unsigned int slot)
{
	return (uint64_t)(uintptr_t)zspage << ZSPAGE_SHIFT |
	       (uint64_t)slot << SLOT_SHIFT;
}

static inline struct zspage *location_zspage(uint64_t word)
{
	return (struct zspage *)(uintptr_t)(word >> ZSPAGE_SHIFT &
					    ~(uint64_t)7);
}

static inline unsigned int location_slot(uint64_t word)
{
	return word >> SLOT_SHIFT & 0xff;
}

/*
 * A page's owner word encodes its zspage and its class, so that move_page() can
 * take the class's lock before it touches the zspage. The word is set while the
 * zspage holds an object, and changes only under that lock.
 */
static inline uint64_t owner_word(const struct zspage *zspage)
{
	return location(zspage, 0) | zspage->class_number;
}

static inline char *zspage_byte(const struct zspage *zspage, size_t offset)
{
	return zspage->chain[offset / PAGE_BYTES].page + offset % PAGE_BYTES;
}

/* Sizes are multiples of 16, so a tag never crosses a page. */
static inline uint64_t *slot_tag(const struct size_class *class,
				 struct zspage *zspage, unsigned int slot)
{
	if (is_huge(&class->shape))
		return &zspage->chain[1].huge_tag;
	return (void *)zspage_byte(zspage, (size_t)slot * class->shape.size);
}

static inline struct zspage *first_zspage(struct size_class *class, int group)
{
	return container_of(class->groups[group].next, struct zspage, link);
}

static inline struct slab *zspage_slab(struct zs_pool *pool,
				       const struct size_class *class)
{
	return &pool->zspages[class->shape.pages + is_huge(&class->shape)];
}

/* classes.c */
void class_plan_init(struct class_plan *plan, unsigned int chain_size);

/* zspage.c: these two run with no class locked... */
int zspage_create(struct zs_pool *pool, struct size_class *class,
		  uint64_t max_pages, struct zspage **zspage);
void zspage_destroy(struct zs_pool *pool, struct zspage *zspage);

/* ...and these under the class's lock. An empty zspage is in no group. */
int fullness_group(const struct size_class *class, unsigned int used);
bool is_almost_empty(const struct size_class *class, unsigned int used);
struct zspage *class_fullest(struct size_class *class,
			     const struct zspage *except);
uint64_t class_zspages(const struct size_class *class);
uint64_t class_freeable(const struct size_class *class);
void class_forget(struct size_class *class);
void zspage_set_used(struct size_class *class, struct zspage *zspage,
		     unsigned int used);
void slot_list_as_free(struct size_class *class, struct zspage *zspage,
		       unsigned int slot);
unsigned int slot_take(struct size_class *class, struct zspage *zspage,
		       zs_handle handle);
void slot_release(struct size_class *class, struct zspage *zspage,
		  unsigned int slot);

#endif
