// SPDX-License-Identifier: MIT
/* Starting a device and putting it to use. A failed step undoes the others. */
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/swap.h>
#include <unistd.h>

#include "zsram/file.h"
#include "zsram/thread.h"
#include "zsramctl.h"

#define SWAP_FLAG_DISCARD_PAGES 0x40000
#define MOST_SETTINGS 64
#define PROOF_TIMEOUT_MS 20000

struct plan {
	enum {
		SERVE,
		SWAP,
		MOUNT,
		AS_CONFIGURED
	} use;
	const char *directory, *fs_type;
	struct settings settings;
	const char *words[MOST_SETTINGS + 8]; /* nbdkit's */
	size_t count;
	char plugin[PATH_MAX], socket[PATH_MAX], device[32];
	char name_word[NAME_BYTES + 8], control_word[PATH_MAX + 8];
	struct report report;
};

/*
 * Allow larger requests, and switch off what only helps a slow disk. Not every
 * kernel has each attribute.
 */
static const char *const queue_settings[][2] = {
	{ "max_sectors_kb", "1024" }, { "scheduler", "none" },
	{ "rotational", "0" },	      { "add_random", "0" },
	{ "wbt_lat_usec", "0" },
};

static enum status add_setting(const struct invocation *call, struct plan *plan,
			       const char *word)
{
	const char *equals = strchr(word, '=');
	struct error error;
	char name[80] = "size";

	if (*word == '-' || plan->count == MOST_SETTINGS)
		return unexpected(call, word);
	if (equals)
		snprintf(name, sizeof(name), "%.*s", (int)(equals - word),
			 word);
	if (settings_set(&plan->settings, name, equals ? equals + 1 : word,
			 &error))
		return usage_error(call, "%s", error.text);
	plan->words[plan->count++] = word;
	return DONE;
}

static enum status read_words(const struct invocation *call, struct plan *plan)
{
	enum status status = DONE;

	for (char **word = call->argv + 1; !status && *word; word++) {
		if (!plan->use && !strcmp(*word, "--swap")) {
			plan->use = SWAP;
		} else if (!plan->use && !strcmp(*word, "--service")) {
			plan->use = AS_CONFIGURED;
		} else if (!plan->use && !strncmp(*word, "--mount=", 8)) {
			plan->use = MOUNT;
			plan->directory = *word + 8;
		} else if (!plan->use && !strcmp(*word, "--mount") && word[1]) {
			plan->use = MOUNT;
			plan->directory = *++word;
		} else if (!strcmp(*word, "--type") && word[1]) {
			plan->fs_type = *++word;
		} else {
			status = add_setting(call, plan, *word);
		}
	}
	if (!status && plan->fs_type &&
	    (plan->use == SERVE || plan->use == SWAP))
		status = usage_error(call, "--type goes with --mount");
	if (!status && call->name) {
		snprintf(plan->name_word, sizeof(plan->name_word), "name=%s",
			 call->name);
		status = add_setting(call, plan, plan->name_word);
	}
	if (!status && call->socket) {
		snprintf(plan->control_word, sizeof(plan->control_word),
			 "control=%s", call->socket);
		status = add_setting(call, plan, plan->control_word);
	}
	return status;
}

/* All that can be found wrong before anything is started. */
static enum status check_plan(struct plan *plan)
{
	struct settings *settings = &plan->settings;
	struct stat status;
	struct error error;

	if (settings_finish(settings, &error))
		return print_error("%s", error.text);
	if (plan->use == AS_CONFIGURED) {
		plan->use = *settings->mount ? MOUNT : SWAP;
		plan->directory = settings->mount;
		if (plan->use == MOUNT)
			mkdir(plan->directory, 0755);
	}
	if (plan->use == MOUNT &&
	    (stat(plan->directory, &status) < 0 || !S_ISDIR(status.st_mode)))
		return print_error("%s is not a directory; make it first",
				   plan->directory);
	if (plan->use == SWAP && *settings->state)
		return print_error(
			"swap is never saved: leave out 'state', or mount the device instead");
	if (plan->use == SWAP && !setting_is_given(settings, "swap"))
		plan->words[plan->count++] = "swap=on";
	if (plan->use == SERVE)
		return DONE;
	if (geteuid())
		return print_error(
			"only root can attach a device; run this with sudo");
	if (access("/sys/module/nbd", F_OK) < 0 &&
	    run_program(WORDS("modprobe", "nbd"), true))
		return print_error(
			"this kernel has no nbd module; plain 'zsramctl up' with nbdfuse needs none");
	return DONE;
}

