// SPDX-License-Identifier: MIT
/* Who keeps a disk or a directory busy, from /proc and /sys. */
#include <fcntl.h>
#include <glob.h>
#include <stdio.h>
#include <string.h>
#include <sys/sysmacros.h>

#include "zsram/disks.h"
#include "zsram/file.h"
#include "zsram/mounts.h"
#include "zsram/process.h"

#define MAX_NAMED 8

struct search {
	const char *path; /* of the disk, or of the directory */
	dev_t device;	  /* the disk's, or 0 to look for writers */
	struct text *names;
	size_t count;
	pid_t pid;
	ino_t namespaces[MAX_NAMED + 1]; /* of mounts, seen already */
	size_t namespace_count;
	char path_on_disk[PATH_MAX]; /* a path to some file on the disk */
};

static void name_process(struct search *search, const char *how)
{
	char name[32];

	read_text(name, sizeof(name), "/proc/%d/comm", search->pid);
	if (search->count++ < MAX_NAMED)
		text_add(search->names, "%s%s (pid %d)%s",
			 search->names->length ? ", " : "", name, search->pid,
			 how);
}

/* AT_STATX_DONT_SYNC, so that no network file system is waited for. */
static bool follow_link_to_disk(struct search *search, const char *link)
{
	struct statx file;

	if (statx(AT_FDCWD, link, AT_STATX_DONT_SYNC, STATX_TYPE, &file) < 0)
		return false;
	if (makedev(file.stx_dev_major, file.stx_dev_minor) != search->device)
		return S_ISBLK(file.stx_mode) &&
		       makedev(file.stx_rdev_major, file.stx_rdev_minor) ==
			       search->device;
	if (S_ISDIR(file.stx_mode) || S_ISREG(file.stx_mode))
		snprintf(search->path_on_disk, sizeof(search->path_on_disk),
			 "%s", link);
	return true;
}

/* The mode of a link in /proc/PID/fd shows whether it is open for writing. */
static bool link_writes_below(const char *prefix, const char *link)
{
	char target[PATH_MAX] = "";
	struct stat status;

	return readlink(link, target, sizeof(target) - 1) > 0 &&
	       path_below(target, prefix) && lstat(link, &status) == 0 &&
	       status.st_mode & S_IWUSR;
}

static bool visit_descriptor(int fd, void *arg)
{
	struct search *search = arg;
	char link[64];

	snprintf(link, sizeof(link), "/proc/%d/fd/%d", search->pid, fd);
	return search->device ? follow_link_to_disk(search, link) :
				link_writes_below(search->path, link);
}

static bool uses_files(struct search *search)
{
	static const char *const links[] = { "cwd", "root", "exe" };
	char path[64];

	for (size_t i = 0; search->device && i < ARRAY_SIZE(links); i++) {
		snprintf(path, sizeof(path), "/proc/%d/%s", search->pid,
			 links[i]);
		if (follow_link_to_disk(search, path))
			return true;
	}
	snprintf(path, sizeof(path), "/proc/%d/fd", search->pid);
	return each_number_in(path, visit_descriptor, search);
}

static bool is_new_namespace(struct search *search, ino_t *namespace)
{
	struct stat status;
	char path[64];

	snprintf(path, sizeof(path), "/proc/%d/ns/mnt", search->pid);
	if (stat(path, &status) < 0 ||
	    search->namespace_count == ARRAY_SIZE(search->namespaces))
		return false;
	*namespace = status.st_ino;
	for (size_t i = 0; i < search->namespace_count; i++)
		if (search->namespaces[i] == status.st_ino)
			return false;
	return true;
}

/* Returns true for the first process of another namespace that has a mount. */
static bool search_mount_namespace(struct search *search)
{
	char path[PATH_MAX + 64];
	struct mount mount;
	ino_t namespace;

	if (!is_new_namespace(search, &namespace) ||
	    !find_last_mount(search->pid, search->path, &mount))
		return false;
	search->namespaces[search->namespace_count++] = namespace;
	snprintf(path, sizeof(path), "/proc/%d/root%s", search->pid,
		 mount.directory);
	follow_link_to_disk(search, path);
	return true;
}

/*
 * The supervisor holds only a detached copy of the mount, which it releases by
 * itself, so it is not reported.
 */
static bool is_supervisor(pid_t pid)
{
	char name[32];

	read_text(name, sizeof(name), "/proc/%d/comm", pid);
	return !strcmp(name, SUPERVISOR_NAME);
}

static bool visit_process(int pid, void *arg)
{
	struct search *search = arg;

	search->pid = pid;
	if (pid == getpid() || is_supervisor(pid))
		return false;
	if (uses_files(search))
		name_process(search, "");
	else if (search->device && search_mount_namespace(search))
		name_process(search, ", by its mount namespace");
	return false;
}

static void search_processes(struct search *search)
{
	search->pid = getpid();
	search->namespace_count =
		is_new_namespace(search, &search->namespaces[0]);
	each_number_in("/proc", visit_process, search);
	if (search->count > MAX_NAMED)
		text_add(search->names, ", and %zu more",
			 search->count - MAX_NAMED);
}

void name_holders(const char *device, struct text *names)
{
	struct search search = { device, device_number(device), names };
	char pattern[64];
	glob_t mappings;

	if (search.device)
		search_processes(&search);
	snprintf(pattern, sizeof(pattern), "/sys/block/%s/{,*/}holders/*",
		 disk_name(device));
	if (glob(pattern, GLOB_BRACE, NULL, &mappings) == 0) {
		for (size_t i = 0; i < mappings.gl_pathc; i++)
			text_add(names, "%s/dev%s", names->length ? ", " : "",
				 strrchr(mappings.gl_pathv[i], '/'));
		globfree(&mappings);
	}
	if (!names->length)
		text_add(
			names,
			"something that is not a process; see 'lsblk %s' and 'losetup'",
			device);
}

void name_writers(const char *directory, struct text *names)
{
	search_processes(&(struct search){ directory, 0, names });
}

int sync_file_system(const char *device, struct error *error)
{
	char bytes[1];
	struct text unused = TEXT(bytes);
	struct search search = { device, device_number(device), &unused };
	int fd = open_root(device), err = fd == -EIO ? EIO : 0;

	if (fd < 0 && !err && search.device) {
		search_processes(&search);
		fd = open(search.path_on_disk,
			  O_RDONLY | O_NONBLOCK | O_CLOEXEC);
	}
	if (fd >= 0) {
		err = syncfs(fd) < 0 ? errno : 0;
	} else if (!err) {
		sync(); /* for a file system on a partition or a mapping */
		fd = disk_open(disk_name(device), 0);
		err = fd >= 0 && fsync(fd) < 0 ? errno : 0;
	}
	if (fd >= 0)
		close(fd);
	return err ? fail(error, err,
			  "not all that was written has reached %s: %s", device,
			  strerror(err)) :
		     0;
}
