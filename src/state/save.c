// SPDX-License-Identifier: MIT
/* Writing a snapshot to a state file, which appears whole or not at all. */
#include "footprint.h"
#include "format.h"
#include "zsram/backing.h"
#include "zsram/file.h"
#include "zsram/replace.h"
#include "zsram/session.h"
#include "zsram/snapshot.h"
#include "zsram/state.h"
#include "zsram/thread.h"

/* An upper bound on one block's records, including its group's. */
#define MAX_BLOCK_RECORD_BYTES (GROUP_MAX_BYTES + 256)

/* In group.saved_as: the group could not be read in that save. */
#define SAVED_AS_LOST ((uint64_t)1 << 63)

/* Spend at most a tenth of the time on an unreachable backing store. */
#define RETRY_SHARE 10

/*
 * The pause before a failed read is retried, and the total allowed. Each
 * successful read takes one pause off the total.
 */
#define PAUSE_MS 10
#define MAX_PAUSED_MS 3000

/*
 * Groups are numbered across all saves, so that no save has to clear the
 * group.saved_as of the last.
 */
static _Atomic uint64_t next_number = 1;

struct saver {
	_Alignas(PAGE_BYTES) char bytes[GROUP_MAX_BYTES]; /* of one record */
	char frame[FRAME_MAX_BYTES];
	char *at;
	struct store *store;
	struct session *session;
	int fd;
	uint64_t offset, checksum;
	uint64_t blocks;
	struct losses losses;
	uint64_t first_number, groups; /* of this file's groups */
	uint64_t retry_at; /* until then, skip written-back groups as lost */
	unsigned int paused_ms;
	unsigned int groups_version; /* the lowest that can hold them */
	struct footprint footprint;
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

static void make_header(const struct saver *saver, unsigned int version,
			char header[STATE_HEADER_BYTES])
{
	memcpy(header, STATE_MAGIC, STATE_AT_VERSION);
	put_le(header + STATE_AT_VERSION, 4, version);
	put_le(header + STATE_AT_BLOCK_BYTES, 4, BLOCK_BYTES);
	put_le(header + STATE_AT_SIZE, 8,
	       store_blocks(saver->store) * BLOCK_BYTES);
	put_le(header + STATE_AT_CHECKSUM, 8,
	       XXH3_64bits(header, STATE_AT_CHECKSUM));
}

static size_t records_bytes(const struct saver *saver)
{
	return saver->at - saver->frame - FRAME_LENGTH_BYTES;
}

/* Each checksum seeds the next, so no frame can be lost or change places. */
static int write_frame(struct saver *saver)
{
	size_t size = saver->at - saver->frame;
	int err;

	put_le(saver->frame, FRAME_LENGTH_BYTES, records_bytes(saver));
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

/*
 * A block that a save skips is lost for good, so retry through a burst of
 * errors.
 */
static bool pause_to_retry(struct saver *saver, struct backing *backing)
{
	if (!backing_is_reachable(backing) || saver->paused_ms >= MAX_PAUSED_MS)
		return false;
	session_end(saver->session);
	sleep_ms(PAUSE_MS);
	session_begin(saver->session);
	saver->paused_ms += PAUSE_MS;
	return true;
}

/*
 * Each read from an unreachable store takes seconds to fail, so few are tried.
 */
static int load_group(struct saver *saver, struct group *group)
{
	struct backing *backing = store_backing(saver->store);
	uint64_t began = monotonic_ns();
	int err;

	if (group->place == GROUP_IN_BACKING && began < saver->retry_at)
		return -EIO;
	do
		err = group_load(saver->session, group, saver->bytes);
	while (err == -EIO && pause_to_retry(saver, backing));
	if (!err)
		saver->paused_ms = minus(saver->paused_ms, PAUSE_MS);
	else if (!backing_is_reachable(backing))
		saver->retry_at =
			began + RETRY_SHARE * (monotonic_ns() - began);
	return err;
}

/* Write the group's record, or mark it as lost, and set group.saved_as. */
static void put_group(struct saver *saver, struct group *group)
{
	const struct group_format *format = &group->format;
	unsigned int version = version_for_group(
		format->choice.codec, format->filter, format->is_deep);
	bool written_back;

	if (load_group(saver, group)) {
		group->saved_as = SAVED_AS_LOST | saver->first_number;
		return;
	}
	written_back = group->place == GROUP_IN_BACKING;
	saver->groups_version = MAX(saver->groups_version, version);
	put(saver, 1, format->is_deep ? RECORD_DEEP : RECORD_GROUP);
	put(saver, 1, format->choice.codec);
	put(saver, 2,
	    (uint16_t)(format->choice.level +
		       (written_back ? LEVEL_WRITTEN_BACK : 0)));
	put(saver, 1, format->filter);
	put(saver, 1, format->count);
	put(saver, 4, format->size);
	for (size_t i = 0; i < format->count; i++)
		put(saver, 4, group_members(group)[i].hash);
	put_bytes(saver, saver->bytes, format->size);
	footprint_add_group(&saver->footprint, format, written_back);
	group->saved_as = saver->first_number + saver->groups++;
}

static void put_lost(struct saver *saver, uint64_t block)
{
	put(saver, 1, RECORD_LOST);
	put(saver, 4, block);
	saver->losses.total++;
}

/* Drops the pin that snapshot_read() took. */
static void put_cold(struct saver *saver, uint64_t block, struct entry entry)
{
	struct group *group = entry_group(&entry);

	session_begin(saver->session);
	if ((group->saved_as & ~SAVED_AS_LOST) < saver->first_number)
		put_group(saver, group);
	if (group->saved_as & SAVED_AS_LOST) {
		put_lost(saver, block);
		saver->losses.unread++;
	} else {
		put(saver, 1, RECORD_COLD);
		put(saver, 4, block);
		put(saver, 4, group->saved_as - saver->first_number);
		put(saver, 1, entry.cold.member);
	}
	group_unpin(saver->store, group);
	session_end(saver->session);
}

static void put_hot(struct saver *saver, uint64_t block, struct entry entry)
{
	put(saver, 1, RECORD_HOT);
	put(saver, 4, block);
	put(saver, 1, entry.hot.codec);
	put(saver, 2, entry.hot.size);
	put_bytes(saver, saver->bytes, entry.hot.size);
	footprint_add_hot(&saver->footprint, entry.hot.size);
}

static void put_same(struct saver *saver, uint64_t block, uint64_t word)
{
	put(saver, 1, RECORD_SAME);
	put(saver, 4, block);
	put_bytes(saver, &word, sizeof(word));
}

static int save_block(struct saver *saver, uint64_t block)
{
	struct entry entry = snapshot_read(saver->session, block, saver->bytes);

	if (entry.kind == ENTRY_LOST)
		put_lost(saver, block);
	else if (entry.kind == ENTRY_SAME)
		put_same(saver, block, entry.word);
	else if (entry.kind == ENTRY_HOT)
		put_hot(saver, block, entry);
	else if (entry.kind == ENTRY_COLD)
		put_cold(saver, block, entry);
	saver->blocks += entry.kind != ENTRY_EMPTY;
	if (saver->losses.unread > saver->losses.most_unread)
		return -ENODATA;
	return records_bytes(saver) + MAX_BLOCK_RECORD_BYTES >
			       FRAME_MAX_RECORDS ?
		       write_frame(saver) :
		       0;
}

static int save_blocks(struct saver *saver, const struct progress *progress)
{
	uint64_t blocks = store_blocks(saver->store), number = 0;
	int err = snapshot_begin(saver->session), end_err;

	if (err)
		return err;
	/*
	 * Take one group number for each block, the most that a save can need.
	 */
	saver->first_number = atomic_fetch_add(&next_number, blocks);
	while (!err && (number = snapshot_next_leaf(saver->session, number)) !=
			       NO_LEAF) {
		uint64_t block = number++ * LEAF_BLOCKS;
		uint64_t end = MIN(block + LEAF_BLOCKS, blocks);

		if (!progress_report(progress, block, blocks))
			err = -ECANCELED;
		while (!err && block < end)
			err = save_block(saver, block++);
	}
	end_err = snapshot_end(saver->session);
	return err ? err : end_err;
}

/*
 * The data can be over mem-limit, if that was lowered, or if blocks moved
 * during the save. The file then records the limit, so that a restore accepts
 * it.
 */
static int save_all(struct saver *saver, const struct progress *progress)
{
	char header[STATE_HEADER_BYTES];
	bool fits;
	int err;

	make_header(saver, 1, header);
	saver->checksum = first_seed(header);
	saver->offset = sizeof(header);
	saver->at = saver->frame + FRAME_LENGTH_BYTES;
	err = save_blocks(saver, progress);
	if (err)
		return err;

	fits = footprint_fits(&saver->footprint, saver->store);
	if (!fits) {
		put(saver, 1, RECORD_MEM_LIMIT);
		put(saver, 8, store_budget(saver->store, BUDGET_LIMIT));
	}
	put(saver, 1, RECORD_END);
	put(saver, 8, saver->blocks);
	err = write_frame(saver);
	make_header(saver,
		    MAX(saver->groups_version,
			fits && !saver->losses.total ? 1U : 2U),
		    header);
	return err ? err : write_at(saver->fd, header, sizeof(header), 0);
}

static int save_to(struct saver *saver, const char *path,
		   const struct progress *progress, struct error *error)
{
	struct replacement file;
	int err = replace_begin(&file, path, STATE_MAGIC, error);

	if (err)
		return err;
	saver->fd = file.fd;
	err = save_all(saver, progress);
	if (!err)
		return replace_commit(&file, error);
	replace_abort(&file);
	return fail(
		error, -err, "%s",
		err == -ENODATA ?
			"the backing store cannot give some blocks back, so the file stays as it was" :
			strerror(-err));
}

int state_save(struct store *store, const char *path,
	       const struct progress *progress, struct losses *losses,
	       struct error *error)
{
	struct page_source *source = store_page_source(store);
	struct saver *saver = pages_map_resident(source, sizeof(*saver));
	int err;

	if (saver && !session_open_internal(store, &saver->session)) {
		saver->store = store;
		saver->losses.most_unread =
			losses ? losses->most_unread : UINT64_MAX;
		err = save_to(saver, path, progress, error);
		if (losses)
			*losses = saver->losses;
		session_close(saver->session);
	} else {
		err = fail(error, ENOMEM,
			   "the machine has no memory to work in");
	}
	pages_unmap(source, saver, sizeof(*saver));
	if (err)
		error_prefix(error, "cannot save to %s: ", path);
	return err;
}
