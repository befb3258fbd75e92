// SPDX-License-Identifier: MIT
/*
 * Random changes to a tree. One that does not apply to its file does nothing.
 */
#include "changes.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/xattr.h>

#include "../support/random.h"
#include "picture.h"

#define MOST_WRITTEN (5 * KIB)
#define LARGEST_FILE (32 * KIB)

struct change {
	uint64_t *seed;
	const struct item *item; /* some file of the tree */
	char path[2 * ITEM_PATH_BYTES];
	char other[3 * ITEM_PATH_BYTES]; /* some name, perhaps in use */
};

static void write_data(const char *path, int flags, uint64_t offset,
		       uint64_t *seed)
{
	char bytes[MOST_WRITTEN];
	size_t size =
		8 + random_below(seed,
				 random_below(seed, 2) ? 64 : MOST_WRITTEN - 8);
	int fd = open(path, O_WRONLY | O_NOFOLLOW | O_NONBLOCK | flags, 0644);

	random_fill(seed, bytes, size);
	if (fd < 0)
		return;
	must(pwrite(fd, bytes, size, (off_t)offset) == (ssize_t)size);
	close(fd);
}

static void create(const struct change *c)
{
	write_data(c->other, O_CREAT | O_TRUNC, 0, c->seed);
}

static void make_directory(const struct change *c)
{
	mkdir(c->other, 0755);
}

static void append(const struct change *c)
{
	if (c->item->size < LARGEST_FILE)
		write_data(c->path, 0, c->item->size, c->seed);
}

static void set_time(const char *path, struct timespec time)
{
	utimensat(AT_FDCWD, path, (struct timespec[]){ time, time },
		  AT_SYMLINK_NOFOLLOW);
}

static void overwrite(const struct change *c)
{
	uint64_t size = MIN(c->item->size, LARGEST_FILE);

	write_data(c->path, 0, random_below(c->seed, size), c->seed);
}

/* Only the ctime tells of this one. */
static void overwrite_unseen(const struct change *c)
{
	if (!S_ISREG(c->item->status.st_mode))
		return;
	write_data(c->path, 0, 0, c->seed);
	must(truncate(c->path, (off_t)c->item->size) == 0);
	set_time(c->path, c->item->status.st_mtim);
}

static void resize(const struct change *c)
{
	uint64_t size = random_below(c->seed, 3) ?
				random_below(c->seed, c->item->size) :
				random_below(c->seed, LARGEST_FILE);

	if (S_ISREG(c->item->status.st_mode))
		must(truncate(c->path, (off_t)size) == 0);
}

static void move(const struct change *c)
{
	rename(c->path, c->other);
}

static void exchange(const struct change *c)
{
	renameat2(AT_FDCWD, c->path, AT_FDCWD, c->other, RENAME_EXCHANGE);
}

static void rotate(const struct change *c)
{
	if (rename(c->path, c->other) == 0)
		write_data(c->path, O_CREAT, 0, c->seed);
}

static void copy(const struct change *c)
{
	int fd = S_ISREG(c->item->status.st_mode) ?
			 open(c->other, O_WRONLY | O_CREAT | O_EXCL, 0600) :
			 -1;

	if (fd < 0)
		return;
	must(write(fd, c->item->bytes, c->item->size) ==
	     (ssize_t)c->item->size);
	close(fd);
	if (random_below(c->seed, 2))
		must(truncate(c->path, 0) == 0);
	else if (random_below(c->seed, 2))
		must(unlink(c->path) == 0);
}

static void add_link(const struct change *c)
{
	int result = link(c->path, c->other);

	must(result == 0 || errno == EEXIST || errno == EPERM);
}

static void delete_file(const struct change *c)
{
	remove_tree(c->path);
}

static void make_symlink(const char *path, uint64_t *seed)
{
	char target[32];

	snprintf(target, sizeof(target), "%jx", (uintmax_t)random_next(seed));
	must(symlink(target, path) == 0);
}

static void move_and_leave_link(const struct change *c)
{
	struct stat left;

	if (rename(c->path, c->other) == 0 && lstat(c->path, &left) < 0)
		make_symlink(c->path, c->seed);
}

static void change_type(const struct change *c)
{
	uint64_t type = random_below(c->seed, 4);

	remove_tree(c->path);
	if (type == 0)
		mkdir(c->path, 0700);
	else if (type == 1)
		mkfifo(c->path, 0640);
	else if (type == 2)
		make_symlink(c->path, c->seed);
	else
		write_data(c->path, O_CREAT, 0, c->seed);
}

static void change_mode(const struct change *c)
{
	mode_t mode = S_IRWXU | random_below(c->seed, 0100);

	if (!S_ISLNK(c->item->status.st_mode))
		must(chmod(c->path, mode) == 0);
}

static void change_owner(const struct change *c)
{
	uid_t owner = random_below(c->seed, 100);

	must(lchown(c->path, owner, owner + 1) == 0 || geteuid());
}

static void change_time(const struct change *c)
{
	set_time(c->path,
		 (struct timespec){ (time_t)random_below(c->seed, INT32_MAX),
				    (long)random_below(c->seed, 1000) });
}

static void change_note(const struct change *c)
{
	uint64_t note = random_next(c->seed);

	if (lremovexattr(c->path, "user.note") < 0)
		lsetxattr(c->path, "user.note", &note, sizeof(note), 0);
}

static void apply(const char *root, uint64_t *seed,
		  void (*change)(const struct change *c))
{
	static struct picture picture;
	struct change c = { seed };
	const struct item *directory;

	take_picture(root, &picture);
	do
		directory = &picture.items[random_below(seed, picture.count)];
	while (!S_ISDIR(directory->status.st_mode));
	snprintf(c.other, sizeof(c.other), "%s/%s/%c", root, directory->path,
		 (char)('a' + random_below(seed, 4)));
	if (picture.count == 1) {
		create(&c);
		return;
	}
	c.item = &picture.items[1 + random_below(seed, picture.count - 1)];
	snprintf(c.path, sizeof(c.path), "%s/%s", root, c.item->path);
	change(&c);
}

void populate_tree(const char *root, uint64_t *seed)
{
	static void (*const steps[])(const struct change *c) = {
		create, make_directory, create,	     make_directory,
		create, add_link,	change_type, create,
	};

	for (size_t i = 0; i < ARRAY_SIZE(steps); i++)
		apply(root, seed, steps[i]);
}

void change_tree(const char *root, uint64_t *seed, int count)
{
	static void (*const changes[])(const struct change *c) = {
		create,
		make_directory,
		append,
		append,
		overwrite,
		resize,
		overwrite_unseen,
		move,
		move,
		exchange,
		exchange,
		rotate,
		copy,
		add_link,
		delete_file,
		move_and_leave_link,
		change_type,
		change_mode,
		change_owner,
		change_time,
		change_note,
	};

	while (count--)
		apply(root, seed,
		      changes[random_below(seed, ARRAY_SIZE(changes))]);
}
