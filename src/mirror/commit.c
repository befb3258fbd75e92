// SPDX-License-Identifier: MIT
/*
 * The renames and deletions of a pass. A name is placed once its directory is,
 * and once whatever occupies its path has moved on or may be overwritten.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "pass.h"

#define KEPT_SUFFIX ".zsram-kept"
#define MAX_KEPT_OF_A_NAME 1000

/* A longer chain of renames is broken up, as a cycle is. */
#define MAX_NESTED 1000

#define MAX_HELD 256

/* For file systems that lack RENAME_NOREPLACE. */
static int rename_if_vacant(int from, const char *old, int to, const char *new)
{
	int err = or_errno(renameat2(from, old, to, new, RENAME_NOREPLACE));
	struct stat found;

	if (err != -EINVAL)
		return err;
	err = or_errno(fstatat(to, new, &found, AT_SYMLINK_NOFOLLOW));
	if (err != -ENOENT)
		return err ? err : -EEXIST;
	return or_errno(renameat(from, old, to, new));
}

static int open_parent(struct pass *pass, struct name *parent)
{
	unprotect(pass, parent->inode);
	return open_inode(&pass->covered, parent->inode, O_PATH);
}

static int move_name(struct pass *pass, struct name *name, struct name *parent,
		     const char *text, bool replaces)
{
	int from = open_parent(pass, name->parent);
	int to = parent == name->parent ? from : open_parent(pass, parent);
	char *copy = strdup(text);
	int err = copy ? MIN(MIN(from, to), 0) : -ENOMEM;

	unprotect(pass, name->inode);
	if (!err)
		err = replaces ?
			      or_errno(renameat(from, name->text, to, text)) :
			      rename_if_vacant(from, name->text, to, text);
	if (from >= 0)
		close(from);
	if (to >= 0 && to != from)
		close(to);
	if (err) {
		free(copy);
		return err;
	}
	free(name->text);
	name->text = copy;
	name->parent = parent;
	name->has_left = true;
	name->is_staged = false;
	return 0;
}

int remove_name(struct pass *pass, struct name *name)
{
	int directory = open_parent(pass, name->parent), err;

	if (directory < 0)
		return directory;
	unprotect(pass, name->inode);
	err = or_errno(unlinkat(directory, name->text,
				is_directory(name->inode) ? AT_REMOVEDIR : 0));
	close(directory);
	if (err && err != -ENOENT)
		return err;
	name->has_left = name->is_removed = true;
	pass->made_room |= !name->match;
	return 0;
}

void remove_staged(struct pass *pass)
{
	for_each_name_backwards(name, &pass->covered) {
		int err = name->is_staged && !name->is_removed ?
				  remove_name(pass, name) :
				  0;

		if (err)
			note_failure(pass->messages, "delete", name, err);
	}
}

/* The new name is not temporary, so the file is still loaded after a crash. */
static int move_aside(struct pass *pass, struct name *occupant)
{
	const int most_kept = NAME_MAX - (int)strlen(KEPT_SUFFIX ".1000");
	const struct name *name = occupant->claimant;
	char text[NAME_MAX + 1];
	int err = -EEXIST;

	for (int i = 1; err == -EEXIST && i <= MAX_KEPT_OF_A_NAME; i++) {
		snprintf(text, sizeof(text),
			 i == 1 ? "%.*s" KEPT_SUFFIX : "%.*s" KEPT_SUFFIX ".%d",
			 most_kept, name->text, i);
		if (!find_child(name->parent, text))
			err = move_name(pass, occupant, occupant->parent, text,
					false);
	}
	if (err)
		return err;

	/*
	 * With no path to keep, the next pass can rename it to its duplicate.
	 */
	pass->made_room = true;
	if (!occupant->match && occupant->inode->condition != COPY_AS_LEFT)
		warn_about(
			pass->messages, name,
			"another program writes or wrote to the covered file, and the disk's has changed too; both are kept, the covered one as %s",
			text);
	return 0;
}

