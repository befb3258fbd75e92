// SPDX-License-Identifier: MIT
/*
 * Replacing a server with the installed one, by the same path as after a crash.
 * A candidate starts with the new settings. Only once it is ready is the server
 * killed, and the old standby stays until the candidate serves.
 */
#include <signal.h>
#include <string.h>
#include <sys/file.h>

#include "standby.h"
#include "zsram/disks.h"
#include "zsram/nbd.h"
#include "zsram/thread.h"

#define POLL_MS 10
#define START_TIMEOUT_MS 120000
#define SUPERVISOR_TIMEOUT_MS 30000

/* Besides the live settings and the size, a new server can change these. */
#define SET_AT_A_START " dedup  oom-after  allow "

struct reload {
	const char *control;
	struct takeover takeover;
	char plugin[PATH_MAX], from_file[SETTING_NAMES_BYTES];
	struct settings wanted; /* starts as those in force */
	bool is_incomplete;
};

struct value {
	char text[2 * PATH_MAX];
};

static struct value value_of(const struct settings *settings,
			     const struct setting *setting)
{
	struct value value;
	struct text text = TEXT(value.text);

	setting_show(settings, setting, &text);
	return value;
}

static int copy_setting(struct settings *to, const struct settings *from,
			const struct setting *setting, struct error *error)
{
	struct value value = value_of(from, setting);

	unescape(value.text);
	return setting_set(to, setting, value.text, error);
}

/* The settings as "up" would make them now. Its own words win, as they did. */
static enum status read_config(struct reload *job, struct settings *fresh)
{
	const struct takeover_record *record = job->takeover.record;
	uint64_t from_command;
	struct error error;
	int err = 0;

	settings_init(fresh);
	for (size_t i = 0; !err && i < setting_count; i++)
		if (takeover_lists(record->from_command, setting_table[i].name))
			err = copy_setting(fresh, &job->wanted,
					   &setting_table[i], &error);
	from_command = fresh->given;
	if (err || settings_finish(fresh, &error))
		return print_error("%s; nothing has changed", error.text);
	fresh->given &= ~from_command;
	list_names(fresh->given, job->from_file);
	settings_warn(fresh, record->use, print_warning);
	return DONE;
}

/* Returns NULL if the device can have this size. */
static const char *why_not_size(const struct reload *job, uint64_t size)
{
	const struct takeover_record *record = job->takeover.record;

	if (size < job->wanted.size)
		return "a device cannot shrink";
	if (record->use == USE_SWAP)
		return "the kernel cannot grow swap that is in use";
	if (disk_is_ublk(record->disk) && kernel_version() < UBLK_RESIZES_FROM)
		return "a ublk disk cannot grow before Linux 6.16";
	return NULL;
}

static void apply_setting(struct reload *job, const struct settings *fresh,
			  const struct setting *setting)
{
	const char *name = setting->name, *why_not = NULL;
	bool can_change = setting->live || takeover_lists(SET_AT_A_START, name);
	bool was_removed =
		takeover_lists(job->takeover.record->from_file, name);
	struct value now = value_of(&job->wanted, setting);
	struct error unused;

	if (!takeover_lists(job->from_file, name) &&
	    !(was_removed && can_change))
		return;
	if (!strcmp(now.text, value_of(fresh, setting).text) ||
	    (!strcmp(name, "transport") && fresh->transport == TRANSPORT_AUTO))
		return;
	if (!strcmp(name, "size"))
		why_not = why_not_size(job, fresh->size);
	else if (!can_change)
		why_not = "it cannot change while the device is up";
	if (!why_not) {
		copy_setting(&job->wanted, fresh, setting, &unused);
		return;
	}
	print_error("%s stays %s: %s", name, now.text, why_not);
	job->is_incomplete = true;
}

/*
 * A setting takes the file's value, or its default if the file has lost it.
 * Others keep what "up" or "set" gave them.
 */
static enum status choose_settings(struct reload *job)
{
	struct takeover_record *record = job->takeover.record;
	static struct settings fresh;
	struct error error;
	struct text text;

	if (settings_load_all(&job->wanted, takeover_settings(&job->takeover),
			      &error))
		return print_error("%s", error.text);
	if (read_config(job, &fresh))
		return FAILED;
	for (size_t i = 0; i < setting_count; i++)
		apply_setting(job, &fresh, &setting_table[i]);
	text = TEXT(record->candidate_settings);
	settings_show_all(&job->wanted, &text);
	return DONE;
}

static void kill_holder(const struct takeover *takeover,
			enum takeover_role role, pid_t spared)
{
	pid_t pid = takeover_holder(takeover, role);

	if (pid && pid != spared && kill(pid, SIGKILL) == 0)
		wait_for_end(pid, -1, -1);
}

static bool is_ready(const struct takeover *takeover, pid_t pid)
{
	return takeover_holder(takeover, AS_CANDIDATE) == pid ||
	       takeover_holder(takeover, AS_SERVER) == pid;
}

