// SPDX-License-Identifier: MIT
/* Taking a device out of use. The server stops only if all else succeeded. */
#include <fcntl.h>
#include <poll.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/pidfd.h>
#include <sys/stat.h>
#include <sys/swap.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "zsram/file.h"
#include "zsram/thread.h"
#include "zsramctl.h"

#define STAYS "; the server stays up, with its data"
#define TIMEOUT_MS 3000
#define POLL_MS 20

/* The memory that swapoff would lack. It would get that from the OOM killer. */
static uint64_t shortfall(const char *control)
{
	static struct report report;
	struct error unused;
	uint64_t needed, room;
	char text[4096];

	if (report_fetch(control, &report, &unused) ||
	    read_text(text, sizeof(text), "/proc/meminfo"))
		return 0;
	needed = minus(number_after(text, "SwapTotal:") -
			       number_after(text, "SwapFree:"),
		       number_after(text, "SwapCached:")) *
		 KIB;
	room = number_after(text, "MemAvailable:") * KIB +
	       minus(number_after(text, "SwapTotal:") * KIB,
		     report.c.disksize) +
	       (report.c.swap_slot_hook ? report.c.mem_used_total : 0);
	return minus(needed, room);
}

/* At shutdown systemd runs swapoff too, and ours then gets EINVAL. */
static enum status swap_off(const char *control, const char *device)
{
	uint64_t missing = is_swapped_on(device) ? shortfall(control) : 0;

	if (missing)
		return print_error(
			"swapoff needs %s more memory: end a program, or add other swap" STAYS,
			SIZE(missing));
	while (is_swapped_on(device)) {
		if (swapoff(device) == 0)
			continue;
		if (errno != EINVAL)
			return print_error("swapoff %s: %m" STAYS, device);
		sleep_ms(POLL_MS);
	}
	return DONE;
}

/* The machine may be about to power off whether we succeed or not. */
static void save_while_mounted(const char *control, int directory)
{
	char state[PATH_MAX], bytes[16];
	struct text reply = TEXT(bytes);
	struct error error;

	if (ask_setting(control, "state", state) || !*state)
		return;
	syncfs(directory);
	if (ask(control, WORDS("save", state), &reply, &error))
		print_error("%s", error.text);
}

static enum status unmount(const char *control, const char *device, bool save)
{
	char directory[PATH_MAX];
	struct stat ours, there;
	int fd;

	while (find_mount(device, directory)) {
		if (stat(device, &ours) == 0 && stat(directory, &there) == 0 &&
		    there.st_dev != ours.st_rdev && major(there.st_dev))
			return print_error(
				"something else is mounted over %s" STAYS,
				directory);
		if (umount(directory) == 0 ||
		    (errno == EINVAL && !find_mount(device, directory)))
			continue;
		print_error("umount %s: %m" STAYS, directory);
		fd = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
		if (save)
			save_while_mounted(control, fd);
		close(fd);
		return FAILED;
	}
	return DONE;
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
static enum status detach(const char *device)
{
	enum status status;
	int fd;

	for (int ms = 0; (fd = open(device, O_RDONLY | O_EXCL | O_CLOEXEC)) < 0;
	     ms += POLL_MS) {
		if (errno != EBUSY || ms > TIMEOUT_MS)
			return print_error(
				"%s: %m; 'lsblk %s' shows what uses it" STAYS,
				device, device);
		sleep_ms(POLL_MS);
	}
	wait_for_udev();
	fsync(fd);
	status = run_program(WORDS("nbd-client", "-d", device), false);
	close(fd);
	return status;
}

static void remove_nbd_socket(const char *name)
{
	char directory[PATH_MAX], path[2 * PATH_MAX];

	run_directory(directory);
	snprintf(path, sizeof(path), "%s/%s.nbd", directory, name);
	if (!socket_is_live(path))
		unlink(path);
}

/* Each save replaces the file, so its inode tells one save from the next. */
struct state_file {
	char path[PATH_MAX]; /* empty if none is to be saved */
	struct stat before;
};

static bool was_replaced(const struct state_file *state)
{
	struct stat now;

	return stat(state->path, &now) == 0 &&
	       now.st_ino != state->before.st_ino;
}

/* A server that was sent a signal ends by itself, once the kernel lets go. */
static enum status check_ended_server(const struct state_file *state)
{
	if (!*state->path || was_replaced(state))
		return DONE;
	return print_error("the server ended without saving %s; see its log",
			   state->path);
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
			"the server has stopped serving, and ends when it has erased its backing store and its last connection is closed");
	if (server.fd >= 0)
		close(server.fd);
	remove_nbd_socket(report->name);
	return err ? FAILED : DONE;
}

static enum status stop_server(const char *control, bool was_attached,
			       bool save, const struct state_file *state)
{
	static struct report report;
	struct error error;
	int err, ms = was_attached ? 0 : TIMEOUT_MS;

	/* The kernel hangs up some time after it is told to. */
	while (!(err = report_fetch(control, &report, &error)) &&
	       report.c.clients && (ms += POLL_MS) < TIMEOUT_MS)
		sleep_ms(POLL_MS);
	if (err && was_attached && !socket_is_live(control))
		return check_ended_server(state);
	if (err)
		return print_error("%s", error.text);
	return ask_to_stop(control, &report, save);
}

enum status take_down(const char *control, const char *device, bool save)
{
	struct state_file state = { "" };

	if (save && *device && !is_swapped_on(device) &&
	    !ask_setting(control, "state", state.path))
		stat(state.path, &state.before);
	if (*device && (swap_off(control, device) ||
			unmount(control, device, save) || detach(device)))
		return FAILED;
	return stop_server(control, *device, save, &state);
}

enum status down_command(const struct invocation *call)
{
	struct invocation named = *call;
	static struct report report;
	enum status status;
	const char *control;
	bool save = true;

	for (char **word = call->argv + 1; *word; word++) {
		if (!strcmp(*word, "--discard"))
			save = false;
		else if (**word == '-' || named.name || named.socket)
			return unexpected(call, *word);
		else
			named.name = *word;
	}
	status = report_of_one(&named, &control, &report);
	return status ? status : take_down(control, report.block_device, save);
}
