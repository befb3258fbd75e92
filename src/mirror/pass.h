/* SPDX-License-Identifier: MIT */
/*
 * The covered directory is the user's only copy. A pass of a write-back may
 * stop at any system call, and each file that the source still has is then
 * there, whole, in its old or its new version:
 *
 *   verify.c  Tell the covered files that are as the mirror left them from
 *             those that another program made or changed. Only the first kind
 *             is ever replaced or deleted.
 *   plan.c    Pair each source file with its copy, and each name with the name
 *             that will move to its path. Nothing is written yet.
 *   stage.c   Append to the files that have only grown. Write the other changed
 *             files under temporary names, and sync them.
 *   commit.c  Rename, and then delete, with no wait in between. A file that is
 *             in the way and cannot go yet is renamed to NAME.zsram-kept.
 *   finish.c  Set the attributes of what was not written anew, and rewrite the
 *             record.
 *
 * If files did not fit and the pass has freed room, write_back.c runs another.
 *
 * Known weakness: each rename is atomic, but two are not. A crash in the commit
 * can leave one file new and another old.
 */
#ifndef MIRROR_PASS_H
#define MIRROR_PASS_H

#include "messages.h"

/* What an earlier pass has found necessary. */
struct fallbacks {
	bool drops_old_first; /* see drop_old_version() */
	bool avoids_moves;    /* a rename gave EXDEV, so copy instead */
};

struct pass {
	const struct mirror *mirror;
	struct messages *messages;
	struct fallbacks fallbacks;
	struct record record;
	struct tree source, covered;
	int64_t instant, listed_at; /* of the source, and of the covered tree */
	bool has_leases;	    /* they tell whether a file has a writer */
	bool may_delete;	    /* every read of the source has worked */
	uint64_t next_staged;	    /* the number in a temporary name */

	/* Whether to run another pass. */
	bool lacked_room, made_room, crossed_a_boundary;
};

/* verify.c */
void verify_copies(struct pass *pass);

/*
 * Is a copy still as it was verified, with no writer? If not, it becomes
 * COPY_CHANGED. With `held`, a descriptor of it stays open there.
 */
bool recheck_copy(struct pass *pass, struct inode *copy, int *held);

/* Lift the flags that forbid changes, before a copy or its entries change. */
void unprotect(struct pass *pass, struct inode *copy);

/* A version that says nothing, if a change after `now` could get its ctime. */
struct version version_of(const struct status *status, int64_t now);
uint64_t hash_of_path(const struct name *name);

/* Record that `copy` is being made to match `file`, and vouch for neither. */
int record_change(struct pass *pass, const struct inode *file,
		  struct inode *copy);

/* plan.c. Returns 0 or -ENOMEM. */
int make_plan(struct pass *pass);

/* stage.c. Returns 0 or -ECANCELED. */
int stage_changes(struct pass *pass);

/* commit.c */
void commit_changes(struct pass *pass);
int remove_name(struct pass *pass, struct name *name);

/* Whatever has a temporary name, from this write-back or an earlier one. */
void remove_staged(struct pass *pass);

/* finish.c. The second replaces the record with what the pass knows. */
void finish_attributes(struct pass *pass);
int rewrite_record(struct pass *pass);
void warn_of_kept_files(struct pass *pass);

static inline bool is_current(struct version version,
			      const struct status *status)
{
	return version.ctime && version.ctime == status->ctime &&
	       version.id == status->id;
}

static inline bool is_out_of_room(int err)
{
	return err == -ENOSPC || err == -EDQUOT;
}

/* For a step that changes the covered tree. */
static inline void note_write_failure(struct pass *pass, const char *verb,
				      const struct name *name, int err)
{
	pass->lacked_room |= is_out_of_room(err);
	pass->crossed_a_boundary |= err == -EXDEV;
	note_failure(pass->messages, verb, name, err);
}

/* The unread file may hold the data of one that seems to be deleted. */
static inline void note_read_failure(struct pass *pass, struct inode *file,
				     int err)
{
	pass->may_delete = false;
	file->has_failed = true;
	note_failure(pass->messages, "read", file->names, err);
}

#endif
