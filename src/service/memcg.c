// SPDX-License-Identifier: MIT
#include "zsram/memcg.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "zsram/file.h"
#include "zsram/text.h"

#define OPEN_GROUP (O_RDONLY | O_DIRECTORY | O_CLOEXEC)

static bool read_file(int group, const char *file, char *text, size_t size)
{
	int fd = openat(group, file, O_RDONLY | O_CLOEXEC);
	ssize_t length = fd < 0 ? 0 : read_at(fd, text, size - 1, 0);

	if (fd >= 0)
		close(fd);
	text[MAX(length, 0)] = '\0';
	return length > 0;
}

uint64_t memcg_value(int group, const char *file, uint64_t if_missing)
{
	char text[32];

	if (!read_file(group, file, text, sizeof(text)))
		return if_missing;
	return *text == 'm' ? UINT64_MAX : strtoull(text, NULL, 10);
}

/* The root group has no figure for swap, as all of it is its own. */
static uint64_t machine_swap_in_use(void)
{
	char text[4096];

	read_file(AT_FDCWD, "/proc/meminfo", text, sizeof(text));
	return minus(number_after(text, "SwapTotal:"),
		     number_after(text, "SwapFree:")) *
	       KIB;
}

bool memcg_read_usage(int group, struct memcg_usage *usage)
{
	uint64_t in_swap;
	const char *total;
	char text[4096];

	*usage = (struct memcg_usage){ 0 };
	if (!read_file(group, "memory.stat", text, sizeof(text)))
		return false;
	usage->anon = number_after(text, "active_anon ") +
		      number_after(text, "inactive_anon ");
	usage->file = number_after(text, "active_file ") +
		      number_after(text, "inactive_file ");
	usage->swap_ins = number_after(text, "workingset_refault_anon ");
	usage->resident = memcg_value(group, "memory.current", UINT64_MAX);
	in_swap = memcg_value(group, "memory.swap.current", 0);
	if (usage->resident == UINT64_MAX) {
		usage->resident = usage->anon + usage->file;
		in_swap = machine_swap_in_use();
	}
	usage->swapped = minus(in_swap, number_after(text, "swapcached "));

	/* The first line is "some", and its total is in microseconds. */
	read_file(group, "memory.pressure", text, sizeof(text));
	total = strstr(text, "total=");
	if (total)
		usage->stall_ns =
			strtoull(total + strlen("total="), NULL, 10) * 1000;
	return true;
}

static bool is_child(const struct dirent64 *entry)
{
	return entry->d_type == DT_DIR && strcmp(entry->d_name, ".") != 0 &&
	       strcmp(entry->d_name, "..") != 0;
}

void memcg_each_child(int group,
		      void (*visit)(int child, const char *name, void *arg),
		      void *arg)
{
	_Alignas(struct dirent64) char entries[1024];
	const struct dirent64 *entry;
	ssize_t size;

	while ((size = getdents64(group, entries, sizeof(entries))) > 0) {
		for (ssize_t at = 0; at < size; at += entry->d_reclen) {
			int child = -1;

			entry = (const void *)(entries + at);
			if (is_child(entry))
				child = openat(group, entry->d_name,
					       OPEN_GROUP);
			if (child < 0)
				continue;
			visit(child, entry->d_name, arg);
			close(child);
		}
	}
}

struct walk {
	struct memcg_list *list;
	struct text path;
	int depth;
	bool is_out_of_memory;
};

static void add_group(struct walk *walk, int group)
{
	struct memcg_list *list = walk->list;
	struct memcg *more, found;
	struct stat status;

	/* It may have been removed meanwhile. */
	if (fstat(group, &status) < 0 || !memcg_read_usage(group, &found.usage))
		return;
	found.id = status.st_ino;
	found.path = strdup(walk->path.length ? walk->path.bytes : "/");
	more = reallocarray(list->groups, list->count + 1, sizeof(*more));
	if (more)
		list->groups = more;
	if (more && found.path) {
		list->groups[list->count++] = found;
	} else {
		free(found.path);
		walk->is_out_of_memory = true;
	}
}

/* The root has no name. */
static void list_below(int group, const char *name, void *arg)
{
	struct walk *walk = arg;
	size_t length = walk->path.length, count = walk->list->count;

	if (faccessat(group, "memory.stat", F_OK, 0) < 0)
		return;
	text_add(&walk->path, "%s%s", *name ? "/" : "", name);
	if (++walk->depth <= MEMCG_MAX_DEPTH)
		memcg_each_child(group, list_below, walk);
	if (walk->list->count == count && walk->depth <= MEMCG_MAX_DEPTH)
		add_group(walk, group);
	walk->depth--;
	walk->path.length = length;
	walk->path.bytes[length] = '\0';
}

static int by_id(const void *one, const void *other)
{
	const struct memcg *a = one, *b = other;

	return (a->id > b->id) - (a->id < b->id);
}

int memcg_list(const char *root, struct memcg_list *list, struct error *error)
{
	char path[MEMCG_MAX_DEPTH * (NAME_MAX + 1) + 1];
	struct walk walk = { list, TEXT(path) };
	int group = open(root, OPEN_GROUP);
	bool is_mounted = !faccessat(group, "cgroup.controllers", F_OK, 0);

	*list = (struct memcg_list){ 0 };
	if (is_mounted)
		list_below(group, "", &walk);
	if (group >= 0)
		close(group);
	if (walk.is_out_of_memory) {
		memcg_list_free(list);
		return fail(error, ENOMEM, "no memory");
	}
	if (!is_mounted)
		return fail(error, ENOENT, "cgroup v2 is not mounted at %s",
			    root);
	if (!list->count)
		return fail(
			error, ENOENT,
			"cgroup v2 has no memory controller; boot with cgroup_enable=memory");
	qsort(list->groups, list->count, sizeof(*list->groups), by_id);
	return 0;
}

void memcg_list_free(struct memcg_list *list)
{
	while (list->count)
		free(list->groups[--list->count].path);
	free(list->groups);
	list->groups = NULL;
}

const struct memcg *memcg_find(const struct memcg_list *list, uint64_t id)
{
	return list->count ?
		       bsearch(&(struct memcg){ id }, list->groups, list->count,
			       sizeof(*list->groups), by_id) :
		       NULL;
}

static uint64_t own_allowance(int group)
{
	uint64_t low = memcg_value(group, "memory.low", 0);
	uint64_t min = memcg_value(group, "memory.min", 0);
	uint64_t unprotected =
		minus(memcg_value(group, "memory.current", UINT64_MAX),
		      MAX(low, min));
	uint64_t swap_room =
		minus(memcg_value(group, "memory.swap.max", UINT64_MAX),
		      memcg_value(group, "memory.swap.current", 0));

	return MIN(unprotected, swap_room);
}

/* The kernel ignores a group's own protection when asked to reclaim from it. */
uint64_t memcg_allowance(const char *root, const char *path)
{
	uint64_t least = UINT64_MAX;
	char bytes[PATH_MAX];
	struct text full = TEXT(bytes);

	text_add(&full, "%s%s", root, path);
	for (;;) {
		int group = open(bytes, OPEN_GROUP);
		uint64_t own = group < 0 ? 0 : own_allowance(group);
		char *slash = strrchr(bytes + strlen(root), '/');

		least = MIN(least, own);
		if (group >= 0)
			close(group);
		if (!slash)
			return least;
		*slash = '\0';
	}
}
