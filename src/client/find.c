// SPDX-License-Identifier: MIT
/* Finding live and dead servers in the run directory. */
#include <dirent.h>
#include <stdlib.h>
#include <string.h>

#include "zsram/client.h"
#include "zsram/disks.h"
#include "zsram/file.h"

static void add_socket(struct sockets *sockets, const char *path)
{
	char *copy = sockets->count < MAX_DEVICES ? strdup(path) : NULL;

	if (copy)
		sockets->paths[sockets->count++] = copy;
}

static void add_directory(struct sockets *sockets, const char *directory,
			  const char *name, bool (*is_wanted)(const char *path))
{
	struct dirent **entries = NULL;
	int count = scandir(directory, &entries, NULL, versionsort);

	for (int i = 0; i < count; i++) {
		const char *file = entries[i]->d_name,
			   *suffix = strrchr(file, '.');
		char path[PATH_MAX + NAME_MAX + 2];

		snprintf(path, sizeof(path), "%s/%s", directory, file);
		if (suffix && !strcmp(suffix, CONTROL_SUFFIX) &&
		    (!name || (strlen(name) == (size_t)(suffix - file) &&
			       !strncmp(file, name, suffix - file))) &&
		    is_wanted(path))
			add_socket(sockets, path);
		free(entries[i]);
	}
	free(entries);
}

static void search(struct sockets *sockets, const char *socket,
		   const char *name, bool (*is_wanted)(const char *path))
{
	char own[PATH_MAX];

	while (sockets->count)
		free(sockets->paths[--sockets->count]);
	if (socket)
		return;
	run_directory(own);
	add_directory(sockets, own, name, is_wanted);
	/* A user with no device of their own probably means root's. */
	if (!sockets->count && geteuid() && !getenv("ZSRAM_RUNTIME_DIR"))
		add_directory(sockets, SYSTEM_RUN_DIRECTORY, name, is_wanted);
}

const struct sockets *find_sockets(const char *socket, const char *name)
{
	static struct sockets sockets;

	search(&sockets, socket, name, socket_is_live);
	if (socket)
		add_socket(&sockets, socket);
	return &sockets;
}

static bool is_any(const char *path)
{
	return true;
}

const struct sockets *find_all_sockets(const char *socket, const char *name)
{
	static struct sockets sockets;

	search(&sockets, socket, name, is_any);
	if (socket)
		add_socket(&sockets, socket);
	return &sockets;
}

struct path name_of_socket(const char *path)
{
	struct path name = with_suffix(basename(path), "");
	char *suffix = strrchr(name.text, '.');

	if (suffix && !strcmp(suffix, CONTROL_SUFFIX))
		*suffix = '\0';
	return name;
}

const struct sockets *find_dead_sockets(const char *socket, const char *name)
{
	static struct sockets sockets;

	search(&sockets, socket, name, is_dead);
	if (socket && is_dead(socket))
		add_socket(&sockets, socket);
	return &sockets;
}

bool is_dead(const char *control)
{
	return (has_takeover_record(control) ||
		!access(with_suffix(control, DISK_RECORD_SUFFIX).text, F_OK)) &&
	       !socket_is_live(control);
}

/* The disk may since have been detached, and attached to another server. */
void find_dead_disk(const char *control, char device[DEVICE_BYTES])
{
	char text[DEVICE_BYTES], *rest = text;
	const char *name;
	uint64_t pid;

	read_text(text, sizeof(text), "%s" DISK_RECORD_SUFFIX, control);
	name = strsep(&rest, " ");
	pid = rest ? strtoull(rest, NULL, 10) : 0;
	*device = '\0';
	if (pid && disk_owner(name) == pid)
		snprintf(device, DEVICE_BYTES, "/dev/%.24s", name);
}
