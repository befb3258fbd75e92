// SPDX-License-Identifier: MIT
/* A write-back: as many passes as it takes to make room. See pass.h. */
#include <linux/magic.h>
#include <stdlib.h>
#include <sys/vfs.h>

#include "pass.h"

/*
 * Each pass but the last two frees a file, so only a changing source gets here.
 */
#define MAX_PASSES 1000

static void on_source_error(void *arg, const struct name *name, int err)
{
	note_failure(((struct pass *)arg)->messages, "read", name, err);
}

static void on_covered_error(void *arg, const struct name *name, int err)
{
	note_failure(((struct pass *)arg)->messages, "read the copy of", name,
		     err);
}

/*
 * A directory that was left out is listed only once the source has files in it.
 */
static bool is_worth_listing(void *arg, const struct name *directory)
{
	struct pass *pass = arg;
	const struct record_entry *entry =
		record_find(&pass->record, directory->inode->status.id) ?:
			record_find_path(&pass->record,
					 hash_of_path(directory));
	const struct inode *file;

	if (!entry || !entry->is_left_out)
		return true;
	file = tree_find_inode(&pass->source, entry->source.id);
	return file && file->names->child_count;
}

/* A network file system refuses a lease for reasons of its own. */
static bool has_leases(uint32_t type)
{
	return type != NFS_SUPER_MAGIC && type != CIFS_SUPER_MAGIC &&
	       type != SMB2_SUPER_MAGIC;
}

static bool has_hard_links(uint32_t type)
{
	return type != MSDOS_SUPER_MAGIC && type != EXFAT_SUPER_MAGIC;
}

static int list_trees(struct pass *pass)
{
	const struct mirror *mirror = pass->mirror;
	struct listing source = { .on_error = on_source_error, .arg = pass };
	struct listing covered = { .enters = is_worth_listing,
				   .on_error = on_covered_error,
				   .arg = pass };
	struct statfs system;
	int err = or_errno(fstatfs(mirror->covered, &system));

	if (err)
		return err;
	pass->has_leases = has_leases(system.f_type);
	source.splits_hard_links = !has_hard_links(system.f_type);
	err = tree_list(&pass->source, mirror->source, &source);
	if (err)
		return err;
	pass->may_delete = !pass->source.is_partial;
	if (pass->may_delete && mirror->had_no_read_error &&
	    !mirror->had_no_read_error(mirror->arg)) {
		pass->may_delete = false;
		note_failure(pass->messages, "read all of", NULL, -EIO);
	}
	pass->listed_at = mirror_clock();
	return tree_list(&pass->covered, mirror->covered, &covered);
}

static int check(struct pass *pass, const char *verb, int err)
{
	return err ? note_failure(pass->messages, verb, NULL, err) : 0;
}

/* Returns an error only if it ended the pass. Others are among the messages. */
static int run_pass(struct pass *pass)
{
	int err = check(pass, "read the record of",
			record_open(&pass->record, pass->mirror->record));

	if (!err)
		err = check(pass, "list", list_trees(pass));
	if (err)
		return err;
	remove_staged(pass);
	verify_copies(pass);
	if (pass->record.is_new)
		err = check(pass, "write the record of", rewrite_record(pass));
	if (!err)
		err = check(pass, "plan the write-back of", make_plan(pass));
	if (err)
		return err;

	err = check(pass, "finish writing", stage_changes(pass));
	if (!err)
		commit_changes(pass);
	remove_staged(pass);
	finish_attributes(pass);
	if (!err)
		err = check(pass, "sync",
			    or_errno(syncfs(pass->mirror->covered)));

	/* The entries of files that could not be listed must stay. */
	if (!err && !pass->covered.is_partial)
		err = check(pass, "write the record of", rewrite_record(pass));
	return err;
}

/* Makes the next fallback, if only that can help. */
static bool needs_another_pass(const struct pass *pass,
			       struct fallbacks *fallbacks)
{
	if (pass->crossed_a_boundary && !fallbacks->avoids_moves)
		return fallbacks->avoids_moves = true;
	if (!pass->lacked_room || pass->made_room)
		return pass->lacked_room;
	if (fallbacks->drops_old_first)
		return false;
	return fallbacks->drops_old_first = true;
}

int mirror_write_back(const struct mirror *mirror, int64_t instant)
{
	struct messages messages = { mirror };
	struct fallbacks fallbacks = { 0 };
	bool goes_on = true;

	for (int count = 1; goes_on; count++) {
		struct pass pass = { mirror, &messages, fallbacks,
				     .instant = instant,
				     .next_staged = monotonic_ns() };
		int err;

		forget_failures(&messages);
		err = run_pass(&pass);
		goes_on = !err && count < MAX_PASSES &&
			  needs_another_pass(&pass, &fallbacks);
		if (!err && !goes_on)
			warn_of_kept_files(&pass);
		tree_free(&pass.source);
		tree_free(&pass.covered);
		record_close(&pass.record);
	}
	return tell_failures(&messages);
}
