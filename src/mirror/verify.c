// SPDX-License-Identifier: MIT
/*
 * Which covered files are the mirror's to replace. Programs that had them open
 * before they were covered can go on writing there.
 */
#include <signal.h>
#include <string.h>

#include "pass.h"

/* FAT's step is the coarsest. */
#define COARSE_STAMP_NS (2 * (int64_t)NS_PER_SECOND)

int64_t mirror_clock(void)
{
	struct timespec now;

	clock_gettime(CLOCK_REALTIME_COARSE, &now);
	return now.tv_sec * (int64_t)NS_PER_SECOND + now.tv_nsec;
}

/* A ctime of whole hundredths is taken to come from a coarse file system. */
struct version version_of(const struct status *status, int64_t now)
{
	int64_t ctime = status->ctime;
	bool is_coarse = ctime % (int64_t)(10 * NS_PER_MS) == 0;
	bool is_past = ctime + (is_coarse ? COARSE_STAMP_NS : 0) < now;

	return (struct version){ status->id, is_past ? ctime : 0 };
}

uint64_t hash_of_path(const struct name *name)
{
	uint64_t hash = 0;

	for (; name->parent; name = name->parent)
		hash = XXH3_64bits_withSeed(name->text, strlen(name->text),
					    hash);
	return hash;
}

int record_change(struct pass *pass, const struct inode *file,
		  struct inode *copy)
{
	struct record_entry *entry = &copy->entry;

	entry->source = (struct version){ file->status.id };
	entry->copy = (struct version){ copy->status.id };
	entry->mode = copy->status.mode;
	entry->flags |= file->status.flags;
	return record_add(&pass->record, entry);
}

/* Take the copy's present content as what the mirror left there. */
static int adopt_content(struct pass *pass, struct inode *copy)
{
	struct content content;
	int err = read_content(&pass->covered, copy, copy->status.size,
			       pass->record.seed, &content);

	if (err)
		return err;
	copy->entry.content = content;
	copy->entry.appending_to = 0;
	copy->condition = COPY_AS_LEFT;
	return 0;
}

static int compare_with_entry(struct pass *pass, struct inode *copy)
{
	const struct record_entry *entry = &copy->entry;
	uint64_t size = copy->status.size, left = entry->content.size;
	struct content found;
	int err;

	copy->condition = COPY_CHANGED;
	if (size < left || size > MAX(left, entry->appending_to))
		return 0;
	if (!is_directory(copy) && !is_current(entry->copy, &copy->status)) {
		err = read_content(&pass->covered, copy, left,
				   pass->record.seed, &found);
		if (err || !contents_equal(&found, &entry->content))
			return err;
	}
	if (size > left)
		return adopt_content(pass, copy);
	copy->entry.appending_to = 0;
	copy->condition = COPY_AS_LEFT;
	return 0;
}

static const struct record_entry *find_entry(const struct pass *pass,
					     const struct inode *copy)
{
	const struct record_entry *entry =
		record_find(&pass->record, copy->status.id);

	if (!entry) {
		entry = record_find_path(&pass->record,
					 hash_of_path(copy->names));
		if (entry && tree_find_inode(&pass->covered, entry->copy.id))
			entry = NULL;
	}
	return entry && have_same_type(entry->mode, copy->status.mode) ? entry :
									 NULL;
}

/*
 * With no record, as under a server of release 1.1, every file is the mirror's.
 */
static int verify_copy(struct pass *pass, struct inode *copy)
{
	const struct record_entry *entry = find_entry(pass, copy);

	if (pass->record.is_new) {
		copy->entry = (struct record_entry){
			.path_hash = hash_of_path(copy->names),
			.mode = copy->status.mode,
		};
		copy->condition = COPY_CHANGED;
		return adopt_content(pass, copy);
	}
	if (!entry)
		return 0;
	copy->entry = *entry;
	return compare_with_entry(pass, copy);
}

void verify_copies(struct pass *pass)
{
	for_each_inode(copy, &pass->covered) {
		int err = copy->names->is_staged ? 0 : verify_copy(pass, copy);

		/* An unreadable copy is kept, and its file is written anew. */
		if (err) {
			note_failure(pass->messages, "read the copy of",
				     copy->names, err);
			copy->has_failed = true;
		}
		copy->entry.copy = version_of(&copy->status, pass->listed_at);
		if (copy->condition != COPY_AS_LEFT)
			copy->entry.copy.ctime = 0;
	}
}

/*
 * The kernel refuses a read lease while anybody has the file open for writing,
 * or so mapped. Whoever opens it during the lease has a signal sent to us, so
 * that is made one which is ignored.
 */
static bool has_writer(int fd)
{
	if (fcntl(fd, F_SETSIG, SIGURG) < 0)
		return false;
	if (fcntl(fd, F_SETLEASE, F_RDLCK) < 0)
		return errno == EAGAIN;
	fcntl(fd, F_SETLEASE, F_UNLCK);
	return false;
}

bool recheck_copy(struct pass *pass, struct inode *copy, int *held)
{
	struct stat now;
	int fd, err;

	if (held)
		*held = -1;
	if (copy->condition != COPY_AS_LEFT || !is_regular(copy))
		return copy->condition == COPY_AS_LEFT;
	fd = open_inode(&pass->covered, copy, O_RDONLY);
	err = fd < 0 ? fd : or_errno(fstat(fd, &now));
	if (err)
		note_failure(pass->messages, "check the copy of", copy->names,
			     err);
	if (err || (uint64_t)now.st_size != copy->status.size ||
	    !times_equal(now.st_mtim, copy->status.mtime) ||
	    (pass->has_leases && has_writer(fd)))
		copy->condition = COPY_CHANGED;
	if (held)
		*held = fd;
	else if (fd >= 0)
		close(fd);
	return copy->condition == COPY_AS_LEFT;
}

/*
 * An immutable flag that did not come from the source stays, as somebody wants
 * that very copy left alone. If a flag stays, the change itself reports it.
 */
void unprotect(struct pass *pass, struct inode *copy)
{
	unsigned int flags =
		FS_APPEND_FL | (copy->entry.flags & FS_IMMUTABLE_FL);
	int fd;

	copy->was_touched = true;
	if (!(copy->status.flags & flags) || copy->is_unprotected)
		return;
	fd = open_inode(&pass->covered, copy, O_RDONLY);
	if (fd < 0)
		return;
	copy->is_unprotected = !change_flags(fd, flags, 0);
	close(fd);
}
