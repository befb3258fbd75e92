// SPDX-License-Identifier: MIT
/* Listing a tree, and opening its files. */
#include "tree.h"

#include <dirent.h>
#include <linux/fs.h>
#include <linux/openat2.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/sysmacros.h>

#include "zsram/text.h"

static int64_t in_ns(struct statx_timestamp time)
{
	return (int64_t)((uint64_t)time.tv_sec * NS_PER_SECOND + time.tv_nsec);
}

/*
 * A file handle holds the inode's generation. Where the file system has no
 * handles, the time of birth has to tell a file from the last of its number.
 */
static int identify(int directory, const char *text, const struct statx *file,
		    uint64_t *id)
{
	union {
		struct file_handle handle;
		char bytes[sizeof(struct file_handle) + MAX_HANDLE_SZ];
	} found = { .handle.handle_bytes = MAX_HANDLE_SZ };
	int64_t birth =
		file->stx_mask & STATX_BTIME ? in_ns(file->stx_btime) : 0;
	int mount_id;

	if (name_to_handle_at(directory, text, &found.handle, &mount_id,
			      AT_EMPTY_PATH) == 0)
		*id = XXH3_64bits_withSeed(found.handle.f_handle,
					   found.handle.handle_bytes,
					   file->stx_ino);
	else if (errno == EOPNOTSUPP || errno == ENOSYS || errno == EPERM)
		*id = XXH3_64bits_withSeed(&birth, sizeof(birth),
					   file->stx_ino);
	else
		return negative_errno(errno);
	return 0;
}

int read_status(int directory, const char *text, struct status *status)
{
	struct statx file;
	uint64_t has;

	if (statx(directory, text, AT_EMPTY_PATH | AT_SYMLINK_NOFOLLOW,
		  STATX_BASIC_STATS | STATX_BTIME, &file) < 0)
		return negative_errno(errno);
	/* Other types can inherit flags, but nothing can change theirs. */
	has = S_ISREG(file.stx_mode) || S_ISDIR(file.stx_mode) ?
		      file.stx_attributes :
		      0;
	*status = (struct status){
		.ino = file.stx_ino,
		.size = S_ISREG(file.stx_mode) ? file.stx_size : 0,
		.allocated = file.stx_blocks * S_BLKSIZE,
		.device = makedev(file.stx_dev_major, file.stx_dev_minor),
		.rdev = makedev(file.stx_rdev_major, file.stx_rdev_minor),
		.mtime = { file.stx_mtime.tv_sec, file.stx_mtime.tv_nsec },
		.ctime = in_ns(file.stx_ctime),
		.uid = file.stx_uid,
		.gid = file.stx_gid,
		.mode = file.stx_mode,
		.links = file.stx_nlink,
		.flags = (has & STATX_ATTR_APPEND ? FS_APPEND_FL : 0) |
			 (has & STATX_ATTR_IMMUTABLE ? FS_IMMUTABLE_FL : 0) |
			 (has & STATX_ATTR_NODUMP ? FS_NODUMP_FL : 0),
	};
	return identify(directory, text, &file, &status->id);
}

int path_of(const struct name *name, char path[PATH_MAX])
{
	char *at = path + PATH_MAX - 1;

	*at = '\0';
	for (; name->parent; name = name->parent) {
		size_t length = strlen(name->text);

		if ((size_t)(at - path) <= length + 1)
			break;
		if (*at)
			*--at = '/';
		at -= length;
		memcpy(at, name->text, length);
	}
	if (!*at)
		*--at = '.';
	memmove(path, at, strlen(at) + 1);
	return name->parent ? -ENAMETOOLONG : 0;
}

int open_path(int root_fd, const struct name *name, int flags)
{
	struct open_how how = {
		.flags = flags | O_NOFOLLOW | O_CLOEXEC |
			 (flags & O_PATH ? 0 : O_NONBLOCK | O_NOCTTY),
		.resolve =
			RESOLVE_BENEATH | RESOLVE_NO_SYMLINKS | RESOLVE_NO_XDEV,
	};
	char path[PATH_MAX];
	int err = path_of(name, path);

	return err ? err :
		     or_errno(syscall(SYS_openat2, root_fd, path, &how,
				      sizeof(how)));
}

const struct name *first_name(const struct inode *inode)
{
	const struct name *name = inode->names;

	while (name && name->is_removed)
		name = name->next_of_inode;
	return name;
}

int open_inode(const struct tree *tree, const struct inode *inode, int flags)
{
	const struct name *name = first_name(inode);
	int fd = name ? open_path(tree->root_fd, name, flags) : -ENOENT, err;
	struct stat found;

	if (fd < 0)
		return fd;
	err = or_errno(fstat(fd, &found));
	if (!err && found.st_ino == inode->status.ino &&
	    have_same_type(found.st_mode, inode->status.mode))
		return fd;
	close(fd);
	return err ? err : -ESTALE;
}

struct name *tree_add(struct tree *tree, struct name *parent, const char *text,
		      struct inode *inode)
{
	struct name *name = calloc(1, sizeof(*name));
	struct inode *new = inode ? NULL : calloc(1, sizeof(*new));
	char *copy = strdup(text);

	if (!name || !copy || !(inode || new)) {
		free(name);
		free(new);
		free(copy);
		return NULL;
	}
	if (new)
		list_insert_after(tree->inodes.prev, &new->link);
	name->parent = parent;
	name->text = copy;
	name->inode = inode ? inode : new;
	name->next_of_inode = name->inode->names;
	name->inode->names = name;
	list_insert_after(tree->names.prev, &name->link);
	return name;
}

