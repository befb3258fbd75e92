// SPDX-License-Identifier: MIT
/* What a killed server leaves behind, found by its record of the disk. */
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/swap.h>
#include <sys/sysmacros.h>

#include "standby.h"
#include "zsram/disks.h"
#include "zsram/file.h"
#include "zsram/nbd.h"
#include "zsram/thread.h"

#define SWAPOFF_OPEN_MS 500

enum status detach_disk(const char *device)
{
	int err = disk_detach(disk_name(device));

	return err ? print_error("cannot detach %s: %s", device,
				 strerror(-err)) :
		     DONE;
}

static void *run_swapoff(void *device)
{
	swapoff(device);
	return NULL;
}

/*
 * swapoff() needs the disk's node, which a ublk disk loses when it is detached.
 * But until then its reads wait. So it begins before, and ends after.
 */
static enum status detach_dead_ublk(const char *device)
{
	struct thread swapper = { 0 };
	enum status status;

	if (is_swapped_on(device) && !thread_start(&swapper, "zsram-swapoff",
						   run_swapoff, (void *)device))
		sleep_ms(SWAPOFF_OPEN_MS);
	status = detach_disk(device);
	thread_stop(&swapper);
	return status;
}

/*
 * The requests are failed first: detach_disk() opens the disk, and to open a
 * disconnected one waits for its writes. If the disk is still in use after
 * that, detach_disk() tells its file system that it is gone.
 */
static enum status detach_dead_nbd(const char *device)
{
	const char *name = disk_name(device);
	uint64_t owner = disk_owner(name);

	disk_reset_timeout(name);
	nbd_stop_waiting(name);
	return disk_owner(name) == owner ? detach_disk(device) : DONE;
}

static enum status detach_dead(const char *device)
{
	return disk_is_ublk(disk_name(device)) ? detach_dead_ublk(device) :
						 detach_dead_nbd(device);
}

enum status release_dead_disk(const char *control)
{
	char device[DEVICE_BYTES];

	find_dead_disk(control, device);
	return *device ? detach_dead(device) : DONE;
}

static void *release_if_dead(void *arg)
{
	struct death_watch *watch = arg;
	struct pollfd events[] = { { watch->ended, POLLIN },
				   { watch->thread.wake_fd, POLLIN } };

	if (watch->ended >= 0)
		poll(events, ARRAY_SIZE(events), -1);
	if (is_dead(watch->control))
		release_dead_disk(watch->control);
	return NULL;
}

enum status death_watch_start(struct death_watch *watch)
{
	int err = thread_start(&watch->thread, "zsram-detach", release_if_dead,
			       watch);

	return err ? print_error("cannot start a thread: %s", strerror(-err)) :
		     DONE;
}

/* Programs that have files open keep them, and get errors. */
static enum status unmount_dead(const char *device)
{
	struct stat there;
	struct mount mount;

	while (find_last_mount(getpid(), device, &mount)) {
		enum journal journal;

		if (stat(mount.directory, &there) == 0 &&
		    !is_in_mount(&there, &mount))
			return print_error("something else is mounted over %s",
					   mount.directory);
		journal = journal_release(mount.directory);
		if (umount2(mount.directory, MNT_DETACH) < 0)
			return print_error("umount %s: %m", mount.directory);
		journal_resume(journal);
	}
	return DONE;
}

/* Detach first: until then, requests to the dead server wait for ever. */
enum status clean_up_dead(const char *control)
{
	char device[DEVICE_BYTES], path[PATH_MAX];
	size_t stem = minus(strlen(control), strlen(CONTROL_SUFFIX));

	find_dead_disk(control, device);
	drop_left_snapshot(device);
	if (*device && (detach_dead(device) || unmount_dead(device)))
		return FAILED;
	if (is_swapped_on(device) && swapoff(device) < 0 &&
	    is_swapped_on(device))
		return print_error("swapoff %s: %m", device);
	if (disk_is_ublk(disk_name(device)))
		ublk_delete_disk(disk_name(device));
	if (record_remove(control))
		return FAILED;

	snprintf(path, sizeof(path), "%.*s" NBD_SUFFIX, (int)stem, control);
	remove_stale_socket(path);
	remove_stale_socket(control);
	unlink(with_suffix(control, DISK_RECORD_SUFFIX).text);
	unlink(with_suffix(control, MIRROR_RECORD_SUFFIX).text);
	print_error(
		"the server at %s was dead, and what it had not saved is lost; cleaned up after it",
		control);
	return DONE;
}

enum status clean_up_dead_around(const char *directory)
{
	const struct sockets *dead = find_dead_sockets(NULL, NULL);

	for (size_t i = 0; i < dead->count; i++) {
		char device[DEVICE_BYTES];
		struct mount mount;

		find_dead_disk(dead->paths[i], device);
		if (!find_mount(device, &mount) ||
		    !(path_below(directory, mount.directory) ||
		      path_below(mount.directory, directory)))
			continue;
		if (can_resume(dead->paths[i]))
			return print_error(
				"the device at %s is dead, but has kept its data; resume it by 'up' with its name, or take it down",
				mount.directory);
		if (clean_up_dead(dead->paths[i]))
			return FAILED;
	}
	return DONE;
}

/* A detached ublk disk leaves /sys. An NBD disk stays, and cannot be read. */
bool is_on_dead_disk(const struct stat *file)
{
	char node[64], real[PATH_MAX];

	if (!major(file->st_dev) || access("/sys/dev/block", F_OK) < 0)
		return false;
	snprintf(node, sizeof(node), "/sys/dev/block/%u:%u",
		 major(file->st_dev), minor(file->st_dev));
	if (!realpath(node, real))
		return true;
	return strstr(real, "/block/nbd") &&
	       !disk_is_readable(strrchr(real, '/') + 1);
}
