// SPDX-License-Identifier: MIT
/* Opening a backing store or adopting one, and closing or leaving it. */
#include <stdlib.h>
#include <string.h>

#include "internal.h"
#include "zsram/file.h"

#define ERASE_BYTES (64 * MIB) /* in one request */

void backing_detach(struct backing *backing)
{
	quarantine_destroy(&backing->quarantine);
	if (backing->owner.liveness_socket >= 0)
		close(backing->owner.liveness_socket);
	if (backing->medium)
		backing->medium->ops->close(backing->medium);
	extents_destroy(&backing->extents, backing->source);
	seal_destroy(backing);
	free(backing);
}

static int acquire(struct backing *backing, struct error *error)
{
	struct medium *medium = backing->medium;
	int err = medium->ops->connect(medium, true, error);

	if (!err)
		err = owner_acquire(&backing->owner, medium, error);
	if (err)
		return err;
	backing->verified = true;
	backing->record->owner_id = backing->owner.id;
	backing->record->grows = backing->owner.grows;
	backing->record->medium_size = medium->size;
	backing->record->day_began = monotonic_ns();
	return 0;
}

static int map_units(struct backing *backing, uint64_t device_size,
		     struct error *error)
{
	/* Allow twice the data's size, for holes in groups. */
	uint64_t size = 2 * device_size + MIB;

	if (!backing->record->grows)
		size = MIN(size,
			   minus(backing->record->medium_size, HEADER_BYTES));
	if (!extents_init(&backing->extents, backing->source,
			  size / PAGE_BYTES))
		return 0;
	if (backing->verified)
		owner_release(&backing->owner, backing->medium);
	return fail(error, ENOMEM, "no memory for its map");
}

static int create(const struct backing_config *config, bool is_new,
		  struct backing **out, struct error *error)
{
	struct backing *backing = calloc(1, sizeof(*backing));
	const char *where = config->where;
	int err;

	if (!backing)
		return fail(error, ENOMEM, "no memory for the backing store");
	backing->source = config->source;
	backing->record = backing->quarantine.record = config->record;
	backing->owner.liveness_socket = -1;
	lock_init(&backing->connection);

	err = is_uri(where) ? medium_for_nbd(where, &backing->medium, error) :
			      medium_for_file(where, &backing->medium, error);
	if (!err && config->encrypts)
		err = seal_prepare(backing, is_new, error);
	if (!err && is_new)
		err = acquire(backing, error);
	if (!err)
		err = map_units(backing, config->device_size, error);
	if (err) {
		error_prefix(error, "backing store %s: ", where);
		backing_detach(backing);
		return err;
	}
	*out = backing;
	return 0;
}

int backing_open(const struct backing_config *config, struct backing **backing,
		 struct error *error)
{
	return create(config, true, backing, error);
}

int backing_prepare(const struct backing_config *config,
		    struct backing **backing, struct error *error)
{
	return create(config, false, backing, error);
}

void backing_forget(struct backing *backing)
{
	extents_clear(&backing->extents);
	backing->stored_units = 0;
}

bool backing_claim(struct backing *backing, uint64_t first, size_t units)
{
	if (!extents_claim(&backing->extents, first, units))
		return false;
	backing_commit(backing, units);
	return true;
}

void backing_adopt(struct backing *backing)
{
	const struct backing_record *record = backing->record;
	struct extents *extents = &backing->extents;
	struct medium *medium = backing->medium;
	struct error error;

	quarantine_inherit(&backing->quarantine, extents);
	/* Units that are free now have still to be erased in the end. */
	extents->high_water = MAX(extents->high_water,
				  MIN(record->high_water, extents->units));
	backing->owner.id = record->owner_id;
	backing->owner.grows = record->grows;
	owner_resume(&backing->owner);

	/* Lock a file or a disk now. A server may take seconds to reach. */
	if (!medium->is_remote && medium->ops->connect(medium, false, &error))
		log_warning("the backing store cannot be taken over: %s",
			    error.text);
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

/* Zero every unit that was ever written in clear. Returns 0 or -errno. */
static int erase(struct backing *backing)
{
	struct medium *medium = backing->medium;
	uint64_t end = HEADER_BYTES + backing->extents.high_water * PAGE_BYTES;
	_Alignas(PAGE_BYTES) char page[PAGE_BYTES];
	int err = 0;

	if (end == HEADER_BYTES && backing->verified)
		return 0;

	/* A read detects a dropped connection, and a second one reconnects. */
	if ((medium->is_remote || !backing->verified) &&
	    backing_transfer_once(backing, page, NULL, 0, 1))
		err = backing_transfer_once(backing, page, NULL, 0, 1);
	/* owner_release() truncates a file that grows. */
	if (backing->owner.grows || backing->ciphers)
		return err;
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

	explicit_bzero(backing->record->key, BACKING_KEY_BYTES);
	if (err && !backing->ciphers)
		log_warning(
			"the backing store still holds the device's data: it cannot be erased (%s)",
			strerror(-err));
	if (backing->verified && !backing->medium->lost)
		owner_release(&backing->owner, backing->medium);
	backing_detach(backing);
}
