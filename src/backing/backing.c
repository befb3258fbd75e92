// SPDX-License-Identifier: MIT
/*
 * A failing backing store never loses a block that is in RAM: a failed write is
 * reported, and retried later. Only a read of a written-back block waits for
 * the store to recover, since for swap a read error kills a process.
 */
#include "zsram/backing.h"

#include <stdlib.h>
#include <string.h>

#include "extents.h"
#include "medium.h"
#include "quarantine.h"
#include "zsram/file.h"
#include "zsram/lock.h"
#include "zsram/log.h"
#include "zsram/thread.h"

#define ATTEMPTS 4
#define FIRST_RETRY_NS (10 * NS_PER_MS)
#define RETRY_NS NS_PER_SECOND
#define GRACE_NS (3 * NS_PER_SECOND)   /* writers retry for this long */
#define FORGET_NS (60 * NS_PER_SECOND) /* older failures are forgotten */
#define ERASE_BYTES (64 * MIB)	       /* in one request */
#define SLOW_NS NS_PER_SECOND
#define RESTART_NS (5 * NS_PER_SECOND) /* reads wait this long to reconnect */
#define DAY_NS (86400 * NS_PER_SECOND)

enum state {
	OK,
	SLOW,
	FULL,
	LIMITED,
	FAILING,
	STATES
};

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

struct backing {
	struct medium *medium;
	struct page_source *source;
	struct owner owner;
	struct extents extents;
	struct quarantine quarantine;
	pthread_mutex_t connection; /* if the medium has one */
	bool verified;		    /* our header was found after connecting */

	_Atomic enum state state;
	atomic_int cause;
	_Atomic uint64_t retry_at, lost_at;
	struct log_limit logged[STATES];

	_Atomic uint64_t daily_limit, stored_units, written, errors;
	_Atomic uint64_t room_changes; /* counts releases and limit changes */

	/* Only the thread that writes back changes these. */
	uint64_t day_began;
	_Atomic uint64_t written_today; /* any thread may read it */
	uint64_t room_changes_seen;	/* by the last allocation */
	bool limit_is_suspended;
	uint64_t failing_since, failed_at; /* of writes; 0 if the last worked */
	int timed_out_socket;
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
	backing->errors++;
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
	int err;

	if (!medium->lost && backing->verified)
		return 0;
	err = medium->ops->reconnect(medium);
	if (!err)
		err = owner_verify(&backing->owner, medium);
	backing->verified = !err;
	/*
	 * To our callers, -ETIMEDOUT would mean that their transfer was sent.
	 */
	return err == -ETIMEDOUT ? -EHOSTDOWN : err;
}