/* The caller locks the directory, so that concurrent runs pick two names. */
static enum status choose_name(struct plan *plan, const char *directory)
{
	struct settings *settings = &plan->settings;
	bool is_named = *settings->name, is_taken = true;
	char control[PATH_MAX];

	for (int number = 0; is_taken; number++) {
		struct text in_control = TEXT(control),
			    in_socket = TEXT(plan->socket);

		if (!is_named)
			snprintf(settings->name, sizeof(settings->name),
				 "zsram%d", number);
		text_add(&in_control, "%s/%s" CONTROL_SUFFIX, directory,
			 settings->name);
		text_add(&in_socket, "%s/%s.nbd", directory, settings->name);
		is_taken =
			socket_is_live(control) || socket_is_live(plan->socket);
		if (is_taken && is_named)
			return print_error(
				"a device named '%s' is running already",
				settings->name);
	}
	if (!*settings->control)
		memcpy(settings->control, control, sizeof(control));
	snprintf(plan->name_word, sizeof(plan->name_word), "name=%.*s",
		 NAME_BYTES, settings->name);
	plan->words[plan->count++] = plan->name_word;
	return DONE;
}

static enum status start_server(struct plan *plan)
{
	char directory[PATH_MAX], lock_path[PATH_MAX + 8];
	struct error error;
	enum status status;
	int lock;

	if (make_run_directory(directory, &error))
		return print_error("%s", error.text);
	snprintf(lock_path, sizeof(lock_path), "%s/.up", directory);
	lock = open(lock_path, O_CREAT | O_RDONLY | O_CLOEXEC, 0600);
	flock(lock, LOCK_EX);
	status = choose_name(plan, directory);
	if (!status) {
		unlink(plan->socket);
		status = run_program(plan->words, false);
		if (!status &&
		    report_fetch(plan->settings.control, &plan->report, &error))
			status = print_error(
				"the server did not start; the system log says why");
		if (status)
			unlink(plan->socket);
		else
			chmod(plan->socket, 0600);
	}
	close(lock);
	return status;
}

/* Attached, or still held by what used it before. */
static bool is_busy(const char *device)
{
	char pid[16];
	int fd;

	if (!read_text(pid, sizeof(pid), "/sys/block/%s/pid",
		       device + strlen("/dev/")))
		return true;
	fd = open(device, O_RDONLY | O_EXCL | O_CLOEXEC);
	if (fd >= 0)
		close(fd);
	return fd < 0 && errno != ENOENT;
}

/*
 * The kernel creates a /dev/nbdN that is missing. Another program may attach a
 * free one before we do, and then the next is tried.
 */
static enum status connect_free_device(struct plan *plan)
{
	char device[sizeof(plan->device)];

	for (int number = 0; number < MAX_DEVICES; number++) {
		snprintf(device, sizeof(device), "/dev/nbd%d", number);
		if (is_busy(device))
			continue;
		if (!run_program(WORDS("nbd-client", "-unix", plan->socket,
				       device, "-block-size", "4096"),
				 true)) {
			memcpy(plan->device, device, sizeof(device));
			return DONE;
		}
		if (!is_busy(device))
			return print_error(
				"nbd-client could not attach %s; see dmesg",
				device);
	}
	return print_error("every /dev/nbdN is in use");
}

static void tune_queue(const char *device)
{
	for (size_t i = 0; i < ARRAY_SIZE(queue_settings); i++)
		write_text(queue_settings[i][1], "/sys/block/%s/queue/%s",
			   device + strlen("/dev/"), queue_settings[i][0]);
}

static enum status attach(struct plan *plan)
{
	enum status status = connect_free_device(plan);
	struct error error;

