// SPDX-License-Identifier: MIT
/*
 * A failing backing store never loses a block that is in RAM: a failed write is
 * reported, and retried later. Only a read of a written-back block waits for
 * the store to recover, since for swap a read error kills a process.
 */
#include <string.h>

#include "internal.h"
#include "zsram/thread.h"

#define ATTEMPTS 4
#define FIRST_RETRY_NS (10 * NS_PER_MS)
#define RETRY_NS NS_PER_SECOND
#define GRACE_NS (3 * NS_PER_SECOND)   /* writers retry for this long */
#define FORGET_NS (60 * NS_PER_SECOND) /* older failures are forgotten */
#define SLOW_NS NS_PER_SECOND
#define RESTART_NS (5 * NS_PER_SECOND) /* reads wait this long to reconnect */
#define DAY_NS (86400 * NS_PER_SECOND)

static const struct {
	const char *name, *meaning;
} states[STATES] = {
	[OK] = { "ok", "the backing store works again" },
	[SLOW] = { "slow",
		   "the backing store is slow: a transfer took over a second" },
	[FULL] = { "full", "the backing store is full" },
	[LIMITED] = { "limited", "writeback-limit is reached for today" },
	[FAILING] = { "failing", "the backing store is failing" },
};

void backing_explain(struct backing *backing, struct error *error)
{
	enum state state = backing->state;
	int cause = backing->cause;

	if (state == FULL || state == LIMITED)
		error_format(error, "%s", states[state].meaning);
	else
		error_format(
			error, "%s: %s", states[FAILING].meaning,
			cause == EBADMSG ? "data read back fails its checksum" :
			cause == ESTALE	 ? "other data has taken its place" :
					   strerror(cause));
}

static void set_state(struct backing *backing, enum state state)
{
	struct error why;

	if (atomic_exchange(&backing->state, state) == state ||
	    !log_allows(&backing->logged[state], 1))
		return;
	if (state <= SLOW) {
		log_line(state == OK ? LOG_LEVEL_NOTICE : LOG_LEVEL_WARNING,
			 "%s", states[state].meaning);
		return;
	}
	backing_explain(backing, &why);
	log_warning("%s; blocks stay in RAM, and it will be tried again",
		    why.text);
}

static int report(struct backing *backing, int err)
{
	backing->cause = -err;
	backing->record->errors++;
	set_state(backing, err == -ENOSPC || err == -EDQUOT || err == -EFBIG ?
				   FULL :
				   FAILING);
	return -EIO;
}

void backing_report_corruption(struct backing *backing)
{
	report(backing, -EBADMSG);
}

int backing_report_no_space(struct backing *backing, int err)
{
	backing->failing_since = 0;
	backing->retry_at = monotonic_ns() + RETRY_NS;
	set_state(backing, err == -EDQUOT ? LIMITED : FULL);
	if (backing->room_changes != backing->room_changes_seen)
		backing->retry_at = 0; /* the refusal is already out of date */
	return err;
}

static int reconnect(struct backing *backing)
{
	struct medium *medium = backing->medium;
	struct error unused;
	int err;

	if (!medium->lost && backing->verified)
		return 0;
	err = medium->ops->connect(medium, false, &unused);
	if (!err)
		err = owner_verify(&backing->owner, medium);
	backing->verified = !err;
	/*
	 * To our callers, -ETIMEDOUT would mean that their transfer was sent.
	 */
	return err == -ETIMEDOUT ? -EHOSTDOWN : err;
}

int backing_transfer_once(struct backing *backing, void *in, const void *out,
			  uint64_t first, size_t units)
{
	struct medium *medium = backing->medium;
	uint64_t offset = HEADER_BYTES + first * PAGE_BYTES;
	size_t size = units * PAGE_BYTES;
	/* A file needs the lock only until it is known to be ours. */
	bool may_connect = medium->is_remote || !backing->verified;
	int err = 0;

	if (may_connect) {
		lock(&backing->connection);
		err = reconnect(backing);
	}
	if (!err)
		err = out ? medium->ops->write(medium, out, size, offset,
					       &backing->timed_out_socket) :
			    medium->ops->read(medium, in, size, offset);
	if (may_connect) {
		if (!medium->lost)
			backing->lost_at = 0;
		else if (!backing->lost_at)
			backing->lost_at = monotonic_ns();
		unlock(&backing->connection);
	}
	return err;
}

static int transfer(struct backing *backing, void *in, const void *out,
		    uint64_t first, size_t units)
{
	uint64_t began = monotonic_ns();
	int err;

	for (int attempt = 1;; attempt++) {
		pages_enter_kernel(backing->source, 0);
		err = backing_transfer_once(backing, in, out, first, units);
		pages_leave_kernel(backing->source);
		if (!err || err == -ETIMEDOUT || err == -EHOSTDOWN)
			break;
		if (in && err == -ENOTCONN &&
		    monotonic_ns() < backing->lost_at + RESTART_NS)
			sleep_ms(100);
		else if (attempt >= ATTEMPTS)
			break;
	}

	/* A read that works says nothing of whether a write would. */
	if (!err && monotonic_ns() - began > SLOW_NS)
		set_state(backing, SLOW);
	else if (!err && out)
		set_state(backing, OK);
	return err;
}

