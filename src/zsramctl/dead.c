// SPDX-License-Identifier: MIT
/* What a killed server leaves behind, found by its record of the disk. */
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/swap.h>

#include "zsram/file.h"
#include "zsramctl.h"

int open_disk_record(const char *control)
{
	char path[PATH_MAX];

	record_path(control, path);
	return open(path, O_RDONLY | O_CLOEXEC);
}

/* The disk may since have been detached, and attached to another server. */
void find_dead_disk(const char *control, char device[DEVICE_BYTES])
{
	char path[PATH_MAX], text[DEVICE_BYTES], *rest = text;
	const char *name;
	uint64_t pid;

	record_path(control, path);
	read_text(text, sizeof(text), "%s", path);
	name = strsep(&rest, " ");
	pid = rest ? strtoull(rest, NULL, 10) : 0;
	*device = '\0';
	if (pid && disk_number(name, "pid") == pid)
		snprintf(device, DEVICE_BYTES, "/dev/%.24s", name);
}

enum status release_dead_disk(const char *control)
{
	char device[DEVICE_BYTES];

	find_dead_disk(control, device);
	return *device ? nbd_detach(device) : DONE;
}

/* Programs that have files open keep them, and get errors. */
static enum status unmount_dead(const char *device)
{
	struct stat there;
	struct mount mount;

	while (find_last_mount(getpid(), device, &mount)) {
		enum journal journal;

		if (stat(mount.directory, &there) == 0 &&
		    !is_on_device(&there, device))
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
	if (*device && (nbd_detach(device) || unmount_dead(device)))
		return FAILED;
	if (is_swapped_on(device) && swapoff(device) < 0 &&
	    is_swapped_on(device))
		return print_error("swapoff %s: %m", device);

	snprintf(path, sizeof(path), "%.*s" NBD_SUFFIX, (int)stem, control);
	remove_stale_socket(path);
	remove_stale_socket(control);
	record_path(control, path);
	unlink(path);
	print_error(
		"the server at %s was dead, and what it had not saved is lost; cleaned up after it",
		control);
	return DONE;
}
