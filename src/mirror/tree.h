/* SPDX-License-Identifier: MIT */
/*
 * A directory tree in memory. As in the file system, names and inodes are
 * apart. Files are reached from the root's descriptor and through no symbolic
 * link, since users other than root can write in such trees.
 */
#ifndef MIRROR_TREE_H
#define MIRROR_TREE_H

#include <fcntl.h>
#include <sys/stat.h>

#include "record.h"
#include "zsram/list.h"

/* Work in progress has this name and a number. Release 1.1 used it bare. */
#define STAGING_NAME ".zsram-new"

struct status {
	uint64_t id; /* unlike `ino`, never reused for a later file */
	uint64_t ino, size, allocated;
	dev_t device, rdev;
	struct timespec mtime;
	int64_t ctime; /* ns */
	uid_t uid;
	gid_t gid;
	mode_t mode;
	unsigned int links;
	unsigned int flags; /* those of MIRRORED_FLAGS, as for chattr(1) */
};

/* How a covered file compares with the record. */
enum condition {
	COPY_UNKNOWN, /* the mirror has neither loaded nor written it */
	COPY_CHANGED, /* another program changed it, or has it open to write */
	COPY_AS_LEFT,
};

struct inode {
	struct link link;
	struct status status;
	struct name *names;
	struct inode *match; /* the same file in the other tree, or NULL */
	bool has_failed;     /* so this pass leaves it as it is */

	/* Of a source file. */
	bool has_grown; /* its match lacks only its end */

	/* Of a covered file. */
	struct record_entry entry;
	enum condition condition;
	bool was_touched;    /* so its times and flags must be set again */
	bool has_access;     /* it was made with its owner, mode and xattrs */
	bool is_unprotected; /* its append-only and immutable flags are off */

	/* Source files that must be in place before this copy is deleted. */
	struct inode *successor; /* the new version of the same file */
	struct inode *duplicate; /* another file that starts with this data */
};

enum placement {
	NAME_PENDING,
	NAME_PLACING,
	NAME_PLACED,
	NAME_FAILED,
};

struct name {
	struct link link;
	struct name *parent;	/* NULL for the root */
	struct name **children; /* as they were listed, sorted */
	size_t child_count;
	char *text;
	struct inode *inode;
	struct name *next_of_inode;
	bool is_staged; /* it has STAGING_NAME, or was found below that */

	/* A source name, and the covered name that goes to its path. */
	struct name *match;

	/* Of a source name. */
	enum placement placement;
	struct name *occupant; /* what the covered tree has at this path */

	/* Of a covered name. */
	struct name *claimant; /* the source name whose occupant this is */
	bool has_left;	       /* it was renamed or removed since the listing */
	bool is_removed;
};

struct tree {
	int root_fd;
	struct name *root;
	struct link names; /* as listed, each directory before its children */
	struct link inodes;
	void *by_id;	 /* a tsearch() tree of the inodes */
	bool is_partial; /* something could not be listed */
};

#define for_each_item(type, item, head, step)                                  \
	for (struct type *item =                                               \
		     container_of((head)->step, struct type, link);            \
	     &item->link != (head);                                            \
	     item = container_of(item->link.step, struct type, link))
#define for_each_name(item, tree)                                              \
	for_each_item(name, item, &(tree)->names, next)
#define for_each_name_backwards(item, tree)                                    \
	for_each_item(name, item, &(tree)->names, prev)
#define for_each_inode(item, tree)                                             \
	for_each_item(inode, item, &(tree)->inodes, next)

struct listing {
	bool splits_hard_links; /* each name gets an inode of its own */
	bool (*enters)(void *arg, const struct name *directory); /* or NULL */
	void (*on_error)(void *arg, const struct name *name, int err);
	void *arg;
};

/* Fails only for the root, or for want of memory. Free the tree either way. */
int tree_list(struct tree *tree, int root_fd, const struct listing *listing);
void tree_free(struct tree *tree);

/*
 * For a file that was just made, or with `inode`, just linked. NULL: no memory.
 */
struct name *tree_add(struct tree *tree, struct name *parent, const char *text,
		      struct inode *inode);

struct inode *tree_find_inode(const struct tree *tree, uint64_t id);

size_t count_inodes(const struct tree *tree);

/* NULL once all its names are removed. */
const struct name *first_name(const struct inode *inode);

static inline bool has_name(const struct inode *inode)
{
	return first_name(inode);
}

/* By the names of the listing. Before any rename. */
struct name *find_child(const struct name *directory, const char *text);

/* Relative to the root, which is ".". Returns 0 or -ENAMETOOLONG. */
int path_of(const struct name *name, char path[PATH_MAX]);

/* These return a descriptor or -errno. `root_fd` may be the other tree's. */
int open_path(int root_fd, const struct name *name, int flags);

/* -ESTALE if the name has come to lead to another file. */
int open_inode(const struct tree *tree, const struct inode *inode, int flags);

/* An empty `text` stands for `directory` itself. */
int read_status(int directory, const char *text, struct status *status);

static inline bool is_directory(const struct inode *inode)
{
	return S_ISDIR(inode->status.mode);
}

static inline bool is_regular(const struct inode *inode)
{
	return S_ISREG(inode->status.mode);
}

static inline bool have_same_type(mode_t a, mode_t b)
{
	return (a & S_IFMT) == (b & S_IFMT);
}

static inline bool times_equal(struct timespec a, struct timespec b)
{
	return a.tv_sec == b.tv_sec && a.tv_nsec == b.tv_nsec;
}

/* For a system call's result. */
static inline int or_errno(long result)
{
	return result < 0 ? negative_errno(errno) : (int)result;
}

#endif
