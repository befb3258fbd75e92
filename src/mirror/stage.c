// SPDX-License-Identifier: MIT
/*
 * All the slow work of a write-back, none of which harms an old byte. A new
 * file is made in the directory where it belongs, under a temporary name.
 */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/statvfs.h>

#include "pass.h"

/* Dropping a smaller copy would gain too little for the risk. */
#define MIN_DROPPED_BYTES (64 * KIB)

#define STAGED_NAME_BYTES 32

static uint64_t free_bytes(const struct pass *pass)
{
	struct statvfs system;

	if (fstatvfs(pass->covered.root_fd, &system) < 0 || !system.f_blocks)
		return UINT64_MAX;
	return (uint64_t)system.f_bfree * system.f_frsize;
}

/* Synced at once: left to syncfs(), ext4 stores the size before the data. */
static int append_synced(struct pass *pass, struct inode *file, int from,
			 int to)
{
	struct inode *copy = file->match;
	struct content whole;
	bool is_read_error;
	int err = describe_content(from, &file->status, file->status.size,
				   pass->record.seed, &whole);

	if (err) {
		note_read_failure(pass, file, err);
		return err;
	}
	copy->entry.appending_to = whole.size;
	err = record_change(pass, file, copy);
	if (err)
		return err;
	err = copy_content(from, to, copy->status.size, whole.size,
			   &is_read_error);
	if (is_read_error)
		note_read_failure(pass, file, err);
	if (!err)
		err = or_errno(fdatasync(to));
	if (err && ftruncate(to, (off_t)copy->status.size) < 0)
		return err;
	if (!err)
		copy->entry.content = whole;
	copy->entry.appending_to = 0;
	return err ? err : record_change(pass, file, copy);
}

/*
 * The last resort on a full file system: delete the copy at a file's path
 * before the new one is written. That is only for a copy whose data the source
 * no longer has: another file has taken its path, or it was cut to half or
 * less, and either way the two have no block in common.
 */
static bool drop_old_version(struct pass *pass, struct name *name, int from,
			     uint64_t missing_bytes)
{
	struct inode *file = name->inode;
	struct inode *old = name->occupant ? name->occupant->inode : NULL;
	int held = -1;
	bool may_go;

	if (!pass->fallbacks.drops_old_first || !pass->may_delete || !old ||
	    old->match || old->duplicate || old->status.links != 1 ||
	    old->status.allocated < MAX(missing_bytes, MIN_DROPPED_BYTES) ||
	    (old->successor && (old->successor != file ||
				file->status.size > old->status.size / 2)))
		return false;
	may_go = is_regular(old) && recheck_copy(pass, old, &held) &&
		 !share_a_block(from, held,
				MIN(file->status.size, old->status.size));
	if (held >= 0)
		close(held);
	return may_go && !remove_name(pass, name->occupant) &&
	       syncfs(pass->covered.root_fd) == 0;
}

/* A write that is sure to fail would wear the card, and fill it for others. */
static int check_room(struct pass *pass, struct name *name, int from,
		      uint64_t start)
{
	const struct status *status = &name->inode->status;
	uint64_t needed, room = free_bytes(pass);
	int err;

	if (MIN(status->allocated, status->size - start) <= room)
		return 0;
	err = measure_content(from, start, status->size, &needed);
	if (err) {
		note_read_failure(pass, name->inode, err);
		return err;
	}
	return needed <= room || drop_old_version(pass, name, from,
						  needed - room) ?
		       0 :
		       -ENOSPC;
}

static int append(struct pass *pass, struct name *name, int from)
{
	struct inode *copy = name->inode->match;
	int err = check_room(pass, name, from, copy->status.size), to;

	if (err)
		return err;
	if (!recheck_copy(pass, copy, NULL))
		return -EBUSY;
	unprotect(pass, copy);
	to = open_inode(&pass->covered, copy, O_WRONLY);
	if (to < 0)
		return to;
	err = append_synced(pass, name->inode, from, to);
	close(to);
	return err;
}

/*
 * Give `name` a match with a temporary name, which the caller then creates.
 * Returns a descriptor of its directory.
 */
static int add_staged_name(struct pass *pass, struct name *name,
			   struct inode *copy)
{
	struct name *parent = name->parent->match;
	char text[STAGED_NAME_BYTES];

	snprintf(text, sizeof(text), STAGING_NAME ".%" PRIu64,
		 pass->next_staged++);
	name->match = tree_add(&pass->covered, parent, text, copy);
	if (!name->match)
		return -ENOMEM;
	name->match->match = name;
	name->match->is_staged = true;
	if (!copy)
		name->match->inode->status.mode = name->inode->status.mode;
	unprotect(pass, parent->inode);
	return open_inode(&pass->covered, parent->inode, O_PATH);
}