	/*
	 * Nothing is written until the server has proved that the device is its
	 * own.
	 */
	for (int ms = 0;
	     !status && strcmp(plan->report.block_device, plan->device) != 0;
	     ms += 10) {
		sleep_ms(10);
		if (report_fetch(plan->settings.control, &plan->report, &error))
			return print_error("%s", error.text);
		if (ms > PROOF_TIMEOUT_MS)
			return print_error("%s does not lead to the server",
					   plan->device);
	}
	if (!status)
		tune_queue(plan->device);
	return status;
}

static enum status swap_on(const struct plan *plan)
{
	int flags = SWAP_FLAG_PREFER | (int)plan->settings.swap_priority |
		    SWAP_FLAG_DISCARD | SWAP_FLAG_DISCARD_PAGES;

	if (run_program(WORDS("mkswap", plan->device), false))
		return FAILED;
	return swapon(plan->device, flags) < 0 ?
		       print_error("swapon %s: %m", plan->device) :
		       DONE;
}

/* A journal costs RAM, and is of use only in a snapshot. */
static enum status make_file_system(const struct plan *plan)
{
	if (plan->fs_type && strcmp(plan->fs_type, "ext4") != 0)
		return run_program(
			WORDS("mkfs", "-t", plan->fs_type, plan->device),
			false);
	return run_program(
		WORDS("mkfs.ext4", "-q", "-b", "4096", "-m", "0", "-E",
		      "lazy_journal_init=1", "-O",
		      *plan->settings.state ? "has_journal" : "^has_journal",
		      plan->device),
		false);
}

/*
 * A new file system takes on the owner and mode of the directory that it
 * covers.
 */
static enum status mount_on(const struct plan *plan)
{
	bool is_new = !plan->report.c.orig_data_size;
	char directory[PATH_MAX];
	struct stat covered;

	if (!realpath(plan->directory, directory) ||
	    stat(directory, &covered) < 0)
		return print_error("%s: %m", plan->directory);
	if ((is_new && make_file_system(plan)) ||
	    run_program(
		    WORDS("mount", "-o", "discard", plan->device, directory),
		    false))
		return FAILED;
	if (is_new && (chown(directory, covered.st_uid, covered.st_gid) < 0 ||
		       chmod(directory, covered.st_mode & ALLPERMS) < 0))
		print_error("%s keeps the file system's own owner and mode: %m",
			    directory);
	return DONE;
}

static void print_uri(const char *socket)
{
	static const char plain[] =
		"/._-0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ";

	printf("nbd+unix:///?socket=");
	for (; *socket; socket++)
		printf(strchr(plain, *socket) ? "%c" : "%%%02X",
		       (unsigned char)*socket);
	printf("\n");
}

static enum status put_to_use(struct plan *plan)
{
	enum status status = attach(plan);

	if (!status)
		status = plan->use == SWAP ? swap_on(plan) : mount_on(plan);
	if (status) {
		take_down(plan->settings.control, plan->device, false);
		return status;
	}
	printf("%s: %s on %s, %s %s\n", plan->settings.name,
	       SIZE(plan->report.c.disksize), plan->device,
	       plan->use == SWAP ? "in use as" : "mounted at",
	       plan->use == SWAP ? "swap" : shown(plan->directory).text);
	return DONE;
}

enum status up_command(const struct invocation *call)
{
	static struct plan plan = {
		.words = { "nbdkit", "--unix", plan.socket, plan.plugin },
		.count = 4,
	};
	enum status status;
	sigset_t interrupts;

	settings_init(&plan.settings);
	status = read_words(call, &plan);
	if (!status)
		status = check_plan(&plan);
	if (!status)
		status = find_plugin(plan.plugin);
	if (status)
		return status;

	/* Ctrl-C would leave the work half done. */
	sigemptyset(&interrupts);
	sigaddset(&interrupts, SIGINT);
	sigaddset(&interrupts, SIGHUP);
	sigprocmask(SIG_BLOCK, &interrupts, NULL);
	status = start_server(&plan);
	if (!status && plan.use == SERVE)
		print_uri(plan.socket);
	return status || plan.use == SERVE ? status : put_to_use(&plan);
}
