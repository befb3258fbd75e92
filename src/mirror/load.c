// SPDX-License-Identifier: MIT
/*
 * Filling a new source from the covered directory, and making the first record.
 */
#include <stdlib.h>
#include <string.h>

#include "pass.h"

struct load {
	const struct mirror *mirror;
	const char *const *left_out;
	struct messages messages;
	struct record record;
	struct tree covered;
	int64_t listed_at;
};

/* The covered directory is in use until it is covered, so files may vanish. */
static bool has_vanished(int err)
{
	return err == -ENOENT || err == -ESTALE;
}

static void on_listing_error(void *arg, const struct name *name, int err)
{
	if (!has_vanished(err))
		note_failure(&((struct load *)arg)->messages, "read", name,
			     err);
}

static bool is_loaded(void *arg, const struct name *directory)
{
	const char *const *left_out = ((struct load *)arg)->left_out;
	char path[PATH_MAX];

	path_of(directory, path);
	while (*left_out && strcmp(*left_out, path) != 0)
		left_out++;
	directory->inode->entry.is_left_out = *left_out != NULL;
	return !directory->is_staged && !*left_out;
}

static int list_covered(struct load *load)
{
	load->listed_at = mirror_clock();
	return tree_list(&load->covered, load->mirror->covered,
			 &(struct listing){ .enters = is_loaded,
					    .on_error = on_listing_error,
					    .arg = load });
}

/* A file that has shrunk since the listing arrives with its present size. */
static int copy_data(struct inode *copy, int from, int to)
{
	bool is_read_error;
	struct stat now;
	int err = copy_content(from, to, 0, copy->status.size, &is_read_error);

	if (!err)
		err = or_errno(fstat(from, &now));
	if (err || (uint64_t)now.st_size >= copy->status.size)
		return err;
	copy->status.size = now.st_size;
	return or_errno(ftruncate(to, now.st_size));
}

static int load_file(struct load *load, struct name *name, int directory)
{
	struct inode *copy = name->inode;
	int from = open_inode(&load->covered, copy, access_for(copy));
	int to = from < 0 ? from :
			    create_like(from, &copy->status, directory,
					name->text);
	int err = MIN(to, 0);

	if (!err && is_regular(copy))
		err = copy_data(copy, from, to);
	if (!err)
		err = describe_content(to, &copy->status, copy->status.size,
				       load->record.seed, &copy->entry.content);
	if (from >= 0)
		close(from);
	if (to >= 0)
		close(to);
	return err;
}

/* A name that was loaded is its own match. */
static const struct name *loaded_name(const struct inode *copy)
{
	const struct name *name = copy->names;

	while (name && !name->match)
		name = name->next_of_inode;
	return name;
}

static int load_link(struct load *load, struct name *name, int directory)
{
	int fd = open_path(load->mirror->source, loaded_name(name->inode),
			   O_PATH);
	int err = fd < 0 ? fd : link_inode(fd, directory, name->text);

	if (fd >= 0)
		close(fd);
	return err;
}

static int load_name(struct load *load, struct name *name)
{
	int directory = open_path(load->mirror->source, name->parent,
				  O_PATH | O_DIRECTORY);
	int err = directory;

	if (directory >= 0) {
		err = loaded_name(name->inode) ?
			      load_link(load, name, directory) :
			      load_file(load, name, directory);
		close(directory);
	}
	name->match = err ? NULL : name;
	return err && !has_vanished(err) ?
		       note_failure(&load->messages, "load", name, err) :
		       0;
}

