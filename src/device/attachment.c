// SPDX-License-Identifier: MIT
/*
 * Once the kernel has attached the device, its server must survive a logout. It
 * also records the disk's name, and keeps hibernation from hanging.
 */
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

#include "internal.h"
#include "zsram/memory.h"
#include "zsram/protect.h"
#include "zsram/protocol.h"
#include "zsram/service.h"

static void leave_session(struct device *device)
{
	const struct settings *settings = &device->settings;
	struct own_unit unit = { settings->name,
				 { settings->state, settings->backing } };
	struct error why;

	if (cgroup_leave_session(&unit, true, &why)) {
		log_warning(
			"a logout can kill this server, which cannot move to a cgroup of its own: %s",
			why.text);
		return;
	}
	device->lasting->has_own_cgroup = true;
	memory_follow_cgroup();
}

static void *map_locked(int fd)
{
	void *page = mmap(NULL, 1, PROT_READ, MAP_SHARED | MAP_LOCKED, fd, 0);

	close(fd);
	return page == MAP_FAILED ? NULL : page;
}

/*
 * Write the disk's name to a file that tells zsramctl what to clean up if the
 * server is killed. The file is on tmpfs, so lock its page: it could otherwise
 * be swapped out to this device and lost with it.
 */
static void keep_record(struct device *device, const char *disk)
{
	void **page = &device->attachment.record;
	struct path path =
		with_suffix(device->settings.control, DISK_RECORD_SUFFIX);
	int fd;

	unlink(path.text);
	if (*page)
		munmap(*page, 1);
	*page = NULL;
	fd = *disk ? open(path.text, O_CREAT | O_EXCL | O_RDWR | O_CLOEXEC,
			  0644) :
		     -1;
	if (fd < 0)
		return;
	dprintf(fd, "%s %ju\n", disk, (uintmax_t)disk_owner(disk));
	*page = map_locked(fd);
}

/*
 * The file must stay the same one, since a stop or a save may have locked it.
 */
void attachment_inherit(struct device *device)
{
	struct attachment *attachment = &device->attachment;
	int fd = open(
		with_suffix(device->settings.control, DISK_RECORD_SUFFIX).text,
		O_RDONLY | O_CLOEXEC);

	if (fd < 0)
		return;
	attachment->record = map_locked(fd);
	snprintf(attachment->disk, sizeof(attachment->disk), "%.31s",
		 device->takeover.record->disk);
}

/*
 * Hibernation swaps pages out while the server is frozen, and would hang, so
 * forbid it. Under systemd there is no need: a unit turns this swap off first.
 */
static void guard_hibernation(struct attachment *attachment, bool is_swap)
{
	if (is_swap && attachment->no_hibernation < 0 && !systemd_is_running())
		attachment->no_hibernation = forbid_hibernation();
	if (!is_swap && attachment->no_hibernation >= 0) {
		close(attachment->no_hibernation);
		attachment->no_hibernation = -1;
	}
}

void attachment_follow(struct device *device, const char *disk)
{
	struct attachment *attachment = &device->attachment;

	guard_hibernation(attachment, *disk && device->swap.in_use == YES);
	if (!strcmp(disk, attachment->disk))
		return;
	keep_record(device, disk);
	if (*disk) {
		protect_from_kills();
		if (!device->lasting->has_own_cgroup)
			leave_session(device);
	}
	lock(&device->lock);
	snprintf(attachment->disk, sizeof(attachment->disk), "%s", disk);
	unlock(&device->lock);
}
