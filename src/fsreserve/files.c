// SPDX-License-Identifier: MIT
/*
 * Counting the blocks that files have allocated and not yet written: FIEMAP's
 * delayed and unwritten extents. A file joins the set when it changes, and
 * leaves once it has no such blocks. The set holds file handles and not
 * descriptors, so a deleted file is freed as usual.
 */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <search.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

#include "internal.h"

#define EXTENTS_AT_ONCE 64
#define STAT_BLOCK_BYTES 512

/* Beyond this, changed files are not listed, and a scan finds them instead. */
#define MAX_CHANGED_FILES 65536

/* In a set this small, a file stays for a while, as its writer may go on. */
#define FEW_FILES 64

struct counted_file {
	struct counted_file *next;
	uint64_t allocated, pending;
	uint64_t changed_ns, counted_ns; /* the latter is 0 at first */
	struct file_handle *handle;
};

static int compare_handles(const void *a, const void *b)
{
	const struct file_handle *x = a, *y = b;

	if (x->handle_bytes != y->handle_bytes)
		return x->handle_bytes < y->handle_bytes ? -1 : 1;
	return memcmp(x, y, sizeof(*x) + x->handle_bytes);
}

/* A handle is allocated right behind its file. */
static struct counted_file *find_or_insert(struct file_set *files,
					   const struct file_handle *handle)
{
	struct counted_file **found =
		tfind(handle, &files->tree, compare_handles);
	size_t size = sizeof(*handle) + handle->handle_bytes;
	struct counted_file *file;

	if (found)
		return *found - 1;
	file = calloc(1, sizeof(*file) + size);
	if (!file)
		return NULL;
	file->handle = memcpy(file + 1, handle, size);
	if (!tsearch(file->handle, &files->tree, compare_handles)) {
		free(file);
		return NULL;
	}
	file->next = files->list;
	files->list = file;
	files->size++;
	return file;
}

static void remove_file(struct file_set *files, struct counted_file **link)
{
	struct counted_file *file = *link;

	*link = file->next;
	tdelete(file->handle, &files->tree, compare_handles);
	files->size--;
	free(file);
}

void files_add(struct file_set *files, const struct file_handle *handle)
{
	struct counted_file *file = NULL;

	if (files->size < MAX_CHANGED_FILES ||
	    tfind(handle, &files->tree, compare_handles))
		file = find_or_insert(files, handle);
	if (file)
		file->changed_ns = monotonic_ns();
	else
		files->needs_scan = true;
}

void files_clear(struct file_set *files)
{
	while (files->list)
		remove_file(files, &files->list);
}

static uint64_t sum_pending_bytes(int fd)
{
	union {
		struct fiemap map;
		char bytes[sizeof(struct fiemap) +
			   EXTENTS_AT_ONCE * sizeof(struct fiemap_extent)];
	} request = { 0 };
	struct fiemap *map = &request.map;
	uint64_t bytes = 0;

	map->fm_extent_count = EXTENTS_AT_ONCE;
	do {
		map->fm_length = FIEMAP_MAX_OFFSET - map->fm_start;
		if (ioctl(fd, FS_IOC_FIEMAP, map) < 0)
			break;
		for (size_t i = 0; i < map->fm_mapped_extents; i++) {
			const struct fiemap_extent *extent =
				&map->fm_extents[i];

			if (extent->fe_flags &
			    (FIEMAP_EXTENT_DELALLOC | FIEMAP_EXTENT_UNWRITTEN))
				bytes += extent->fe_length;
			map->fm_start = extent->fe_logical + extent->fe_length;
		}
	} while (map->fm_mapped_extents == EXTENTS_AT_ONCE);
	return bytes;
}

/*
 * Sets both counts, to 0 for a deleted file. Returns false if the file cannot
 * be opened just now, as under a lease. O_PATH comes first, since opening a
 * FIFO or a device has effects.
 */