/* Last, as new names change a directory's time, and flags can forbid them. */
static int finish_loading(struct load *load, struct inode *copy)
{
	const struct name *name = loaded_name(copy);
	struct attribute_copy attributes = {
		.from = open_inode(&load->covered, copy, access_for(copy)),
		.to = open_path(load->mirror->source, name, access_for(copy)),
		.wanted = &copy->status,
		.which = ATTRIBUTE_ACCESS | ATTRIBUTE_TIME |
			 (copy->status.flags ? ATTRIBUTE_FLAGS : 0),
	};
	struct status loaded = { 0 };
	int err = MIN(attributes.to, 0);

	/* With no xattrs to read, it still gets its owner and mode. */
	if (!err && has_vanished(attributes.from))
		attributes.from = or_errno(dup(attributes.to));
	if (!err)
		err = attributes.from < 0 ?
			      attributes.from :
			      copy_attributes_or_warn(&load->messages, name,
						      &attributes);
	if (!err && attributes.unkept_err == -ENOSPC)
		err = -ENOSPC;
	if (!err)
		err = read_status(attributes.to, "", &loaded);
	if (attributes.from >= 0)
		close(attributes.from);
	if (attributes.to >= 0)
		close(attributes.to);
	copy->entry.source = (struct version){ loaded.id, loaded.ctime };
	copy->entry.copy = version_of(&copy->status, load->listed_at);
	copy->entry.path_hash = hash_of_path(name);
	copy->entry.mode = copy->status.mode;
	copy->entry.flags = loaded.flags;
	return err ? note_failure(&load->messages, "load", name, err) : 0;
}

static int write_first_record(struct load *load)
{
	struct record_entry *entries =
		calloc(count_inodes(&load->covered), sizeof(*entries));
	int64_t now = mirror_clock();
	size_t count = 0;
	int err;

	if (!entries)
		return -ENOMEM;
	for_each_inode(copy, &load->covered) {
		struct version *source = &copy->entry.source;

		*source = version_of(&(struct status){ .id = source->id,
						       .ctime = source->ctime },
				     now);
		if (loaded_name(copy))
			entries[count++] = copy->entry;
	}
	err = record_replace(&load->record, entries, count);
	free(entries);
	return err;
}

static int load_all(struct load *load)
{
	int err = record_open(&load->record, load->mirror->record);

	if (!err)
		err = list_covered(load);
	if (err || load->messages.failures)
		return err;
	load->covered.root->match = load->covered.root;
	for_each_name(name, &load->covered)
		if (name->parent && name->parent->match && !name->is_staged &&
		    load_name(load, name))
			return 0;
	for_each_inode(copy, &load->covered)
		if (loaded_name(copy) && finish_loading(load, copy))
			return 0;
	return write_first_record(load);
}

int mirror_load(const struct mirror *mirror, const char *const *left_out)
{
	struct load load = { mirror, left_out, { mirror } };
	int err = load_all(&load);

	if (err)
		note_failure(&load.messages, "load", NULL, err);
	tree_free(&load.covered);
	record_close(&load.record);
	return tell_failures(&load.messages);
}

uint64_t mirror_measure(const struct mirror *mirror,
			const char *const *left_out,
			struct mirror_file *largest, size_t count)
{
	struct load load = { mirror, left_out, { mirror } };
	uint64_t total = 0;

	memset(largest, 0, count * sizeof(*largest));
	list_covered(&load);
	for_each_inode(copy, &load.covered) {
		uint64_t bytes = copy->status.allocated;
		size_t place = count;

		if (!is_regular(copy) || copy->names->is_staged)
			continue;
		total += bytes;
		for (; place && largest[place - 1].bytes < bytes; place--)
			if (place < count)
				largest[place] = largest[place - 1];
		if (place < count) {
			largest[place].bytes = bytes;
			path_of(copy->names, largest[place].path);
		}
	}
	tree_free(&load.covered);
	return total;
}

int mirror_copy_access(const struct mirror *mirror)
{
	struct messages messages = { mirror };
	struct status wanted;
	struct attribute_copy attributes = { mirror->covered, mirror->source,
					     &wanted, ATTRIBUTE_ACCESS };
	int err = read_status(mirror->covered, "", &wanted);

	if (!err)
		err = copy_attributes_or_warn(&messages, NULL, &attributes);
	if (err)
		note_failure(&messages, "copy the owner and mode of", NULL,
			     err);
	return tell_failures(&messages);
}