/* Read into `in`, or write `out`. Unit 0 is the one after the header. */
static int transfer_once(struct backing *backing, void *in, const void *out,
			 uint64_t first, size_t units)
{
	struct medium *medium = backing->medium;
	uint64_t offset = HEADER_BYTES + first * PAGE_BYTES;
	size_t size = units * PAGE_BYTES;
	int err = 0;

	if (medium->ops->reconnect) {
		lock(&backing->connection);
		err = reconnect(backing);
	}
	if (!err)
		err = out ? medium->ops->write(medium, out, size, offset,
					       &backing->timed_out_socket) :
			    medium->ops->read(medium, in, size, offset);
	if (medium->ops->reconnect) {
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
		err = transfer_once(backing, in, out, first, units);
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
	err = transfer(backing, NULL, data, first, units);
	if (!err) {
		backing->written += units * PAGE_BYTES;
		backing->failing_since = 0;
		backing->retry_at = 0;
		return 0;
	}
	if (err == -ETIMEDOUT)
		quarantine_add(&backing->quarantine, backing->timed_out_socket,
			       first, units);
	else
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
	if (now - backing->day_began >= DAY_NS) {
		backing->day_began = now;
		backing->written_today = 0;
	}
	if (limit && bytes && backing->written_today + bytes > limit)
		return -EDQUOT;
	quarantine_reap(&backing->quarantine, &backing->extents);

	if (!extents_alloc(&backing->extents, units, first))
		return -ENOSPC;
	backing->written_today += bytes;
	return 0;
}

void backing_cancel(struct backing *backing, uint64_t first, size_t units)
{
	backing->written_today =
		minus(backing->written_today, counted_bytes(backing, units));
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
	return limit ? MIN(room, minus(limit, backing->written_today)) : room;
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
	counters->backing_written = backing->written;
	counters->backing_errors = backing->errors;
}

static int take_medium(struct backing *backing, uint64_t device_size,
		       struct error *error)
{
	/* Allow twice the data's size, for holes in groups. */
	uint64_t size = 2 * device_size + MIB;
	int err = owner_acquire(&backing->owner, backing->medium, error);

	if (err)
		return err;
	if (!backing->owner.grows)
		size = MIN(size, backing->medium->size - HEADER_BYTES);
	if (extents_init(&backing->extents, backing->source,
			 size / PAGE_BYTES)) {
		owner_release(&backing->owner, backing->medium);
		return fail(error, ENOMEM, "no memory for its map");
	}
	return 0;
}

int backing_open(const char *where, uint64_t device_size,
		 struct page_source *source, struct backing **out,
		 struct error *error)
{
	struct backing *backing = calloc(1, sizeof(*backing));
	int err;

	if (!backing)
		return fail(error, ENOMEM, "no memory for the backing store");
	backing->source = source;
	backing->verified = true;
	backing->day_began = monotonic_ns();
	lock_init(&backing->connection);

	err = is_uri(where) ? medium_open_nbd(where, &backing->medium, error) :
			      medium_open_file(where, &backing->medium, error);
	if (!err) {
		err = take_medium(backing, device_size, error);
		if (err)
			backing->medium->ops->close(backing->medium);
	}
	if (err) {
		error_prefix(error, "backing store %s: ", where);
		free(backing);
		return err;
	}
	*out = backing;
	return 0;
}

static int write_zeroes(struct backing *backing, size_t size, uint64_t offset)
{
	struct medium *medium = backing->medium;
	void *zeroes = pages_map(backing->source, MIB);
	int err = zeroes ? 0 : -ENOMEM;

	for (size_t at = 0; !err && at < size; at += MIB)
		err = medium->ops->write(medium, zeroes, MIN(size - at, MIB),
					 offset + at, NULL);
	pages_unmap(backing->source, zeroes, MIB);
	return err;
}

/* Zero every unit that was ever written. Returns 0 or -errno. */
static int erase(struct backing *backing)
{
	struct medium *medium = backing->medium;
	uint64_t end = HEADER_BYTES + backing->extents.high_water * PAGE_BYTES;
	char page[PAGE_BYTES];
	int err = 0;

	if (backing->owner.grows || end == HEADER_BYTES)
		return 0; /* owner_release() truncates a file that grows */

	/* A read detects a dropped connection, and a second one reconnects. */
	if (medium->ops->reconnect && transfer_once(backing, page, NULL, 0, 1))
		err = transfer_once(backing, page, NULL, 0, 1);
	for (uint64_t at = HEADER_BYTES; !err && at < end; at += ERASE_BYTES) {
		size_t size = MIN(end - at, ERASE_BYTES);

		err = medium->ops->zero(medium, size, at);
		if (err && !medium->lost)
			err = write_zeroes(backing, size, at);
	}
	return err;
}

void backing_close(struct backing *backing)
{
	int err = erase(backing);

	if (err)
		log_warning(
			"the backing store still holds the device's data: it cannot be erased (%s)",
			strerror(-err));
	quarantine_destroy(&backing->quarantine);
	backing->medium->lost |= !backing->verified;
	owner_release(&backing->owner, backing->medium);
	backing->medium->ops->close(backing->medium);
	extents_destroy(&backing->extents, backing->source);
	free(backing);
}