size_t count_inodes(const struct tree *tree)
{
	size_t count = 0;

	for_each_inode(inode, tree)
		count++;
	return count;
}

static int compare_ids(const void *a, const void *b)
{
	const struct inode *first = a, *second = b;

	return (first->status.id > second->status.id) -
	       (first->status.id < second->status.id);
}

struct inode *tree_find_inode(const struct tree *tree, uint64_t id)
{
	struct inode key = { .status.id = id };
	struct inode **found = tfind(&key, &tree->by_id, compare_ids);

	return found ? *found : NULL;
}

static int compare_names(const void *a, const void *b)
{
	return strcmp((*(const struct name *const *)a)->text,
		      (*(const struct name *const *)b)->text);
}

struct name *find_child(const struct name *directory, const char *text)
{
	const struct name key = { .text = (char *)text }, *pointer = &key;
	struct name **found =
		directory && directory->child_count ?
			bsearch(&pointer, directory->children,
				directory->child_count, sizeof(struct name *),
				compare_names) :
			NULL;

	return found ? *found : NULL;
}

static bool is_staging_name(const char *text)
{
	size_t length = strlen(STAGING_NAME);
	const char *rest = text + length;

	return !strncmp(text, STAGING_NAME, length) &&
	       (!*rest || (*rest == '.' && rest[1] &&
			   !rest[1 + strspn(rest + 1, "0123456789")]));
}

static struct name *add_listed(struct tree *tree, const struct listing *listing,
			       struct name *parent, const char *text,
			       const struct status *status)
{
	bool is_staged = parent && (parent->is_staged || is_staging_name(text));
	struct inode *linked = tree_find_inode(tree, status->id);
	struct name *name;

	if (linked &&
	    (is_staged || listing->splits_hard_links || is_directory(linked) ||
	     linked->status.device != status->device))
		linked = NULL;
	name = tree_add(tree, parent, text, linked);
	if (!name)
		return NULL;
	name->is_staged = is_staged;
	name->inode->status = *status;
	return is_staged || tsearch(name->inode, &tree->by_id, compare_ids) ?
		       name :
		       NULL;
}

/* The names that were added last, and so the directory's own. */
static int index_children(struct tree *tree, struct name *directory,
			  size_t count)
{
	struct link *at = tree->names.prev;

	if (!count)
		return 0;
	directory->children = calloc(count, sizeof(struct name *));
	if (!directory->children)
		return -ENOMEM;
	for (size_t i = 0; i < count; i++, at = at->prev)
		directory->children[i] = container_of(at, struct name, link);
	directory->child_count = count;
	qsort(directory->children, count, sizeof(struct name *), compare_names);
	return 0;
}

static void note_unlisted(struct tree *tree, const struct listing *listing,
			  const struct name *name, int err)
{
	tree->is_partial = true;
	listing->on_error(listing->arg, name, err);
}

/* Returns 0 or -ENOMEM. */
static int list_directory(struct tree *tree, const struct listing *listing,
			  struct name *directory)
{
	int fd = open_inode(tree, directory->inode, O_RDONLY | O_DIRECTORY);
	DIR *stream = fd < 0 ? NULL : fdopendir(fd);
	struct dirent *entry;
	size_t count = 0;
	int err = 0;

	if (!stream) {
		note_unlisted(tree, listing, directory, fd < 0 ? fd : -errno);
		if (fd >= 0)
			close(fd);
		return 0;
	}
	for (errno = 0; !err && (entry = readdir(stream)); errno = 0) {
		struct name unlisted = { .parent = directory,
					 .text = entry->d_name };
		struct status status = { 0 };
		int status_err;

		if (!strcmp(entry->d_name, ".") || !strcmp(entry->d_name, ".."))
			continue;
		status_err = read_status(fd, entry->d_name, &status);
		if (status_err)
			note_unlisted(tree, listing, &unlisted, status_err);
		else if (add_listed(tree, listing, directory, entry->d_name,
				    &status))
			count++;
		else
			err = -ENOMEM;
	}
	if (errno)
		note_unlisted(tree, listing, directory, -errno);
	closedir(stream);
	return err ? err : index_children(tree, directory, count);
}

int tree_list(struct tree *tree, int root_fd, const struct listing *listing)
{
	struct status status = { 0 };
	int err = read_status(root_fd, "", &status);

	*tree = (struct tree){ .root_fd = root_fd };
	list_init(&tree->names);
	list_init(&tree->inodes);
	if (err)
		return err;
	tree->root = add_listed(tree, listing, NULL, "", &status);
	if (!tree->root)
		return -ENOMEM;

	/* The list grows during the walk, and serves as its queue. */
	for_each_name(name, tree)
		if (!err && is_directory(name->inode) &&
		    (!listing->enters || listing->enters(listing->arg, name)))
			err = list_directory(tree, listing, name);
	return err;
}

static void keep_item(void *item)
{
}

/* Harmless for a tree that is still zeroed. */
void tree_free(struct tree *tree)
{
	struct link *at, *next;

	tdestroy(tree->by_id, keep_item);
	for (at = tree->names.next; at && at != &tree->names; at = next) {
		struct name *name = container_of(at, struct name, link);

		next = at->next;
		free(name->children);
		free(name->text);
		free(name);
	}
	for (at = tree->inodes.next; at && at != &tree->inodes; at = next) {
		next = at->next;
		free(container_of(at, struct inode, link));
	}
}
