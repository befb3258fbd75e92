// SPDX-License-Identifier: MIT
/* Reading a state file into an empty store. Nothing in the file is trusted. */
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#include "internal.h"
#include "state.h"
#include "zsram/bytes.h"
#include "zsram/file.h"

struct loader {
	struct store *store;
	struct error *error;
	int fd;
	uint64_t offset, checksum, size;

	char *frame;
	const char *at, *end;
	bool overrun; /* a record ran past its frame */

	struct group **groups; /* pinned */
	size_t group_count, group_room;
	uint64_t blocks, next_block;
};

static int corrupt(struct loader *loader, const char *how)
{
	return fail(loader->error, EBADMSG,
		    "it is corrupt: %s, before byte %" PRIu64, how,
		    loader->offset);
}

static int read_next(struct loader *loader, void *data, size_t size)
{
	ssize_t got = read_at(loader->fd, data, size, loader->offset);

	if (got < 0)
		return fail(loader->error, (int)-got, "%s",
			    strerror((int)-got));
	loader->offset += got;
	if ((size_t)got < size)
		return fail(loader->error, EBADMSG,
			    "it is truncated: it ends at byte %" PRIu64,
			    loader->offset);
	return 0;
}

static bool checksum_holds(struct loader *loader, const char *bytes,
			   size_t size)
{
	loader->checksum = XXH3_64bits_withSeed(bytes, size, loader->checksum);
	return loader->checksum == get_le(bytes + size, FRAME_CHECKSUM_BYTES);
}

static int read_header(struct loader *loader)
{
	char header[STATE_HEADER_BYTES] = { 0 };
	int err = read_next(loader, header, sizeof(header));
	uint64_t version = get_le(header + STATE_AT_VERSION, 4);

	if (memcmp(header, STATE_MAGIC,
		   MIN(loader->offset, STATE_AT_VERSION)) != 0)
		return fail(loader->error, EBADMSG,
			    "it is not a zsram state file");
	if (err)
		return err;
	if (version > STATE_VERSION)
		return fail(loader->error, EPROTO,
			    "it has format version %" PRIu64
			    ", newer than this zsram's %d: upgrade zsram",
			    version, STATE_VERSION);
	loader->size = get_le(header + STATE_AT_SIZE, 8);
	if (!checksum_holds(loader, header, STATE_AT_CHECKSUM) || !version ||
	    get_le(header + STATE_AT_BLOCK_BYTES, 4) != BLOCK_BYTES ||
	    !loader->size || loader->size % BLOCK_BYTES ||
	    loader->size > STORE_MAX_SIZE)
		return corrupt(loader, "a bad header");
	return 0;
}

static int read_frame(struct loader *loader)
{
	char *records = loader->frame + FRAME_LENGTH_BYTES;
	int err = read_next(loader, loader->frame, FRAME_LENGTH_BYTES);
	size_t length;

	if (err)
		return err;
	length = get_le(loader->frame, FRAME_LENGTH_BYTES);
	if (!length || length > FRAME_MAX_RECORDS)
		return corrupt(loader, "a frame of impossible length");
	err = read_next(loader, records, length + FRAME_CHECKSUM_BYTES);
	if (err)
		return err;
	if (!checksum_holds(loader, loader->frame, FRAME_LENGTH_BYTES + length))
		return corrupt(loader, "a wrong checksum");
	loader->at = records;
	loader->end = records + length;
	return 0;
}

/* After an overrun the bytes are arbitrary, but safe to read as a number. */
static const char *take_bytes(struct loader *loader, size_t size)
{
	const char *bytes = loader->at;

	if (size > (size_t)(loader->end - loader->at))
		loader->overrun = true;
	else
		loader->at += size;
	return bytes;
}

static uint64_t take(struct loader *loader, size_t width)
{
	return get_le(take_bytes(loader, width), width);
}

/* Returns true, to try again, if a failed allocation has led to more room. */
static bool retry(struct loader *loader, int err)
{
	if (err && make_room(loader->store, true, NULL))
		return true;
	if (err == -ENOSPC)
		error_format(
			loader->error,
			"it is too large for mem-limit: raise the limit, or add a backing store");
	else if (err)
		error_format(loader->error, "the machine has no memory for it");
	return false;
}