static bool measure(const struct file_set *files, struct file_handle *handle,
		    uint64_t *allocated, uint64_t *pending)
{
	int fd = open_by_handle_at(files->root, handle, O_PATH | O_CLOEXEC);
	struct stat status;
	bool has_blocks;

	*allocated = *pending = 0;
	if (fd < 0)
		return errno == ESTALE;
	has_blocks = fstat(fd, &status) == 0 && S_ISREG(status.st_mode) &&
		     status.st_blocks;
	close(fd);
	if (!has_blocks)
		return true;
	fd = open_by_handle_at(files->root, handle,
			       O_RDONLY | O_NONBLOCK | O_CLOEXEC);
	if (fd < 0)
		return errno == ESTALE;
	*allocated = (uint64_t)status.st_blocks * STAT_BLOCK_BYTES /
		     files->block_bytes;
	*pending = DIV_ROUND_UP(sum_pending_bytes(fd), files->block_bytes);
	close(fd);
	return true;
}

static void add_if_pending(struct file_set *files, int directory,
			   const char *name)
{
	union {
		struct file_handle handle;
		char bytes[sizeof(struct file_handle) + MAX_HANDLE_SZ];
	} found = { .handle.handle_bytes = MAX_HANDLE_SZ };
	uint64_t allocated, pending;
	int mount_id;

	if (!name_to_handle_at(directory, name, &found.handle, &mount_id, 0) &&
	    (!measure(files, &found.handle, &allocated, &pending) || pending))
		find_or_insert(files, &found.handle);
}

/* The depth is bounded by the limit on descriptors. */
static void scan(struct file_set *files, int parent, const char *name)
{
	int fd = openat(parent, name,
			O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
	DIR *directory = fd < 0 ? NULL : fdopendir(fd);
	const struct dirent *entry;

	if (!directory) {
		if (fd >= 0)
			close(fd);
		return;
	}
	while ((entry = readdir(directory))) {
		bool is_unknown = entry->d_type == DT_UNKNOWN;

		if (!strcmp(entry->d_name, ".") || !strcmp(entry->d_name, ".."))
			continue;
		if (is_unknown || entry->d_type == DT_REG)
			add_if_pending(files, fd, entry->d_name);
		if (is_unknown || entry->d_type == DT_DIR)
			scan(files, fd, entry->d_name);
	}
	closedir(directory);
}

/*
 * Returns how many blocks the file has allocated since its last count, less any
 * that might be dirty without FIEMAP showing it.
 */
static uint64_t recount(const struct file_set *files, struct counted_file *file,
			uint64_t now)
{
	uint64_t allocated, pending, growth;

	if (!measure(files, file->handle, &allocated, &pending)) {
		file->changed_ns = now;
		return 0;
	}
	growth = minus(pending, file->pending);
	if (file->counted_ns && files->has_delalloc)
		growth = MAX(growth, minus(allocated, file->allocated));
	if (allocated != file->allocated || pending != file->pending)
		file->changed_ns = now;
	file->allocated = allocated;
	file->pending = pending;
	file->counted_ns = now;
	return growth;
}

/*
 * Writeback and page faults change a file without an event, so even a quiet
 * file is counted again, though only once in ROUND_NS.
 */
struct file_count files_count(struct file_set *files)
{
	struct file_count count = { 0 };
	uint64_t now;

	if (files->needs_scan)
		scan(files, files->root, ".");
	files->needs_scan = false;
	now = monotonic_ns();
	for (struct counted_file **link = &files->list; *link;) {
		struct counted_file *file = *link;
		bool is_quiet = file->counted_ns >= file->changed_ns + ROUND_NS;

		if (!is_quiet || now >= file->counted_ns + ROUND_NS)
			count.growth += recount(files, file, now);
		count.pending += file->pending;
		if (!file->pending && file->counted_ns == now &&
		    (files->size > FEW_FILES ||
		     now >= file->changed_ns + ROUND_NS))
			remove_file(files, link);
		else
			link = &file->next;
	}
	return count;
}
