// SPDX-License-Identifier: MIT
/*
 * Pairing the source with the covered tree. A source file takes as its match a
 * copy that has its content, or all but its end. It looks for one by its id,
 * then at its own path, and then among the copies that nothing else wants.
 */
#include <stdlib.h>
#include <string.h>

#include "pass.h"

/* For one new file, the most lengths at which to compare it with old copies. */
#define MAX_COMPARISONS 8

/* A shorter copy may be the start of a new file by chance. */
#define MIN_REUSED_BYTES (4 * KIB)

enum likeness {
	DIFFERENT,
	GROWN,
	SAME,
};

static void pair(struct inode *file, struct inode *copy, enum likeness likeness)
{
	file->match = copy;
	copy->match = file;
	file->has_grown = likeness == GROWN;
}

static void pair_names(struct name *name, struct name *match)
{
	name->match = match;
	match->match = name;
}

static bool can_pair(const struct inode *file, const struct inode *copy)
{
	return file && !file->match && !file->has_failed && !copy->match &&
	       !copy->has_failed &&
	       have_same_type(file->status.mode, copy->status.mode);
}

/* With what the mirror left in the copy, whatever the copy holds now. */
static enum likeness compare(struct pass *pass, struct inode *file,
			     const struct inode *copy)
{
	const struct content *left = &copy->entry.content;
	struct content start;
	int err;

	if (is_directory(file) || is_current(copy->entry.source, &file->status))
		return SAME;
	if (copy->condition == COPY_UNKNOWN || file->status.size < left->size)
		return DIFFERENT;
	err = read_content(&pass->source, file, left->size, pass->record.seed,
			   &start);
	if (err)
		note_read_failure(pass, file, err);
	if (err || !contents_equal(&start, left))
		return DIFFERENT;
	return file->status.size == left->size ? SAME : GROWN;
}

/* An empty copy is replaced instead, so that a new file appears whole. */
static void pair_if_alike(struct pass *pass, struct inode *file,
			  struct inode *copy, bool may_append)
{
	enum likeness likeness =
		can_pair(file, copy) ? compare(pass, file, copy) : DIFFERENT;

	if (likeness == SAME ||
	    (likeness == GROWN && may_append && copy->status.size &&
	     recheck_copy(pass, copy, NULL)))
		pair(file, copy, likeness);
}

static struct inode *source_of(const struct pass *pass,
			       const struct inode *copy)
{
	return copy->condition == COPY_UNKNOWN ?
		       NULL :
		       tree_find_inode(&pass->source, copy->entry.source.id);
}

static void pair_by_id(struct pass *pass)
{
	for_each_inode(copy, &pass->covered)
		pair_if_alike(pass, source_of(pass, copy), copy, true);
}

/*
 * Finds each name's occupant too. A file that was put in another's place gets
 * no append, since whoever did that expects all of the old or all of the new.
 */
static void pair_by_path(struct pass *pass)
{
	for_each_name(name, &pass->source) {
		struct name *parent = name->parent, *occupant;
		struct inode *directory = parent ? parent->inode->match : NULL;
		bool is_same_file;

		occupant = directory ?
				   find_child(directory->names, name->text) :
				   NULL;
		if (!occupant || occupant->is_staged)
			continue;
		name->occupant = occupant;
		occupant->claimant = name;
		is_same_file = source_of(pass, occupant->inode) == name->inode;
		if (!is_same_file || pass->fallbacks.avoids_moves)
			pair_if_alike(pass, name->inode, occupant->inode,
				      is_same_file || pass->record.is_new);
	}
}

static void find_successors(struct pass *pass)
{
	for_each_inode(copy, &pass->covered) {
		struct inode *file = copy->match ? NULL : source_of(pass, copy);

		if (file && !file->match && !is_directory(copy))
			copy->successor = file;
	}
}

/* Will nothing in the source miss this copy at its present paths? */
static bool is_unwanted(const struct inode *copy)
{
	for (struct name *name = copy->names; name; name = name->next_of_inode)
		if (name->claimant)
			return false;
	return !copy->successor;
}