int backing_read(struct backing *backing, void *data, uint64_t first,
		 size_t units)
{
	int err = transfer(backing, data, NULL, first, units);

	return err ? report(backing, err) : 0;
}

/* The pause before the next write doubles with each failure, up to RETRY_NS. */
static void back_off(struct backing *backing)
{
	uint64_t now = monotonic_ns();

	if (!backing->failing_since || now > backing->failed_at + FORGET_NS)
		backing->failing_since = now;
	backing->failed_at = now;
	backing->retry_at =
		now +
		MIN(FIRST_RETRY_NS + now - backing->failing_since, RETRY_NS);
}

int backing_write(struct backing *backing, const void *data, uint64_t first,
		  size_t units)
{
	int err;

	backing->timed_out_socket = -1;
	if (backing->medium->is_remote)
		quarantine_begin_write(&backing->quarantine, first, units);
	err = transfer(backing, NULL, data, first, units);
	if (err == -ETIMEDOUT)
		quarantine_add(&backing->quarantine, backing->timed_out_socket);
	quarantine_end_write(&backing->quarantine);
	if (!err) {
		backing->record->written += units * PAGE_BYTES;
		backing->failing_since = 0;
		backing->retry_at = 0;
		return 0;
	}
	if (err != -ETIMEDOUT)
		backing_cancel(backing, first, units);
	back_off(backing);
	return report(backing, err);
}

bool backing_wait_to_retry(struct backing *backing)
{
	uint64_t now = monotonic_ns();

	if (!backing->failing_since || now > backing->failing_since + GRACE_NS)
		return false;
	sleep_ms(minus(backing->retry_at, now) / NS_PER_MS + 1);
	return true;
}

static uint64_t counted_bytes(const struct backing *backing, size_t units)
{
	return backing->limit_is_suspended ? 0 : units * PAGE_BYTES;
}

int backing_allocate(struct backing *backing, size_t units, uint64_t *first)
{
	uint64_t now = monotonic_ns(), bytes = counted_bytes(backing, units);
	uint64_t limit;

	backing->room_changes_seen = backing->room_changes;
	limit = backing->daily_limit;
	if (now - backing->record->day_began >= DAY_NS) {
		backing->record->day_began = now;
		backing->record->written_today = 0;
	}
	if (limit && bytes && backing->record->written_today + bytes > limit)
		return -EDQUOT;
	quarantine_reap(&backing->quarantine, &backing->extents);

	if (!extents_alloc(&backing->extents, units, first))
		return -ENOSPC;
	backing->record->high_water = backing->extents.high_water;
	backing->record->written_today += bytes;
	return 0;
}

void backing_cancel(struct backing *backing, uint64_t first, size_t units)
{
	backing->record->written_today = minus(backing->record->written_today,
					       counted_bytes(backing, units));
	extents_free(&backing->extents, first, units);
}

void backing_commit(struct backing *backing, size_t units)
{
	backing->stored_units += units;
}

void backing_release(struct backing *backing, uint64_t first, size_t units)
{
	backing->stored_units -= units;
	extents_free(&backing->extents, first, units);
	backing->room_changes++;
	if (backing->state == FULL)
		backing->retry_at = 0;
}

void backing_set_daily_limit(struct backing *backing, uint64_t bytes)
{
	if (atomic_exchange(&backing->daily_limit, bytes) == bytes)
		return;
	backing->room_changes++;
	backing->retry_at = 0;
}

void backing_suspend_daily_limit(struct backing *backing, bool suspended)
{
	backing->limit_is_suspended = suspended;
}

bool backing_is_reachable(struct backing *backing)
{
	return !backing->lost_at;
}

bool backing_is_ready(struct backing *backing)
{
	return monotonic_ns() >= backing->retry_at;
}

uint64_t backing_room(struct backing *backing)
{
	uint64_t room = minus(backing->extents.units, backing->stored_units) *
			PAGE_BYTES;
	uint64_t limit = backing->daily_limit;

	if (!backing_is_ready(backing) || backing->state == FAILING)
		return 0;
	return limit ? MIN(room, minus(limit, backing->record->written_today)) :
		       room;
}

bool backing_is_full(struct backing *backing)
{
	return backing->state == FULL;
}

size_t backing_longest_gap(struct backing *backing, size_t most)
{
	while (most && !extents_has_run(&backing->extents, most))
		most /= 2;
	return most;
}

const char *backing_state_name(struct backing *backing)
{
	return states[load_relaxed(&backing->state)].name;
}

void backing_count(struct backing *backing, struct counters *counters)
{
	counters->backing_size = backing->extents.units * PAGE_BYTES;
	counters->backing_used = backing->stored_units * PAGE_BYTES;
	counters->backing_written = backing->record->written;
	counters->backing_errors = backing->record->errors;
}
