// SPDX-License-Identifier: MIT
/*
 * How many free blocks programs may use, and when to work that out again.
 *
 * The pending blocks of the files that fanotify has named are counted exactly.
 * It names a file only after a call has succeeded, and never for a page fault.
 * So any other allocation is "unattributed", and is taken to be pending until
 * a sync has passed and the device has had enough writes to account for it.
 */
#include "internal.h"

/*
 * A sync lets a throttled writer dirty two or three more folios at once, which
 * on a nearly full disk is all the room. Up to this room, rounds avoid syncing.
 */
#define MAX_ROOM_WITHOUT_SYNC 512

/* Extent trees and transactions move the free count by about this much. */
#define METADATA_SLACK 16

#define DIRTY_ONE_IN 16 /* of the room */
#define MIN_DIRTY_LIMIT_BYTES (64 * KIB)
#define REWRITE_FACTOR 4
#define REWRITE_CHECKS 3

/* A round is due once this share of the grant or of the room has been used. */
#define ROUND_ONE_IN 8

static uint64_t pending(const struct grant *grant)
{
	return grant->in_files + grant->unattributed;
}

void grant_start(struct grant *grant, struct sample sample)
{
	*grant = (struct grant){
		.block_bytes = grant->block_bytes,
		.total = grant->total,
		.now = sample,
		.at_count = sample,
		.at_rewrite_check = sample,
		.written_at_sync = sample.written,
		.change = CHANGE_METADATA,
	};
}

void grant_note_change(struct grant *grant, enum change change)
{
	grant->change = MAX(grant->change, change);
}

bool grant_note_sample(struct grant *grant, struct sample sample,
		       uint64_t now_ns)
{
	struct sample last = grant->now;

	grant->now = sample;
	if (sample.free != last.free) {
		grant_note_change(grant, CHANGE_DATA);
		grant->free_changed_ns = now_ns;
	}
	/*
	 * Deleted data may have taken far less RAM than what would replace it,
	 * so its blocks stay in reserve until a round has asked for the room.
	 */
	if (sample.free > last.free && grant->granted < grant->total) {
		grant->reserve += sample.free - last.free;
		grant->next_round_ns = 0;
	}
	return sample.free != last.free || sample.written != last.written;
}

bool grant_note_count(struct grant *grant, struct file_count count)
{
	uint64_t before = grant->at_count.free + grant->unattributed;
	uint64_t after = grant->now.free + count.growth;

	grant->in_files = count.pending;
	grant->unattributed = minus(before, after);
	grant->at_count = grant->now;
	return after <= before + METADATA_SLACK;
}

void grant_note_synced_count(struct grant *grant, struct file_count count)
{
	struct sample began = grant->at_count;
	uint64_t written = grant->now.written - grant->written_at_sync;

	grant->unattributed = minus(grant->unattributed, written);
	grant_note_count(grant, count);
	grant->preallocated =
		minus(pending(grant), minus(began.free, grant->now.free));
	grant->written_at_sync = began.written;
}

/*
 * A write fault on a folio that is larger than the dirty limit never completes.
 * The kernel throttles the program until the folio has been written back, which
 * makes it read-only again. That shows as many writes with little allocation.
 * One burst, as from ext4lazyinit, can straddle two checks, so this wants three
 * in a row. It returns true at most once in ROUND_NS.
 */
static bool check_for_rewrites(struct grant *grant, uint64_t limit_bytes,
			       uint64_t now_ns)
{
	struct sample last = grant->at_rewrite_check;
	uint64_t expected = minus(last.free, grant->now.free) +
			    limit_bytes / grant->block_bytes;

	if (now_ns < grant->rewrite_check_ns + ROUND_NS)
		return false;
	grant->rewrite_check_ns = now_ns;
	grant->at_rewrite_check = grant->now;
	if (grant->now.written - last.written > REWRITE_FACTOR * expected)
		grant->rewrite_streak++;
	else
		grant->rewrite_streak = 0;
	return grant->rewrite_streak >= REWRITE_CHECKS;
}

/*
 * With few dirty pages allowed, a writer goes at the device's pace, and does
 * not use up a grant before its data has had the chance to compress.
 *
 * Under some limits (16 to 18 pages on one CPU), the error in the kernel's
 * per-CPU counts is alone enough to stop a writer, and with nothing left to
 * write back it waits for good. A limit and its double are never both of that
 * kind, so the rounds alternate between them while nothing is being allocated.
 */
static void choose_dirty_limit(struct grant *grant, uint64_t now_ns)
{
	uint64_t bytes = MAX(grant->room * grant->block_bytes / DIRTY_ONE_IN,
			     MIN_DIRTY_LIMIT_BYTES);

	grant->is_limit_doubled = !grant->is_limit_doubled &&
				  now_ns >= grant->free_changed_ns + ROUND_NS;
	if (grant->is_limit_doubled)
		bytes *= 2;
	if (check_for_rewrites(grant, bytes, now_ns) ||
	    grant->room >= grant->now.free)
		bytes = 0;
	grant->dirty_limit_bytes = bytes;
}

void grant_renew(struct grant *grant, uint64_t room, uint64_t now_ns)
{
	grant->room = room;
	grant->granted = grant->now.free;
	if (room < grant->total)
		grant->granted =
			MIN(minus(room, pending(grant)), grant->now.free);
	grant->reserve = grant->now.free - grant->granted;
	grant->at_round = grant->now;
	grant->next_round_ns = now_ns + ROUND_NS;
	choose_dirty_limit(grant, now_ns);
}

/*
 * Only a throttled writer's data reaches the device soon without a sync.
 * Metadata does not, and only a sync clears unattributed blocks.
 */
static bool can_skip_sync(const struct grant *grant)
{
	return grant->is_throttled && grant->change != CHANGE_METADATA &&
	       grant->room <= MAX_ROOM_WITHOUT_SYNC &&
	       grant->unattributed <= METADATA_SLACK;
}

/* Once writing has stopped, a sync lets the last dirty data compress. */
bool grant_needs_sync(const struct grant *grant)
{
	return !can_skip_sync(grant) ||
	       (grant->now.free == grant->at_round.free &&
		grant->now.written == grant->at_round.written);
}

bool grant_is_due(const struct grant *grant, uint64_t now_ns)
{
	uint64_t written = grant->now.written - grant->at_round.written;
	uint64_t left = minus(grant->now.free, grant->reserve);

	if (now_ns >= grant->next_round_ns)
		return true;
	/* Without a sync, the grant grows only as data reaches the device. */
	if (can_skip_sync(grant))
		return written > 0;
	return left < grant->granted / ROUND_ONE_IN * (ROUND_ONE_IN - 1) ||
	       written > grant->room / ROUND_ONE_IN;
}

/*
 * The kernel throttles from half the dirty limit on. A throttled writer wakes
 * when writeback completes, and needs its next grant by then.
 */
bool grant_may_have_throttled_writer(const struct grant *grant)
{
	uint64_t dirty = minus(pending(grant) + grant->at_count.free,
			       grant->preallocated + grant->now.free);

	return can_skip_sync(grant) &&
	       dirty * grant->block_bytes > grant->dirty_limit_bytes / 2;
}