/* Takes over what the entry holds. */
static int install(struct loader *loader, uint64_t block, struct entry entry)
{
	struct cursor cursor;
	int err;

	if (loader->overrun || block < loader->next_block ||
	    block >= loader->size / BLOCK_BYTES) {
		entry_release(loader->store, entry);
		return corrupt(loader, "a block out of place");
	}
	do
		err = cursor_create(&cursor, loader->store, block);
	while (retry(loader, err));
	if (err) {
		entry_release(loader->store, entry);
		return err;
	}
	entry.stamp = store_now(loader->store);
	if (entry.kind == ENTRY_COLD)
		group_touch(entry_group(&entry), entry.stamp);
	cursor_change(&cursor, entry);
	cursor_close(&cursor);
	loader->next_block = block + 1;
	loader->blocks++;
	return 0;
}

static int load_same(struct loader *loader)
{
	uint64_t block = take(loader, 4), word;

	memcpy(&word, take_bytes(loader, sizeof(word)), sizeof(word));
	return install(loader, block,
		       (struct entry){ .word = word, .kind = ENTRY_SAME });
}

static int load_hot(struct loader *loader)
{
	struct store *store = loader->store;
	uint64_t block = take(loader, 4);
	uint64_t codec = take(loader, 1);
	size_t size = take(loader, 2);
	const char *bytes = take_bytes(loader, size);
	struct entry entry;
	int err;

	if (loader->overrun || codec >= CODEC_COUNT || !size ||
	    size > BLOCK_BYTES || (codec == CODEC_RAW && size != BLOCK_BYTES))
		return corrupt(loader, "an impossible block");
	do
		err = entry_from_object(store, codec, bytes, size,
					store->limit_pages, &entry);
	while (retry(loader, err));
	return err ? err : install(loader, block, entry);
}

static bool is_possible(const struct group_format *format)
{
	size_t plain_bytes = format->count * BLOCK_BYTES;

	if (format->choice.codec == CODEC_RAW &&
	    (format->size != plain_bytes || format->filter != FILTER_NONE))
		return false;
	return format->choice.codec < CODEC_COUNT &&
	       format->filter < FILTER_COUNT &&
	       format->count <= GROUP_MAX_BLOCKS && format->size &&
	       format->size <= plain_bytes;
}

static int grow_groups(struct loader *loader)
{
	size_t room = loader->group_room * 2 + 64;
	struct group **groups =
		reallocarray(loader->groups, room, sizeof(void *));

	if (!groups)
		return fail(loader->error, ENOMEM,
			    "the machine has no memory for it");
	loader->groups = groups;
	loader->group_room = room;
	return 0;
}

static int load_group(struct loader *loader)
{
	struct store *store = loader->store;
	uint32_t hashes[GROUP_MAX_BLOCKS];
	struct group_format format;
	const char *bytes;
	int err;

	format.choice.codec = (int16_t)take(loader, 1);
	format.choice.level = (int16_t)take(loader, 2);
	format.filter = take(loader, 1);
	format.count = take(loader, 1);
	format.size = take(loader, 4);
	if (!is_possible(&format))
		return corrupt(loader, "an impossible group");
	for (size_t i = 0; i < format.count; i++)
		hashes[i] = take(loader, 4);
	bytes = take_bytes(loader, format.size);
	if (loader->overrun)
		return corrupt(loader, "an impossible group");
	if (loader->group_count == loader->group_room && grow_groups(loader))
		return -ENOMEM;

	do
		err = group_create(&store->groups, &format, hashes, bytes,
				   store->limit_pages,
				   &loader->groups[loader->group_count]);
	while (retry(loader, err));
	loader->group_count += !err;
	return err;
}

