// SPDX-License-Identifier: MIT
/* The record's file: a header, and entries of one size. */
#include "record.h"

#include <fcntl.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <sys/stat.h>

#include "zsram/file.h"
#include "zsram/replace.h"

#define MAGIC "zsram mirror"
#define VERSION 1

struct header {
	char magic[sizeof(MAGIC) - 1];
	uint32_t version;
	uint64_t seed;
};

static uint64_t offset_of_entry(size_t number)
{
	return sizeof(struct header) + number * sizeof(struct record_entry);
}

static int compare(uint64_t a, uint64_t b)
{
	return (a > b) - (a < b);
}

static int compare_ids(const void *a, const void *b)
{
	return compare(((const struct record_entry *)a)->copy.id,
		       ((const struct record_entry *)b)->copy.id);
}

static int compare_paths(const void *a, const void *b)
{
	return compare(((const struct record_entry *)a)->path_hash,
		       ((const struct record_entry *)b)->path_hash);
}

/* Backwards, since tsearch() keeps the first of equals. */
static int read_entries(struct record *record)
{
	size_t bytes = record->count * sizeof(struct record_entry);
	ssize_t got;

	record->entries = malloc(bytes + 1);
	if (!record->entries)
		return -ENOMEM;
	got = read_at(record->fd, record->entries, bytes, offset_of_entry(0));
	if (got != (ssize_t)bytes)
		return got < 0 ? (int)got : -EIO;
	for (size_t i = record->count; i--;)
		if (!tsearch(&record->entries[i], &record->by_id,
			     compare_ids) ||
		    !tsearch(&record->entries[i], &record->by_path,
			     compare_paths))
			return -ENOMEM;
	return 0;
}

int record_open(struct record *record, const char *path)
{
	struct header header = { 0 };
	struct stat status;
	ssize_t got = 0;

	*record = (struct record){ path, open(path, O_RDWR | O_NOFOLLOW |
							    O_CLOEXEC) };
	if (record->fd < 0 ? errno != ENOENT : fstat(record->fd, &status) < 0)
		return negative_errno(errno);
	if (record->fd >= 0)
		got = read_at(record->fd, &header, sizeof(header), 0);
	if (got < 0)
		return (int)got;
	record->is_new = got != sizeof(header) || header.version != VERSION ||
			 memcmp(header.magic, MAGIC, sizeof(header.magic)) != 0;
	if (record->is_new)
		return getrandom(&record->seed, sizeof(record->seed),
				 GRND_INSECURE) < 0 ?
			       negative_errno(errno) :
			       0;
	record->seed = header.seed;
	record->count = minus(status.st_size, sizeof(header)) /
			sizeof(struct record_entry);
	return read_entries(record);
}

static void keep_entry(void *entry)
{
}

void record_close(struct record *record)
{
	tdestroy(record->by_id, keep_entry);
	tdestroy(record->by_path, keep_entry);
	free(record->entries);
	if (record->fd >= 0)
		close(record->fd);
}

const struct record_entry *record_find(const struct record *record,
				       uint64_t copy_id)
{
	const struct record_entry key = { .copy.id = copy_id };
	const struct record_entry **found =
		tfind(&key, &record->by_id, compare_ids);

	return found ? *found : NULL;
}

const struct record_entry *record_find_path(const struct record *record,
					    uint64_t path_hash)
{
	const struct record_entry key = { .path_hash = path_hash };
	const struct record_entry **found =
		tfind(&key, &record->by_path, compare_paths);

	return found ? *found : NULL;
}

/* The next entry overwrites one that was cut short. */
int record_add(struct record *record, const struct record_entry *entry)
{
	int err = write_at(record->fd, entry, sizeof(*entry),
			   offset_of_entry(record->count));

	record->count += !err;
	return err;
}

int record_replace(struct record *record, const struct record_entry *entries,
		   size_t count)
{
	struct header header = { .version = VERSION, .seed = record->seed };
	struct replacement file;
	struct error unused;
	int err = replace_begin(&file, record->path, "", &unused), fd;

	if (err)
		return err;
	memcpy(header.magic, MAGIC, sizeof(header.magic));
	fd = fcntl(file.fd, F_DUPFD_CLOEXEC, 0);
	err = fd < 0 ? negative_errno(errno) :
		       write_at(fd, &header, sizeof(header), 0);
	if (!err)
		err = write_at(fd, entries, count * sizeof(*entries),
			       offset_of_entry(0));
	if (err)
		replace_abort(&file);
	else
		err = replace_commit(&file, &unused);
	if (record->fd >= 0)
		close(record->fd);
	record->fd = fd;
	record->count = count;
	return err;
}