static bool place(struct pass *pass, struct name *name, int depth);

/* `replacement` is the file that is about to be renamed over the copy. */
static bool is_placed(struct pass *pass, const struct inode *file,
		      const struct inode *replacement, int depth)
{
	if (!file || file == replacement)
		return true;
	for (struct name *name = file->names; name; name = name->next_of_inode)
		if (place(pass, name, depth))
			return true;
	return false;
}

/*
 * For a name with no match. If reads of the source have failed, a copy is only
 * overwritten by a new version of itself that is no shorter.
 */
static bool may_discard(struct pass *pass, const struct inode *copy,
			const struct inode *replacement, int depth)
{
	if (copy->match)
		return pass->may_delete || replacement;
	if (copy->condition != COPY_AS_LEFT || copy->has_failed)
		return false;
	if (!pass->may_delete &&
	    (!replacement || copy->successor != replacement ||
	     replacement->status.size < copy->status.size))
		return false;
	return is_placed(pass, copy->successor, replacement, depth) &&
	       is_placed(pass, copy->duplicate, replacement, depth);
}

static int move_into_place(struct pass *pass, struct name *name, int depth)
{
	struct name *occupant = name->occupant;
	bool replaces = false;
	int err = 0;

	if (occupant && occupant->match)
		place(pass, occupant->match, depth);
	else if (occupant && !occupant->has_left)
		replaces = may_discard(pass, occupant->inode, name->inode,
				       depth) &&
			   !is_directory(occupant->inode) &&
			   !is_directory(name->inode);
	if (replaces)
		unprotect(pass, occupant->inode);
	else if (occupant && !occupant->has_left)
		err = move_aside(pass, occupant);
	if (!err)
		err = move_name(pass, name->match, name->parent->match,
				name->text, replaces);
	if (!err && replaces) {
		occupant->has_left = occupant->is_removed = true;
		pass->made_room = true;
	}
	return err;
}

/* False if it has failed, or if it must wait for a name that waits for it. */
static bool place(struct pass *pass, struct name *name, int depth)
{
	int err = 0;

	if (name->placement != NAME_PENDING || depth > MAX_NESTED)
		return name->placement == NAME_PLACED;
	name->placement = NAME_PLACING;
	if (!place(pass, name->parent, depth + 1)) {
		name->placement = name->parent->placement == NAME_FAILED ?
					  NAME_FAILED :
					  NAME_PENDING;
		return false;
	}
	if (name->match != name->occupant)
		err = move_into_place(pass, name, depth + 1);
	if (err)
		note_write_failure(pass, "write", name, err);
	name->placement = err ? NAME_FAILED : NAME_PLACED;
	return !err;
}

/* A directory that still has files stays. Each of those has its own message. */
static void delete_if_unwanted(struct pass *pass, struct name *name)
{
	int err;

	if (name->match || name->is_removed || name->is_staged ||
	    (name->claimant && !name->has_left) ||
	    !may_discard(pass, name->inode, NULL, 0))
		return;
	err = remove_name(pass, name);
	if (err && err != -ENOTEMPTY && err != -EEXIST)
		note_write_failure(pass, "delete", name, err);
}

/*
 * Freeing a file's blocks is slow, and would widen the gap between two renames.
 * So the copies that will be deleted are held open until the end.
 */
void commit_changes(struct pass *pass)
{
	int held[MAX_HELD];
	size_t count = 0;

	for_each_inode(copy, &pass->covered) {
		int *slot = count < MAX_HELD ? &held[count] : NULL;

		if (copy->match || !has_name(copy))
			continue;
		recheck_copy(pass, copy, slot);
		count += slot && *slot >= 0;
	}
	pass->source.root->placement = NAME_PLACED;
	for_each_name(name, &pass->source)
		place(pass, name, 0);
	for_each_name_backwards(name, &pass->covered)
		delete_if_unwanted(pass, name);
	while (count)
		close(held[--count]);
}