/* A snapshot can hold more users of a member than one copy of it may have. */
static int clone_group(struct loader *loader, struct group **group)
{
	struct store *store = loader->store;
	char *bytes = aligned_alloc(PAGE_BYTES, GROUP_MAX_BYTES);
	uint32_t hashes[GROUP_MAX_BLOCKS];
	struct group *old = *group;
	int err = bytes ? group_load(&store->groups, old, bytes) : -ENOMEM;

	for (size_t i = 0; i < old->format.count; i++)
		hashes[i] = group_members(old)[i].hash;
	if (!err)
		err = group_create(&store->groups, &old->format, hashes, bytes,
				   UINT64_MAX, group);
	free(bytes);
	if (err)
		return fail(loader->error, -err, "%s", strerror(-err));
	group_unpin(&store->groups, old);
	return 0;
}

static int load_cold(struct loader *loader)
{
	uint64_t block = take(loader, 4);
	uint64_t number = take(loader, 4);
	uint64_t member = take(loader, 1);
	int err = 0;

	if (number >= loader->group_count ||
	    member >= loader->groups[number]->format.count)
		return corrupt(loader, "a block with no group");
	while (!err && !group_ref(&loader->store->groups,
				  loader->groups[number], member))
		err = clone_group(loader, &loader->groups[number]);
	if (err)
		return err;
	return install(loader, block,
		       cold_entry(loader->groups[number], member, 0));
}

static int load_end(struct loader *loader)
{
	char more;

	if (take(loader, 8) != loader->blocks || loader->overrun)
		return corrupt(loader, "a wrong count of blocks");
	if (loader->at != loader->end ||
	    read_at(loader->fd, &more, 1, loader->offset))
		return corrupt(loader, "an end with data after it");
	return 0;
}

static int load_records(struct loader *loader)
{
	int err = 0;

	while (!err) {
		if (loader->at == loader->end) {
			err = read_frame(loader);
			continue;
		}
		switch (take(loader, 1)) {
		case RECORD_SAME:
			err = load_same(loader);
			break;
		case RECORD_HOT:
			err = load_hot(loader);
			break;
		case RECORD_GROUP:
			err = load_group(loader);
			break;
		case RECORD_COLD:
			err = load_cold(loader);
			break;
		case RECORD_END:
			return load_end(loader);
		default:
			err = corrupt(loader, "an unknown record");
		}
	}
	return err;
}

static int load_store(struct loader *loader)
{
	struct store *store = loader->store;
	int err;

	if (loader->size > store->size)
		return fail(loader->error, EFBIG,
			    "it is too large for size=%" PRIu64
			    ": it holds a device of %" PRIu64
			    " bytes; leave size out, or raise it",
			    store->size, loader->size);
	loader->frame = pages_map_resident(store->source, FRAME_MAX_BYTES);
	if (!loader->frame)
		return fail(loader->error, ENOMEM,
			    "the machine has no memory for it");

	err = load_records(loader);
	for (size_t i = 0; loader->groups && i < loader->group_count; i++)
		group_unpin(&store->groups, loader->groups[i]);
	free(loader->groups);
	pages_unmap(store->source, loader->frame, FRAME_MAX_BYTES);
	background_nudge(store);
	return err;
}

/* Read the header, and the rest too if the loader has a store. */
static int load(struct loader *loader, const char *path)
{
	struct stat status;
	int err;

	loader->fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
	if (loader->fd < 0 || fstat(loader->fd, &status) < 0)
		err = fail(loader->error, errno, "%m");
	else if (!S_ISREG(status.st_mode))
		err = fail(loader->error, EINVAL, "it is not a regular file");
	else
		err = read_header(loader);
	if (!err && loader->store)
		err = load_store(loader);

	if (loader->fd >= 0)
		close(loader->fd);
	if (err)
		error_prefix(loader->error, "state file %s: ", path);
	return err;
}

int state_size(const char *path, uint64_t *size, struct error *error)
{
	struct loader loader = { .error = error };
	int err = load(&loader, path);

	*size = loader.size;
	return err;
}

int store_restore(struct store *store, const char *path, struct error *error)
{
	struct loader loader = { .store = store, .error = error };

	return load(&loader, path);
}
