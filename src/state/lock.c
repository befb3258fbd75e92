// SPDX-License-Identifier: MIT
/* Checking at startup that the state file can be saved, and locking it. */
#include <sys/stat.h>

#include "format.h"
#include "zsram/file.h"
#include "zsram/replace.h"
#include "zsram/state.h"

/*
 * Each save changes the file's inode, so derive the lock's id from the
 * directory's inode and the file's name.
 */
static int find_id(const char *path, uint64_t *id, struct error *error)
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

	return find_id(path, &unused, error);
}

int state_lock(const char *path, struct error *error)
{
	uint64_t id;
	int result = find_id(path, &id, error);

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
