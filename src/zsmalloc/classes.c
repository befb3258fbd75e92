// SPDX-License-Identifier: MIT
/* The arithmetic of size classes. Nothing here touches an object. */
#include "internal.h"

#define MIN_SIZE 32
#define SIZE_STEP 16

/*
 * Choose the chain length that wastes least. Utilisation is rounded down to a
 * whole percent, so near ties go to the shorter chain.
 */
static struct class_shape best_shape(unsigned int index,
				     unsigned int chain_size)
{
	struct class_shape best = { .index = index,
				    .size = MIN_SIZE + SIZE_STEP * index };
	size_t best_percent = 0;

	for (size_t pages = 1; pages <= chain_size; pages++) {
		size_t bytes = pages * PAGE_BYTES;
		size_t objects = bytes / best.size;
		size_t percent = objects * best.size * 100 / bytes;

		if (percent > best_percent) {
			best_percent = percent;
			best.pages = pages;
			best.objects = objects;
		}
	}
	return best;
}

void class_plan_init(struct class_plan *plan, unsigned int chain_size)
{
	struct class_shape shape = best_shape(0, chain_size);

	/*
	 * Merge adjacent sizes with the same zspage geometry into the largest.
	 */
	plan->count = 0;
	for (unsigned int index = 0; index < ZS_SIZES; index++) {
		struct class_shape next = { 0 };

		if (index + 1 < ZS_SIZES)
			next = best_shape(index + 1, chain_size);
		plan->number[index] = plan->count;
		if (next.pages != shape.pages || next.objects != shape.objects)
			plan->shapes[plan->count++] = shape;
		shape = next;
	}
}

unsigned int zs_size_index(size_t size)
{
	size_t index =
		DIV_ROUND_UP(minus(size + TAG_BYTES, MIN_SIZE), SIZE_STEP);

	return MIN(index, ZS_SIZES - 1);
}

unsigned int zs_class_index(const struct zs_pool *pool, size_t size)
{
	return pool->plan.shapes[pool->plan.number[zs_size_index(size)]].index;
}

unsigned int zs_class_count(const struct zs_pool *pool)
{
	return pool->plan.count;
}

size_t zs_huge_class_size(const struct zs_pool *pool)
{
	const struct class_shape *shape =
		&pool->plan.shapes[pool->plan.count - 1];

	while (is_huge(shape))
		shape--;
	return shape->size - TAG_BYTES + 1;
}

uint64_t zs_forecast_pages(unsigned int chain_size,
			   const uint64_t objects[ZS_SIZES])
{
	struct class_plan plan;
	uint64_t pages = 0, waiting = 0;

	class_plan_init(&plan, chain_size);
	for (unsigned int index = 0; index < ZS_SIZES; index++) {
		const struct class_shape *shape =
			&plan.shapes[plan.number[index]];

		waiting += objects[index];
		if (shape->index == index) {
			pages += DIV_ROUND_UP(waiting, shape->objects) *
				 shape->pages;
			waiting = 0;
		}
	}
	return pages;
}
