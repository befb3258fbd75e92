// SPDX-License-Identifier: MIT
/* Taking a device out of use. The server stops only if all else succeeded. */
#include <fcntl.h>
#include <poll.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mount.h>
#include <sys/pidfd.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "mirror.h"
#include "zsram/disks.h"
#include "zsram/file.h"
#include "zsram/service.h"
#include "zsram/thread.h"

#define STAYS "; the server stays up, with its data"
#define TIMEOUT_MS 3000
#define POLL_MS 20
#define UNMOUNT_TRIES 5

static enum status complain_of_holders(const char *device, const char *what)
{
	char bytes[1024];
	struct text holders = TEXT(bytes);

	name_holders(device, &holders);
	return print_error("%s is busy, held by %s" STAYS, what, bytes);
}

/* `copies` gets the mounts that were kept visible on top of a mirror. */
static enum status unmount(const char *device, const char *covered,
			   struct submounts *copies)
{
	struct mount mount;
	struct stat there;

	for (int tries = 0; find_last_mount(getpid(), device, &mount);) {
		if (!copies->count && submounts_detach(copies, &mount, covered))
			return print_error("%s cannot be unmounted" STAYS,
					   mount.directory);
		if (stat(mount.directory, &there) == 0 &&
		    !is_in_mount(&there, &mount))
			return print_error(
				"something else is mounted over %s" STAYS,
				mount.directory);
		if (umount(mount.directory) == 0)
			continue;

		/* At shutdown, systemd may be unmounting it too. */
		if (++tries < UNMOUNT_TRIES)
			sleep_ms(POLL_MS);
		else if (errno == EBUSY)
			return complain_of_holders(device, mount.directory);
		else
			return print_error("umount %s: %m" STAYS,
					   mount.directory);
	}
	return DONE;
}

/* A remount would otherwise lift nodev, nosuid and noexec. */
static int remount_read_only(const char *directory)
{
	struct statvfs system;

	if (statvfs(directory, &system) < 0)
		return -1;
	return mount(
		NULL, directory, NULL,
		MS_REMOUNT | MS_RDONLY |
			(system.f_flag & (MS_NODEV | MS_NOSUID | MS_NOEXEC)),
		NULL);
}

/*
 * Programs go on during the first write-back. The second, on a disk that cannot
 * change, is then short, and also does what the first could not.
 */
static enum status write_back_last(const char *control, const char *device,
				   const struct mount *where)
{
	int root = open_root(device);

	if (root < 0) {
		name_mount_over(where);
		return print_error(
			"the disk's files cannot be reached, and so not written back" STAYS);
	}
	close(root);
	write_back_disk(control, device, false);
	if (remount_read_only(where->directory) < 0)
		return errno == EBUSY ?
			       complain_of_holders(device, where->directory) :
			       print_error("cannot make %s read-only: %m" STAYS,
					   where->directory);
	return write_back_disk(control, device, true) ?
		       print_error("the files are not all written back" STAYS) :
		       DONE;
}

/*
 * udev reads the disk after each swapoff or umount. Were it gone by then, the
 * kernel would log a screenful of I/O errors.
 */
static void wait_for_udev(void)
{
	if (access("/run/udev/control", F_OK) == 0)
		run_program(WORDS("udevadm", "settle", "--timeout=30"), true);
}

/*
 * An exclusive open fails while a partition, a mapping or another mount has it.
 */
static enum status detach(const char *control, const char *device)
{
	char bytes[16];
	struct text reply = TEXT(bytes);
	struct error unused;
	enum status status;
	int fd;

	for (int ms = 0; (fd = disk_open(disk_name(device), O_EXCL)) < 0;
	     ms += POLL_MS) {
		if (errno != EBUSY)
			return print_error("%s: %m" STAYS, device);
		if (ms > TIMEOUT_MS)
			return complain_of_holders(device, device);
		sleep_ms(POLL_MS);
	}
	wait_for_udev();
	fsync(fd);

	/*
	 * A server with a standby would connect again. Older ones refuse this.
	 */
	ask(control, WORDS("detaching"), &reply, &unused);
	status = detach_disk(device);
	close(fd);
	return status;
}

/* Leave a disk that cannot be taken down as it was found. */
static void mount_again(const char *device, const struct mount *was)
{
	char options[sizeof(was->options) + 16];
	struct mount now;

	if (!find_mount(device, &now))
		run_program(WORDS("mount", "-t", was->type, "-o", was->options,
				  device, was->directory),
			    false);
	snprintf(options, sizeof(options), "remount,%s", was->options);
	if (find_mount(device, &now) && has_option(&now, "ro") &&
	    !has_option(was, "ro"))
		run_program(WORDS("mount", "-o", options, was->directory),
			    false);
}

/* What a device is saved to. Each path is empty if it has no such thing. */
struct saving {
	bool is_wanted;
	char state[PATH_MAX];
	struct stat state_before; /* each save gives the file a new inode */
	char mount[PATH_MAX];	  /* of a mirror */
	char covered[PATH_MAX];	  /* leads under it, once it is filled */
};

