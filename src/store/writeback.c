// SPDX-License-Identifier: MIT
/* Groups leave RAM in batches, and only once their write has succeeded. */
#include "pass.h"
#include "zsram/backing.h"

static size_t pages_of(const struct outgoing *outgoing, size_t i)
{
	return group_pages(&outgoing->groups[i]->format);
}

/* Write groups [first, end), which have adjacent units, in one transfer. */
static int write_run(struct pass *pass, const uint64_t *units, size_t first,
		     size_t end)
{
	struct outgoing *outgoing = &pass->outgoing;
	struct store *store = pass->store;
	size_t pages =
		units[end - 1] + pages_of(outgoing, end - 1) - units[first];
	int err;

	memset(outgoing->bytes, 0, pages * PAGE_BYTES);
	for (size_t i = first; i < end; i++)
		group_load(&store->groups, outgoing->groups[i],
			   outgoing->bytes +
				   (units[i] - units[first]) * PAGE_BYTES);

	err = backing_write(store->backing, outgoing->bytes, units[first],
			    pages);
	for (size_t i = first; !err && i < end; i++)
		add_relaxed(
			&store->bd_writes,
			group_set_written(
				&store->groups, outgoing->groups[i], units[i],
				outgoing->bytes + (units[i] - units[first]) *
							  PAGE_BYTES));
	return err;
}

int outgoing_flush(struct pass *pass)
{
	struct outgoing *outgoing = &pass->outgoing;
	struct store *store = pass->store;
	uint64_t units[OUTGOING_PAGES];
	size_t placed = 0, end;
	int no_space = 0, err = 0;

	/* The map of free space is faulted in as it is used. */
	pages_enter_kernel(store->source, 0);
	while (placed < outgoing->count && !no_space) {
		no_space = backing_reserve(store->backing,
					   pages_of(outgoing, placed),
					   &units[placed]);
		placed += !no_space;
	}
	pages_leave_kernel(store->source);
	for (size_t first = 0; first < placed; first = end) {
		for (end = first + 1; end < placed; end++)
			if (units[end] !=
			    units[end - 1] + pages_of(outgoing, end - 1))
				break;
		if (!err)
			err = write_run(pass, units, first, end);
		else
			for (size_t i = first; i < end; i++)
				backing_cancel(store->backing, units[i],
					       pages_of(outgoing, i));
	}
	if (no_space && !err)
		err = backing_report_no_space(store->backing, no_space);

	for (size_t i = 0; i < outgoing->count; i++)
		group_unpin(&store->groups, outgoing->groups[i]);
	if (placed && !err) {
		spare_refill(pass); /* before the writers wake */
		room_made(store, true);
	}
	outgoing->count = outgoing->pages = 0;
	return err;
}

static bool is_queued(const struct outgoing *outgoing,
		      const struct group *group)
{
	for (size_t i = outgoing->count; i--;)
		if (outgoing->groups[i] == group)
			return true;
	return false;
}

int outgoing_add(struct pass *pass, struct group *group)
{
	struct outgoing *outgoing = &pass->outgoing;

	if (!group->live || is_queued(outgoing, group)) {
		group_unpin(&pass->store->groups, group);
		return 0;
	}
	outgoing->groups[outgoing->count++] = group;
	outgoing->pages += group_pages(&group->format);
	if (outgoing->pages + GROUP_MAX_BLOCKS > OUTGOING_PAGES)
		return outgoing_flush(pass);
	return 0;
}