static int fill_copy(struct pass *pass, struct name *name, int from, int to)
{
	struct inode *file = name->inode, *copy = name->match->inode;
	struct attribute_copy attributes = {
		from, to, &file->status, ATTRIBUTE_ACCESS | ATTRIBUTE_TIME
	};
	bool is_read_error = false;
	int err = 0;

	if (is_regular(file))
		err = copy_content(from, to, 0, file->status.size,
				   &is_read_error);
	if (is_read_error)
		note_read_failure(pass, file, err);
	if (!err)
		err = copy_attributes_or_warn(pass->messages, name,
					      &attributes);
	if (!err && is_regular(file))
		err = or_errno(fsync(to));
	if (!err)
		err = read_status(to, "", &copy->status);
	if (!err)
		err = describe_content(to, &copy->status, copy->status.size,
				       pass->record.seed, &copy->entry.content);
	copy->has_access = attributes.unkept_err != -ENOSPC;
	copy->entry.path_hash = hash_of_path(name);
	copy->entry.flags = copy->status.flags;
	return err ? err : record_change(pass, file, copy);
}

static int create_copy(struct pass *pass, struct name *name, int from)
{
	struct inode *file = name->inode;
	int err = check_room(pass, name, from, 0), directory, to;

	directory = err ? err : add_staged_name(pass, name, NULL);
	if (directory < 0)
		return directory;
	to = create_like(from, &file->status, directory, name->match->text);
	close(directory);
	if (to < 0)
		return to;
	err = fill_copy(pass, name, from, to);
	close(to);
	if (err)
		return err;
	file->match = name->match->inode;
	file->match->match = file;
	file->match->condition = COPY_AS_LEFT;
	return 0;
}

static void stage_content(struct pass *pass, struct name *name)
{
	struct inode *file = name->inode;
	int from = open_inode(&pass->source, file, access_for(file)), err;
	bool appends = file->match;

	if (from < 0) {
		note_read_failure(pass, file, from);
		return;
	}
	err = appends ? append(pass, name, from) :
			create_copy(pass, name, from);
	close(from);
	file->has_grown = false;
	if (!err)
		return;
	if (!file->has_failed)
		note_write_failure(pass, appends ? "append to" : "write", name,
				   err);
	file->has_failed = true;

	/* Now, so that the files after it have its room. */
	if (name->match && name->match->is_staged)
		remove_name(pass, name->match);
}

static int stage_link(struct pass *pass, struct name *name)
{
	struct inode *copy = name->inode->match;
	int fd, directory, err;

	unprotect(pass, copy);
	fd = open_inode(&pass->covered, copy, O_PATH);
	if (fd < 0)
		return fd;
	directory = add_staged_name(pass, name, copy);
	err = directory < 0 ? directory :
			      link_inode(fd, directory, name->match->text);
	if (directory >= 0)
		close(directory);
	close(fd);
	if (err && name->match)
		remove_name(pass, name->match);
	return err;
}

static void stage_name(struct pass *pass, struct name *name)
{
	struct inode *file = name->inode;
	int err;

	if (name->parent->placement == NAME_FAILED)
		name->placement = NAME_FAILED;
	else if (!file->has_failed && (!file->match || file->has_grown))
		stage_content(pass, name);
	if (file->has_failed)
		name->placement = NAME_FAILED;
	if (name->match || name->placement == NAME_FAILED)
		return;
	err = stage_link(pass, name);
	if (err) {
		note_write_failure(pass, "link", name, err);
		name->placement = NAME_FAILED;
	}
}

/*
 * A SQLite database is damaged by a journal of another instant. So if one of
 * its files cannot be written, the others stay as they are too.
 */
static void hold_back_companions(const struct name *failed)
{
	static const char *const suffixes[] = { "-journal", "-wal", "-shm",
						"" };
	const char *dash = strrchr(failed->text, '-');
	size_t stem = strlen(failed->text);

	for (size_t i = 0; dash && i < ARRAY_SIZE(suffixes); i++)
		if (!strcmp(dash, suffixes[i]))
			stem = dash - failed->text;
	for (size_t i = 0; i < ARRAY_SIZE(suffixes); i++) {
		char text[2 * NAME_MAX];
		struct name *name, *copy;

		snprintf(text, sizeof(text), "%.*s%s", (int)stem, failed->text,
			 suffixes[i]);
		name = find_child(failed->parent, text);
		copy = find_child(failed->parent->match, text);
		if (name && is_regular(name->inode))
			name->placement = NAME_FAILED;
		else if (!name && copy && *suffixes[i])
			copy->inode->has_failed = true;
	}
}

int stage_changes(struct pass *pass)
{
	const struct mirror *mirror = pass->mirror;

	for_each_name(name, &pass->source) {
		if (mirror->is_cancelled && mirror->is_cancelled(mirror->arg))
			return -ECANCELED;
		if (name->parent)
			stage_name(pass, name);
	}
	for_each_name(name, &pass->source)
		if (name->parent && name->inode->has_failed &&
		    is_regular(name->inode))
			hold_back_companions(name);
	return 0;
}