static bool is_serving(const struct takeover *takeover, pid_t pid)
{
	return !takeover_holder(takeover, AS_CANDIDATE) &&
	       takeover_holder(takeover, AS_SERVER) == pid &&
	       takeover->record->is_serving;
}

/* Returns false if the candidate ends first. One that is late is killed. */
static bool wait_until(bool (*is_true)(const struct takeover *, pid_t),
		       const struct takeover *takeover, pid_t pid)
{
	uint64_t deadline = monotonic_ns() + START_TIMEOUT_MS * NS_PER_MS;

	while (!is_true(takeover, pid)) {
		if (!ms_until(deadline))
			kill(pid, SIGKILL);
		if (wait_for_end(pid, -1, POLL_MS))
			return false;
	}
	return true;
}

static enum status replace_server(struct reload *job)
{
	struct takeover *takeover = &job->takeover;
	struct error error;
	pid_t pid;

	takeover->fd_store = ask_fd_store(job->control, &error);
	if (takeover->fd_store < 0)
		return print_error("%s", error.text);
	pid = start_standby(job->control, takeover, job->plugin, AS_CANDIDATE);
	if (pid < 0 || !wait_until(is_ready, takeover, pid))
		return print_error(
			"the new server did not start, so nothing has changed");
	kill_holder(takeover, AS_SERVER, pid);
	if (!wait_until(is_serving, takeover, pid))
		return print_error(
			"the new server ended as it took over, which leaves that to the old standby; see the system log");
	record_programs(takeover->record, job->plugin);
	memcpy(takeover->record->from_file, job->from_file,
	       sizeof(job->from_file));
	kill_holder(takeover, AS_STANDBY, 0);
	return DONE;
}

/* The supervisor runs its new program, and keeps its pid for systemd. */
static enum status replace_supervisor(const struct takeover *takeover)
{
	uint64_t deadline = monotonic_ns() + SUPERVISOR_TIMEOUT_MS * NS_PER_MS;
	pid_t pid = takeover_holder(takeover, AS_SUPERVISOR);

	takeover->record->supervisor_is_outdated = true;
	if (pid)
		kill(pid, SUPERVISOR_SIGNAL);
	while (takeover->record->supervisor_is_outdated && ms_until(deadline))
		sleep_ms(POLL_MS);
	if (takeover->record->supervisor_is_outdated)
		return print_error(
			"the server is new, but its supervisor does not answer");
	if (!wait_for_standby(takeover))
		return print_error(
			"the server is new, but it has no standby; see the system log");
	return DONE;
}

/*
 * The NBD driver drains its queue to resize it, and holds the lock that a
 * reconnect needs meanwhile. A read that is answered shows that none is due.
 */
static int resize_disk(const char *disk, uint64_t size)
{
	if (disk_is_ublk(disk))
		return ublk_resize(disk, size);
	return disk_is_readable(disk) ? nbd_resize(disk, size) : -EIO;
}

/* It goes by the disk's size, so it also finishes an earlier reload's work. */
static enum status grow_disk(const struct reload *job)
{
	const struct takeover_record *record = job->takeover.record;
	const char *disk = record->disk;
	uint64_t size = job->wanted.size;
	int err;

	if (!record->is_attached ||
	    disk_number(disk, "size") * SECTOR_BYTES >= size)
		return DONE;
	err = resize_disk(disk, size);
	if (err)
		return print_error("the kernel did not grow /dev/%s: %s", disk,
				   strerror(-err));
	return grow_file_system(with_suffix("/dev/", disk).text);
}

static enum status reload_alone(struct reload *job)
{
	enum status status;

	if (job->takeover.record->phase != PHASE_RUNNING)
		return print_error("the device is starting or stopping");

	/* A reload that was killed has left one. */
	kill_holder(&job->takeover, AS_CANDIDATE, 0);
	if (find_plugin(job->plugin) || choose_settings(job) ||
	    replace_server(job))
		return FAILED;
	status = replace_supervisor(&job->takeover);
	if (grow_disk(job) || status)
		return FAILED;
	return job->is_incomplete ?
		       print_error("%s is reloaded, but for those settings",
				   job->wanted.name) :
		       DONE;
}

/* The lock waits for saves, and keeps out a stop or another reload. */
enum status reload(const char *control)
{
	static struct reload job;
	enum status status;
	struct error error;
	int err = takeover_open(control, &job.takeover, &error), lock;

	if (err == -ENOENT)
		return print_error(
			"a reload needs a standby, and this device was started by hand, with standby=off, or by an older version; stop and start it instead");
	if (err)
		return print_error("%s; the old server goes on", error.text);
	job.control = control;
	lock = open_disk_record(control);
	if (lock < 0)
		return print_error("the device's disk is detached");
	flock(lock, LOCK_EX);
	status = reload_alone(&job);
	close(lock);
	return status;
}