/* Were a failed request taken for "nothing to save", the data would be lost. */
static enum status ask_saving(const char *control, const char *device,
			      struct saving *saving)
{
	char mirror[PATH_MAX];
	struct error error;
	int err = ask_setting(control, "mirror", mirror, &error);

	if (!err && saving->is_wanted && !is_swapped_on(device))
		err = ask_setting(control, "state", saving->state, &error);
	if (!err && *saving->state)
		stat(saving->state, &saving->state_before);
	if (!err && !strcmp(mirror, "on"))
		err = ask_setting(control, "mount", saving->mount, &error);
	if (!err && *saving->mount) {
		err = ask_covered(control, saving->covered, &error);
		if (err && !strcmp(error.text, MIRROR_IS_NOT_LOADED))
			err = 0;
	}
	if (err)
		return print_error("%s" STAYS, error.text);
	if (saving->is_wanted && *saving->covered && !*device)
		return print_error(
			"the mirror's disk is detached, so its files cannot be written back; attach it again, or give --discard" STAYS);
	return DONE;
}

static enum status release_disk(const char *control, const char *device,
				const struct saving *saving)
{
	bool writes_back = saving->is_wanted && *saving->covered, is_mounted;
	struct submounts copies = { 0 };
	enum status status = DONE;
	enum journal journal;
	struct mount was;

	drop_left_snapshot(device);

	/* A mirror that was unmounted by hand still has its changes. */
	if (writes_back && !find_mount(device, &was))
		run_program(WORDS("mount", device, saving->mount), false);
	is_mounted = find_mount(device, &was);
	journal = is_mounted ? journal_release(was.directory) :
			       JOURNAL_IS_ELSEWHERE;
	if (writes_back)
		status = write_back_last(control, device, &was);
	if (!status)
		status = unmount(device, saving->covered, &copies);
	if (!status)
		status = detach(control, device);
	if (status && is_mounted) {
		mount_again(device, &was);
		submounts_attach(&copies);
	}
	submounts_free(&copies);
	journal_resume(journal);
	return status;
}

/* A server that was sent a signal ends by itself, once the kernel lets go. */
static enum status check_ended_server(const struct saving *saving)
{
	struct stat now;

	if (!*saving->state || (stat(saving->state, &now) == 0 &&
				now.st_ino != saving->state_before.st_ino))
		return DONE;
	return print_error("the server ended without saving %s; see its log",
			   saving->state);
}

static enum status ask_to_stop(const char *control, const struct report *report,
			       bool save)
{
	struct pollfd server = { pidfd_open((pid_t)report->c.pid, 0), POLLIN };
	char bytes[16];
	struct text reply = TEXT(bytes);
	struct error error;
	int err = ask(control, save ? WORDS("stop") : WORDS("stop", "discard"),
		      &reply, &error);

	if (err == -EREMOTEIO)
		print_error("%s" STAYS, error.text);
	else if (err)
		print_error("%s%s", error.text,
			    save ? "; a state file may be older than the data" :
				   "");
	else if (server.fd >= 0 && !poll(&server, 1, 10 * TIMEOUT_MS))
		print_error(
			"the server has stopped serving, and ends when it has closed its backing store and its last connection is closed");
	if (server.fd >= 0)
		close(server.fd);
	remove_stale_socket(run_path(report->name, NBD_SUFFIX).text);
	return err ? FAILED : DONE;
}

static enum status stop_server(const char *control, bool was_attached,
			       const struct saving *saving)
{
	static struct report report;
	struct error error;
	int err, ms = was_attached ? 0 : TIMEOUT_MS;

	/* The kernel hangs up some time after it is told to. */
	while (!(err = report_fetch(control, &report, &error)) &&
	       report.c.clients && (ms += POLL_MS) < TIMEOUT_MS)
		sleep_ms(POLL_MS);
	if (err && was_attached && !socket_is_live(control))
		return check_ended_server(saving);
	if (err)
		return print_error("%s", error.text);
	return ask_to_stop(control, &report, saving->is_wanted);
}

static enum status take_down_alone(const char *control, const char *device,
				   bool save)
{
	struct saving saving = { save };
	struct error error;

	if (ask_saving(control, device, &saving))
		return FAILED;
	if (is_swapped_on(device) && swap_off(control, device, &error))
		return print_error("%s" STAYS, error.text);
	if ((!*device || !release_disk(control, device, &saving)) &&
	    !stop_server(control, *device, &saving))
		return DONE;

	/* The machine may be about to power off whether we succeed or not. */
	if (*saving.state && socket_is_live(control) &&
	    !save_device(control, device, NULL, true))
		print_error("%s has all that was written until now",
			    saving.state);
	return FAILED;
}

/* Waits for saves. At shutdown, a unit and a supervisor may both come here. */
enum status take_down(const char *control, const char *device, bool save)
{
	int lock = open_disk_record(control);
	bool has_waited = lock >= 0 && flock(lock, LOCK_EX | LOCK_NB) < 0;
	enum status status = DONE;

	if (has_waited)
		flock(lock, LOCK_EX);
	if (!has_waited || socket_is_live(control))
		status = take_down_alone(control, device, save);
	if (lock >= 0)
		close(lock);
	return status;
}