/* `file` is another file that starts with the copy's data, as after cp(1). */
static void note_duplicate(struct pass *pass, struct inode *file,
			   struct inode *copy)
{
	bool is_same = file->status.size == copy->status.size;

	if (is_unwanted(copy) && !pass->fallbacks.avoids_moves &&
	    (is_same || copy->status.size >= MIN_REUSED_BYTES) &&
	    recheck_copy(pass, copy, NULL))
		pair(file, copy, is_same ? SAME : GROWN);
	else
		copy->duplicate = file;
}

/* `copies` are sorted, the largest first. */
static void pair_with_one_of(struct pass *pass, struct inode *file,
			     struct inode **copies, size_t count)
{
	uint64_t seed = pass->record.seed, size = file->status.size;
	int err, comparisons = 0;
	struct content start;

	err = read_content(&pass->source, file, MIN(size, HEAD_BYTES), seed,
			   &start);
	for (size_t i = 0; !err && !file->match && i < count; i++) {
		struct inode *copy = copies[i];
		const struct content *left = &copy->entry.content;

		if (copy->match || copy->duplicate || copy->successor == file ||
		    left->size > size ||
		    memcmp(left->head, start.head,
			   MIN(left->size, HEAD_BYTES)) != 0)
			continue;
		if (left->size != start.size) {
			if (++comparisons > MAX_COMPARISONS)
				break;
			err = read_content(&pass->source, file, left->size,
					   seed, &start);
		}
		if (!err && contents_equal(&start, left))
			note_duplicate(pass, file, copy);
	}
	if (err)
		note_read_failure(pass, file, err);
}

static bool has_unpaired_data(const struct inode *inode)
{
	return !inode->match && !inode->has_failed && inode->status.size;
}

static int compare_sizes(const void *a, const void *b)
{
	uint64_t first = (*(const struct inode *const *)a)->status.size;
	uint64_t second = (*(const struct inode *const *)b)->status.size;

	return (first < second) - (first > second);
}

static int pair_by_content(struct pass *pass)
{
	struct inode **copies =
		calloc(count_inodes(&pass->covered), sizeof(struct inode *));
	size_t count = 0;

	if (!copies)
		return -ENOMEM;
	for_each_inode(copy, &pass->covered)
		if (has_unpaired_data(copy) && copy->condition == COPY_AS_LEFT)
			copies[count++] = copy;
	qsort(copies, count, sizeof(struct inode *), compare_sizes);
	for_each_inode(file, &pass->source)
		if (count && has_unpaired_data(file))
			pair_with_one_of(pass, file, copies, count);
	free(copies);
	return 0;
}

/*
 * Names that are in place stay. The copy's other names move to the file's other
 * paths, unless the file may still have them in a part that was not listed. Any
 * path that is left over gets a new link.
 */
static void pair_names_of(const struct pass *pass, struct inode *file)
{
	struct name *name, *spare = file->match->names;

	for (name = file->names; name; name = name->next_of_inode)
		if (name->occupant && name->occupant->inode == file->match)
			pair_names(name, name->occupant);
	if (!pass->may_delete && !is_directory(file) && file->status.links > 1)
		return;
	for (name = file->names; name; name = name->next_of_inode) {
		while (spare && spare->match)
			spare = spare->next_of_inode;
		if (spare && !name->match)
			pair_names(name, spare);
	}
}

static void refuse_staging_names(struct pass *pass)
{
	for_each_name(name, &pass->source) {
		if (!name->is_staged)
			continue;
		name->inode->has_failed = true;
		pass->may_delete = false;
		if (!name->parent->is_staged)
			note_failure(pass->messages, "write the reserved name",
				     name, -EINVAL);
	}
}

int make_plan(struct pass *pass)
{
	int err = 0;

	refuse_staging_names(pass);
	pair(pass->source.root->inode, pass->covered.root->inode, SAME);
	if (!pass->fallbacks.avoids_moves)
		pair_by_id(pass);
	pair_by_path(pass);
	find_successors(pass);
	if (pass->may_delete)
		err = pair_by_content(pass);
	for_each_inode(file, &pass->source)
		if (file->match)
			pair_names_of(pass, file);
	return err;
}
