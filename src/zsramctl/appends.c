// SPDX-License-Identifier: MIT
/*
 * Appending to the files of a mirror that have only grown. rsync --append is no
 * use here: after a read error it rewrites the whole file in place, with zeros.
 */
#include <fcntl.h>
#include <fts.h>
#include <linux/limits.h>
#include <linux/openat2.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/xattr.h>

#include "mirror.h"
#include "zsram/file.h"

#define CHUNK_BYTES (64 * KIB)

/* Whoever can write there must not be able to lead root elsewhere. */
static int open_file(int directory, const char *path, int access,
		     struct stat *status)
{
	struct open_how how = {
		.flags = access | O_NONBLOCK | O_NOATIME | O_CLOEXEC,
		.resolve =
			RESOLVE_BENEATH | RESOLVE_NO_SYMLINKS | RESOLVE_NO_XDEV,
	};
	int fd = (int)syscall(SYS_openat2, directory, path, &how, sizeof(how));

	if (fd < 0 || (fstat(fd, status) == 0 && S_ISREG(status->st_mode) &&
		       status->st_nlink == 1))
		return fd;
	close(fd);
	return -1;
}

static bool starts_with(int whole, int start, uint64_t size)
{
	static char a[CHUNK_BYTES], b[CHUNK_BYTES];

	for (uint64_t at = 0; at < size; at += CHUNK_BYTES) {
		ssize_t part = (ssize_t)MIN(size - at, CHUNK_BYTES);

		if (read_at(whole, a, part, at) != part ||
		    read_at(start, b, part, at) != part ||
		    memcmp(a, b, part) != 0)
			return false;
	}
	return true;
}

void each_file(int directory,
	       void (*visit)(const char *path, const struct stat *status,
			     void *arg),
	       void *arg)
{
	char root[32], *roots[] = { root, NULL };
	size_t length =
		snprintf(root, sizeof(root), "/proc/self/fd/%d/.", directory);
	FTS *walk =
		fts_open(roots, FTS_PHYSICAL | FTS_NOCHDIR | FTS_XDEV, NULL);
	const FTSENT *entry;

	while (walk && (entry = fts_read(walk)))
		if (entry->fts_info == FTS_F)
			visit(entry->fts_path + length + 1, entry->fts_statp,
			      arg);
	if (walk)
		fts_close(walk);
}

/* A file on the disk, and its copy in the covered directory. */
struct pair {
	int source, copy;
	struct stat now, old;
};

/* An append would fill a hole, so a file that gained one is copied whole. */
static bool has_only_grown(const struct pair *pair)
{
	off_t size = pair->old.st_size;

	return size && size < pair->now.st_size &&
	       lseek(pair->source, size, SEEK_HOLE) >= pair->now.st_size &&
	       starts_with(pair->source, pair->copy, size);
}

/* Synced at once: left to syncfs(), ext4 stores the size before the data. */
static int copy_tail(const struct pair *pair)
{
	static char chunk[CHUNK_BYTES];

	for (off_t at = pair->old.st_size; at < pair->now.st_size;) {
		ssize_t got = read_at(
			pair->source, chunk,
			MIN(minus(pair->now.st_size, at), CHUNK_BYTES), at);
		int err = got > 0 ? write_at(pair->copy, chunk, got, at) :
				    (int)got;

		if (err || !got)
			return err;
		at += got;
	}
	return fdatasync(pair->copy) < 0 ? -errno : 0;
}

/* That covers ACLs and security labels too. */
static bool have_same_xattrs(int a, int b)
{
	static char names[XATTR_LIST_MAX], values[2][XATTR_SIZE_MAX];
	ssize_t bytes = flistxattr(a, names, sizeof(names));

	if (MAX(bytes, 0) != MAX(flistxattr(b, NULL, 0), 0))
		return false;
	for (char *name = names; name < names + bytes;
	     name += strlen(name) + 1) {
		ssize_t size = fgetxattr(a, name, values[0], XATTR_SIZE_MAX);

		if (size < 0 ||
		    fgetxattr(b, name, values[1], XATTR_SIZE_MAX) != size ||
		    memcmp(values[0], values[1], size) != 0)
			return false;
	}
	return true;
}

static bool have_same_attributes(const struct pair *pair)
{
	return pair->now.st_mode == pair->old.st_mode &&
	       pair->now.st_uid == pair->old.st_uid &&
	       pair->now.st_gid == pair->old.st_gid &&
	       have_same_xattrs(pair->source, pair->copy);
}

/* Returns 1 if the copy needs nothing more, 0 if it does, or -errno. */
static int append(const struct pair *pair)
{
	const struct timespec times[] = { { 0, UTIME_OMIT },
					  pair->now.st_mtim };
	int err = copy_tail(pair);

	/* The source may have been rewritten meanwhile. */
	if (err || !starts_with(pair->source, pair->copy, pair->now.st_size))
		return ftruncate(pair->copy, pair->old.st_size) < 0 ? -errno :
								      err;
	if (futimens(pair->copy, times) < 0)
		return -errno;
	return have_same_attributes(pair);
}

struct appending {
	const struct trees *trees;
	FILE *finished;
	enum status status;
};

static void append_if_grown(const char *path, const struct stat *status,
			    void *arg)
{
	struct appending *appending = arg;
	const struct trees *trees = appending->trees;
	struct pair pair;
	int result = 0;

	if (appending->status)
		return;
	pair.source = open_file(trees->disk, path, O_RDONLY, &pair.now);
	pair.copy = open_file(trees->covered, path, O_RDWR, &pair.old);
	if (pair.source >= 0 && pair.copy >= 0 && has_only_grown(&pair))
		result = append(&pair);
	if (result < 0)
		appending->status = print_error("cannot append to %s: %s", path,
						strerror(-result));
	/* rsync would take some characters of a name for a pattern. */
	if (result > 0 && !strpbrk(path, "*?[\\"))
		fprintf(appending->finished, "/%s%c", path, '\0');
	if (pair.source >= 0)
		close(pair.source);
	if (pair.copy >= 0)
		close(pair.copy);
}

enum status append_to_grown_files(const struct trees *trees, FILE *finished)
{
	struct appending appending = { trees, finished, DONE };

	each_file(trees->disk, append_if_grown, &appending);
	return appending.status;
}
