// SPDX-License-Identifier: MIT
/* Writing a snapshot to a state file, which appears whole or not at all. */
#include <sys/stat.h>
#include <xxhash.h>

#include "internal.h"
#include "state.h"
#include "zsram/bytes.h"
#include "zsram/file.h"
#include "zsram/replace.h"

/* A group's record and a block's, with room to spare. */
#define MOST_FOR_A_BLOCK (GROUP_MAX_BYTES + 256)

struct saver {
	_Alignas(PAGE_BYTES) char group[GROUP_MAX_BYTES];
	char frame[FRAME_MAX_BYTES];
	char *at;
	struct store *store;
	int fd;
	uint64_t offset, checksum, blocks;
	uint64_t earlier_groups; /* a group.saved_as above this is in this file
				  */
	bool unreadable;	 /* the failure is the backing store's */
};

static void put(struct saver *saver, size_t width, uint64_t value)
{
	put_le(saver->at, width, value);
	saver->at += width;
}

static void put_bytes(struct saver *saver, const void *bytes, size_t size)
{
	memcpy(saver->at, bytes, size);
	saver->at += size;
}

/* Each checksum seeds the next, so no frame can be lost or change places. */
static int write_out(struct saver *saver)
{
	size_t size = saver->at - saver->frame;
	int err;

	saver->checksum =
		XXH3_64bits_withSeed(saver->frame, size, saver->checksum);
	put(saver, FRAME_CHECKSUM_BYTES, saver->checksum);
	size += FRAME_CHECKSUM_BYTES;
	err = write_at(saver->fd, saver->frame, size, saver->offset);
	start_writeout(saver->fd, saver->offset, size);
	saver->offset += size;
	saver->at = saver->frame + FRAME_LENGTH_BYTES;
	return err;
}

static size_t records_bytes(const struct saver *saver)
{
	return saver->at - saver->frame - FRAME_LENGTH_BYTES;
}

static int end_frame(struct saver *saver)
{
	put_le(saver->frame, FRAME_LENGTH_BYTES, records_bytes(saver));
	return write_out(saver);
}

static int put_group(struct saver *saver, struct group *group)
{
	const struct group_format *format = &group->format;

	if (group_load(&saver->store->groups, group, saver->group)) {
		saver->unreadable = true;
		return -EIO;
	}
	put(saver, 1, RECORD_GROUP);
	put(saver, 1, format->choice.codec);
	put(saver, 2, (uint16_t)format->choice.level);
	put(saver, 1, format->filter);
	put(saver, 1, format->count);
	put(saver, 4, format->size);
	for (size_t i = 0; i < format->count; i++)
		put(saver, 4, group_members(group)[i].hash);
	put_bytes(saver, saver->group, format->size);
	group->saved_as = ++saver->store->groups_saved;
	return 0;
}

/* Takes over a pin on the group. */
static int put_cold(struct saver *saver, uint64_t block, struct entry entry)
{
	struct group *group = entry_group(&entry);
	int err = 0;

	if (group->saved_as <= saver->earlier_groups)
		err = put_group(saver, group);
	put(saver, 1, RECORD_COLD);
	put(saver, 4, block);
	put(saver, 4, group->saved_as - saver->earlier_groups - 1);
	put(saver, 1, entry.cold.member);
	group_unpin(&saver->store->groups, group);
	return err;
}

static void put_hot(struct saver *saver, uint64_t block, struct entry entry)
{
	struct zs_mapping mapping;

	put(saver, 1, RECORD_HOT);
	put(saver, 4, block);
	put(saver, 1, entry.hot.codec);
	put(saver, 2, entry.hot.size);
	put_bytes(saver,
		  zs_map(saver->store->pool, entry.hot.handle, ZS_MAP_READ,
			 &mapping),
		  entry.hot.size);
	zs_unmap(&mapping);
}

static void put_same(struct saver *saver, uint64_t block, uint64_t word)
{
	put(saver, 1, RECORD_SAME);
	put(saver, 4, block);
	put_bytes(saver, &word, sizeof(word));
}

