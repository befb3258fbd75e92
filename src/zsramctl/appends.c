// SPDX-License-Identifier: MIT
/*
 * Finding the files of a mirror that have only grown. rsync can append to
 * those, but it cannot tell them from files that were replaced by longer ones
 * without then rewriting those in place, which a power cut would leave half
 * done.
 */
#include <fcntl.h>
#include <fts.h>
#include <linux/openat2.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>

#include "mirror.h"
#include "zsram/file.h"

#define CHUNK_BYTES (64 * KIB)

/* Whoever can write there must not be able to lead root elsewhere. */
static int open_file(int directory, const char *path, struct stat *status)
{
	struct open_how how = {
		.flags = O_RDONLY | O_NONBLOCK | O_NOATIME | O_CLOEXEC,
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

/*
 * Is the covered file the start of the disk's? For `can_append` there must be
 * more, with no hole in it: given --sparse, rsync --append zeroes the old part.
 */
static bool is_continued(const struct trees *trees, const char *path,
			 bool can_append)
{
	struct stat now, old;
	int whole = open_file(trees->disk, path, &now);
	int start = open_file(trees->covered, path, &old);
	bool is = whole >= 0 && start >= 0 && old.st_size &&
		  (!can_append ||
		   lseek(whole, old.st_size, SEEK_HOLE) >= now.st_size) &&
		  starts_with(whole, start, old.st_size);

	if (whole >= 0)
		close(whole);
	if (start >= 0)
		close(start);
	return is;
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

struct listing {
	const struct trees *trees;
	FILE *list;
};

/* rsync would take some characters of a name for a pattern. */
static void list_if_grown(const char *path, const struct stat *status,
			  void *arg)
{
	const struct listing *listing = arg;

	if (!strpbrk(path, "*?[\\") && is_continued(listing->trees, path, true))
		fprintf(listing->list, "/%s%c", path, '\0');
}

void list_grown_files(const struct trees *trees, FILE *list)
{
	each_file(trees->disk, list_if_grown, &(struct listing){ trees, list });
}

void keep_appended_files(const struct trees *trees, FILE *grown, FILE *kept)
{
	char *path = NULL;
	size_t room = 0;

	rewind(grown);
	while (getdelim(&path, &room, '\0', grown) > 0) {
		struct stat status;
		int fd;

		if (is_continued(trees, path + 1, false)) {
			fprintf(kept, "%s%c", path, '\0');
			continue;
		}
		/*
		 * It was replaced meanwhile. Another time makes rsync copy it
		 * whole.
		 */
		fd = open_file(trees->covered, path + 1, &status);
		if (fd >= 0) {
			futimens(fd, (struct timespec[]){ { 0, UTIME_OMIT },
							  { 0 } });
			close(fd);
		}
	}
	free(path);
}
