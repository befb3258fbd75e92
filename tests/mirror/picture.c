// SPDX-License-Identifier: MIT
#include "picture.h"

#include <dirent.h>
#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/xattr.h>

void check_call(bool holds, const char *text, const char *file, int line)
{
	if (holds)
		return;
	fprintf(stderr, "%s:%d: %s: %m\n", file, line, text);
	abort();
}

/* A file system may give a deleted file's number to the next. */
static uint64_t id_of(const char *path, const struct stat *status)
{
	struct statx file;

	must(statx(AT_FDCWD, path, AT_SYMLINK_NOFOLLOW, STATX_BTIME, &file) ==
	     0);
	return status->st_ino ^ (uint64_t)file.stx_btime.tv_nsec << 32;
}

static void read_item(const char *path, struct item *item)
{
	ssize_t size = 0;

	must(lstat(path, &item->status) == 0);
	item->id = id_of(path, &item->status);
	memset(item->note, 0, sizeof(item->note));
	lgetxattr(path, "user.note", item->note, sizeof(item->note));
	if (S_ISLNK(item->status.st_mode)) {
		size = readlink(path, item->bytes, MOST_BYTES);
	} else if (S_ISREG(item->status.st_mode)) {
		int fd = open(path, O_RDONLY);

		size = read(fd, item->bytes, MOST_BYTES);
		must(size == item->status.st_size);
		close(fd);
	}
	must(size >= 0);
	item->size = size;
}

static void add_item(const char *root, const char *below,
		     struct picture *picture)
{
	struct item *item = &picture->items[picture->count];
	char path[2 * ITEM_PATH_BYTES];
	struct dirent **entries;
	int count;

	must(picture->count++ < MOST_ITEMS && strlen(below) < ITEM_PATH_BYTES);
	snprintf(item->path, sizeof(item->path), "%.255s", below);
	snprintf(path, sizeof(path), "%s/%s", root, item->path);
	read_item(path, item);
	if (!S_ISDIR(item->status.st_mode))
		return;
	count = scandir(path, &entries, NULL, alphasort);
	must(count >= 0);
	for (int i = 0; i < count; i++) {
		const char *name = entries[i]->d_name;

		snprintf(path, sizeof(path), "%s/%s", item->path, name);
		if (strcmp(name, ".") != 0 && strcmp(name, "..") != 0)
			add_item(root, path, picture);
		free(entries[i]);
	}
	free(entries);
}

void take_picture(const char *root, struct picture *picture)
{
	picture->count = 0;
	add_item(root, ".", picture);
}

const struct item *find_item(const struct picture *picture, const char *path)
{
	for_each_item(item, picture)
		if (!strcmp(item->path, path))
			return item;
	return NULL;
}

static size_t first_link(const struct picture *picture, const struct item *item)
{
	size_t place = 0;

	while (picture->items[place].id != item->id)
		place++;
	return place;
}

static bool are_equal(const struct item *a, const struct item *b)
{
	const struct stat *x = &a->status, *y = &b->status;

	return !strcmp(a->path, b->path) && x->st_mode == y->st_mode &&
	       x->st_uid == y->st_uid && x->st_gid == y->st_gid &&
	       x->st_mtim.tv_sec == y->st_mtim.tv_sec &&
	       x->st_mtim.tv_nsec == y->st_mtim.tv_nsec &&
	       !memcmp(a->note, b->note, sizeof(a->note)) &&
	       a->size == b->size && !memcmp(a->bytes, b->bytes, a->size);
}

const char *find_difference(const struct picture *a, const struct picture *b)
{
	size_t shared = MIN(a->count, b->count);

	/*
	 * The root's time differs whenever anything is amiss, so it comes last.
	 */
	for (size_t i = 1; i < shared; i++)
		if (!are_equal(&a->items[i], &b->items[i]) ||
		    first_link(a, &a->items[i]) != first_link(b, &b->items[i]))
			return b->items[i].path;
	if (a->count != b->count)
		return (a->count > b->count ? a : b)->items[shared].path;
	return are_equal(a->items, b->items) ? NULL : ".";
}

static int remove_item(const char *path, const struct stat *status, int kind,
		       struct FTW *walk)
{
	return remove(path);
}

void remove_tree(const char *root)
{
	nftw(root, remove_item, 16, FTW_DEPTH | FTW_PHYS);
}