static int save_block(struct saver *saver, uint64_t block)
{
	struct cursor cursor;
	struct entry entry;
	int err = 0;

	cursor_open(&cursor, saver->store, block);
	entry = snapshot_entry(&cursor);
	if (entry.kind == ENTRY_SAME)
		put_same(saver, block, entry.word);
	else if (entry.kind == ENTRY_HOT)
		put_hot(saver, block, entry);
	else if (entry.kind == ENTRY_COLD)
		group_pin(&saver->store->groups, entry_group(&entry));
	cursor_close(&cursor);

	if (entry.kind == ENTRY_COLD)
		err = put_cold(saver, block, entry);
	saver->blocks += entry.kind != ENTRY_EMPTY;
	if (!err && records_bytes(saver) + MOST_FOR_A_BLOCK > FRAME_MAX_RECORDS)
		err = end_frame(saver);
	return err;
}

static int save_blocks(struct saver *saver, const struct progress *progress)
{
	uint64_t blocks = store_blocks(saver->store), number = 0;
	int err = 0;

	while (!err &&
	       (number = snapshot_next_leaf(saver->store, number)) != NO_LEAF) {
		uint64_t block = number++ * LEAF_BLOCKS;
		uint64_t end = MIN(block + LEAF_BLOCKS, blocks);

		if (!progress_report(progress, block, blocks))
			err = -ECANCELED;
		while (!err && block < end)
			err = save_block(saver, block++);
	}
	return err;
}

static int save_all(struct saver *saver, const struct progress *progress)
{
	struct store *store = saver->store;
	struct snapshot snapshot;
	int err;

	saver->at = saver->frame;
	put_bytes(saver, STATE_MAGIC, STATE_AT_VERSION);
	put(saver, 4, STATE_VERSION);
	put(saver, 4, BLOCK_BYTES);
	put(saver, 8, store->size);
	err = write_out(saver);
	if (!err)
		err = snapshot_begin(store, &snapshot);
	if (err)
		return err;

	saver->earlier_groups = store->groups_saved;
	err = save_blocks(saver, progress);
	snapshot_end(store);
	if (err || snapshot.spoiled)
		return err ? err : -ENOMEM;

	put(saver, 1, RECORD_END);
	put(saver, 8, saver->blocks);
	return end_frame(saver);
}

static int save_to(struct saver *saver, const char *path,
		   const struct progress *progress, struct error *error)
{
	struct replacement file;
	int err = replace_begin(&file, path, STATE_MAGIC, error);

	if (err)
		return err;
	saver->fd = file.fd;
	lock(&saver->store->save_lock);
	err = save_all(saver, progress);
	unlock(&saver->store->save_lock);
	if (!err)
		return replace_commit(&file, error);

	replace_abort(&file);
	return fail(error, -err, "%s",
		    saver->unreadable ?
			    "a block in the backing store cannot be read" :
			    strerror(-err));
}

int store_save(struct store *store, const char *path,
	       const struct progress *progress, struct error *error)
{
	struct saver *saver = pages_map_resident(store->source, sizeof(*saver));
	int err;

	if (saver) {
		saver->store = store;
		err = save_to(saver, path, progress, error);
		pages_unmap(store->source, saver, sizeof(*saver));
	} else {
		err = fail(error, ENOMEM,
			   "the machine has no memory to work in");
	}
	if (err)
		error_prefix(error, "cannot save to %s: ", path);
	return err;
}

/* Each save replaces the file, so it is known by its place. */
static int find_place(const char *path, uint64_t *id, struct error *error)
{
	struct stat directory = { 0 };
	struct replacement file;
	int err = replace_begin(&file, path, STATE_MAGIC, error);

	if (err) {
		error_prefix(
			error,
			"state file %s could not be saved at the stop: ", path);
		return err;
	}
	fstat(file.directory, &directory);
	*id = XXH3_64bits_withSeed(file.name, strlen(file.name),
				   (uint64_t)directory.st_dev << 40 ^
					   directory.st_ino);
	replace_abort(&file);
	return 0;
}

int state_check_savable(const char *path, struct error *error)
{
	uint64_t unused;

	return find_place(path, &unused, error);
}

int state_lock(const char *path, struct error *error)
{
	uint64_t id;
	int result = find_place(path, &id, error);

	if (result)
		return result;
	result = liveness_socket_open("state", id);
	if (result < 0)
		error_format(error, "state file %s: %s", path,
			     result == -EADDRINUSE ?
				     "it is in use by another zsram" :
				     strerror(-result));
	return result;
}
