// SPDX-License-Identifier: MIT
#include "shares.h"

#include <stdlib.h>

#include "zsram/disks.h"
#include "zsram/service.h"

struct swap_sums {
	const struct roster *devices;
	uint64_t used, saved;
};

/* Swap on a disk frees all its RAM, but that is none of zsram's saving. */
static bool add_area(const struct swap_line *area, void *arg)
{
	struct swap_sums *sums = arg;

	sums->used += area->used;
	for (size_t i = 0; i < sums->devices->count; i++) {
		const struct report *r = sums->devices->all[i].report;

		if (r && is_same_device(area->path, r->block_device))
			sums->saved +=
				minus(area->used,
				      r->c.mem_used_total + r->c.mem_metadata);
	}
	return false;
}

static int by_falling_swap(const void *one, const void *other)
{
	const struct share *a = one, *b = other;

	if (a->swapped != b->swapped)
		return a->swapped < b->swapped ? 1 : -1;
	return (a->resident < b->resident) - (a->resident > b->resident);
}

/* Every group's pages are taken to compress as well as the average. */
int shares_measure(struct shares *shares, const struct roster *devices,
		   struct error *error)
{
	struct shares now = { .measured_ns = monotonic_ns() };
	double seconds = (double)(now.measured_ns - shares->measured_ns) / 1e9;
	struct swap_sums sums = { devices };
	int err = memcg_list(CGROUPS, &now.list, error);

	if (err)
		return err;
	now.all = calloc(now.list.count, sizeof(*now.all));
	if (!now.all) {
		shares_free(&now);
		return fail(error, ENOMEM, "no memory");
	}
	each_swap_area(add_area, &sums);
	for (; now.count < now.list.count; now.count++) {
		const struct memcg *group = &now.list.groups[now.count];
		const struct memcg *old = memcg_find(&shares->list, group->id);
		const struct memcg_usage *usage = &group->usage;
		uint64_t new_swap_ins =
			old ? minus(usage->swap_ins, old->usage.swap_ins) : 0;

		now.all[now.count] = (struct share){
			group->path,
			usage->resident,
			usage->swapped,
			usage->swap_ins,
			(uint64_t)((double)usage->swapped * (double)sums.saved /
				   (double)MAX(sums.used, 1)),
			(double)new_swap_ins / seconds,
		};
	}
	qsort(now.all, now.count, sizeof(*now.all), by_falling_swap);
	shares_free(shares);
	*shares = now;
	return 0;
}

void shares_free(struct shares *shares)
{
	memcg_list_free(&shares->list);
	free(shares->all);
	*shares = (struct shares){ 0 };
}
