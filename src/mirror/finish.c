// SPDX-License-Identifier: MIT
/* After the commit: attributes, the record, and what the user should know. */
#include <stdlib.h>

#include "pass.h"

static unsigned int stale_attributes(const struct inode *file,
				     const struct inode *copy)
{
	unsigned int which = 0;

	if (copy->entry.is_left_out)
		return 0;
	if (!copy->has_access && !is_current(copy->entry.source, &file->status))
		which = ATTRIBUTE_ACCESS | ATTRIBUTE_TIME;
	if (copy->was_touched ||
	    (is_directory(copy) &&
	     !times_equal(copy->status.mtime, file->status.mtime)))
		which |= ATTRIBUTE_TIME;

	/* The time of another program's change stays with that change. */
	if (copy->condition == COPY_CHANGED)
		which &= ~ATTRIBUTE_TIME;
	if (file->status.flags !=
	    (copy->status.flags & (copy->entry.flags | file->status.flags)))
		which |= ATTRIBUTE_FLAGS;
	return which;
}

static int update_attributes(struct pass *pass, struct inode *file,
			     struct attribute_copy *attributes)
{
	struct inode *copy = file->match;
	int err = file->status.flags & ~copy->entry.flags ?
			  record_change(pass, file, copy) :
			  0;

	if (err)
		return err;
	unprotect(pass, copy);
	if (copy->is_unprotected)
		attributes->which |= ATTRIBUTE_FLAGS;
	attributes->from = open_inode(&pass->source, file, access_for(file));
	if (attributes->from < 0)
		return attributes->from;
	attributes->to = open_inode(&pass->covered, copy, access_for(copy));
	err = attributes->to < 0 ?
		      attributes->to :
		      copy_attributes_or_warn(pass->messages, file->names,
					      attributes);
	copy->is_unprotected &= err != 0;
	close(attributes->from);
	if (attributes->to >= 0)
		close(attributes->to);
	return err;
}

static bool is_whole(const struct inode *file)
{
	for (struct name *name = file->names; name; name = name->next_of_inode)
		if (name->placement != NAME_PLACED)
			return false;
	return file->match && !file->has_failed;
}

/* Flags that were set on the copy itself stay. */
static void finish_file(struct pass *pass, struct inode *file)
{
	struct inode *copy = file->match;
	struct status wanted = file->status;
	struct attribute_copy attributes = {
		.wanted = &wanted,
		.which = stale_attributes(file, copy),
	};
	int err = 0;

	wanted.flags |= copy->status.flags & ~copy->entry.flags;
	if (attributes.which)
		err = update_attributes(pass, file, &attributes);
	if (err) {
		note_write_failure(pass, "set the attributes of", file->names,
				   err);
		return;
	}
	copy->entry.source = version_of(&file->status, pass->instant);
	if (attributes.unkept_err == -ENOSPC)
		copy->entry.source.ctime = 0;
	copy->entry.flags = file->status.flags;
	copy->entry.mode = copy->status.mode;
	if (copy->condition == COPY_UNKNOWN)
		copy->condition = COPY_AS_LEFT;
}

static void protect_again(struct pass *pass, const struct inode *copy)
{
	int fd = open_inode(&pass->covered, copy, O_RDONLY);
	int err =
		fd < 0 ? fd :
			 change_flags(fd, PROTECTING_FLAGS, copy->status.flags);

	if (err)
		note_failure(pass->messages, "restore the chattr flags of",
			     copy->names, err);
	if (fd >= 0)
		close(fd);
}

void finish_attributes(struct pass *pass)
{
	for_each_inode(file, &pass->source)
		if (is_whole(file))
			finish_file(pass, file);
	for_each_inode(copy, &pass->covered)
		if (copy->is_unprotected && has_name(copy))
			protect_again(pass, copy);
}

int rewrite_record(struct pass *pass)
{
	struct record_entry *entries =
		calloc(count_inodes(&pass->covered), sizeof(*entries));
	size_t count = 0;
	int err;

	if (!entries)
		return -ENOMEM;
	for_each_inode(copy, &pass->covered) {
		if (copy->condition == COPY_UNKNOWN || !has_name(copy))
			continue;
		if (copy->successor && is_whole(copy->successor))
			copy->entry.source = (struct version){ 0 };
		copy->entry.path_hash = hash_of_path(first_name(copy));
		entries[count++] = copy->entry;
	}
	err = record_replace(&pass->record, entries, count);
	free(entries);
	return err;
}

/* Those that were moved aside in this pass have had their warning. */
void warn_of_kept_files(struct pass *pass)
{
	for_each_name(name, &pass->covered) {
		const struct inode *copy = name->inode;

		if (copy->condition == COPY_AS_LEFT || copy->has_failed ||
		    is_directory(copy) || name->is_staged ||
		    (name->has_left && !name->match))
			continue;
		warn_about(
			pass->messages, name, "%s",
			copy->condition == COPY_UNKNOWN ?
				"another program made this in the covered directory; it is kept, and appears once the disk is down" :
				"another program writes or wrote to the covered file; it is kept as it is, and appears once the disk is down");
	}
}
