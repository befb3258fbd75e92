// SPDX-License-Identifier: MIT
/*
 * Becoming the supervisor of a device that has a standby, from its record
 * alone. If every process of the device is dead, that resumes it: the first
 * standby finds no server, and takes over at once.
 */
#include <fcntl.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mount.h>

#include "up.h"
#include "zsram/disks.h"
#include "zsram/fsreserve.h"
#include "zsram/nbd.h"

static enum status fetch_or_create_fd_store(struct plan *plan, bool *is_new)
{
	const char *control = plan->settings.control;
	struct error error;
	int store = ask_fd_store(control, &error);

	*is_new = store < 0 && !socket_is_live(control);
	if (*is_new && (store = fd_store_create()) < 0)
		error_format(&error, "cannot make a socket: %s",
			     strerror(-store));
	plan->takeover.fd_store = store;
	return status_of(MIN(store, 0), &error);
}

enum status provide_standby(struct plan *plan)
{
	struct takeover_record *record = plan->takeover.record;
	const char *disk = disk_name(plan->device);
	struct error error;
	int err = disk_fit_for_takeover(disk);

	if (!err && !disk_is_ublk(disk))
		err = nbd_wait_for_reconnects(disk);
	if (err)
		return print_error(
			"%s cannot be made to wait for a standby: %s; standby=off does without",
			plan->device, strerror(-err));
	plan->takeover.fd_store = ask_fd_store(plan->settings.control, &error);
	if (plan->takeover.fd_store < 0)
		return print_error("%s", error.text);
	record->use = plan->use;
	snprintf(record->disk, sizeof(record->disk), "%s", disk);
	record->disk_owner = disk_owner(disk);
	record->is_attached = true;
	record->phase = PHASE_RUNNING;
	if (standby_watch_start(plan->settings.control, &plan->takeover))
		return FAILED;
	wait_for_standby(&plan->takeover);
	return DONE;
}

/* The lock keeps a supervisor from being killed in the midst of a stop. */
static void displace_supervisor(const struct plan *plan)
{
	int lock = open_disk_record(plan->settings.control);
	pid_t pid;

	if (lock >= 0)
		flock(lock, LOCK_SH);
	pid = takeover_holder(&plan->takeover, AS_SUPERVISOR);
	if (pid && kill(pid, SIGKILL) == 0)
		wait_for_end(pid, -1, -1);
	if (lock >= 0)
		close(lock);
}

/*
 * Only the dead processes had a way under a mirror's mount. So a copy of the
 * mount takes its place, and the directory is opened in between.
 */
static enum status find_covered(const struct plan *plan)
{
	struct mount mount;
	bool is_mounted = find_mount(plan->device, &mount);
	const char *directory =
		is_mounted ? mount.directory : plan->settings.mount;
	int copy = -1, covered = -1;
	enum status status = DONE;

	if (is_mounted)
		copy = open_tree(AT_FDCWD, directory,
				 OPEN_TREE_CLONE | OPEN_TREE_CLOEXEC |
					 AT_RECURSIVE);
	if (!is_mounted || (copy >= 0 && !umount2(directory, MNT_DETACH)))
		covered = open(plan->settings.mount,
			       O_PATH | O_DIRECTORY | O_CLOEXEC);
	else
		status = print_error("cannot look under %s: %m", directory);
	if (!status && is_mounted &&
	    move_mount(copy, "", AT_FDCWD, directory, MOVE_MOUNT_F_EMPTY_PATH))
		status = print_error("cannot mount %s again: %m", directory);
	if (!status && (covered < 0 || fd_store_put(plan->takeover.fd_store,
						    STORED_COVERED, covered)))
		status = print_error("cannot open the directory under %s",
				     directory);
	if (copy >= 0)
		close(copy);
	if (covered >= 0)
		close(covered);
	return status;
}

static enum status read_record(struct plan *plan, const char *control)
{
	const struct takeover *takeover = &plan->takeover;
	struct error error;

	if (takeover_open(control, &plan->takeover, &error) ||
	    settings_load_all(&plan->settings, takeover_settings(takeover),
			      &error))
		return print_error("%s", error.text);
	if (takeover->record->phase != PHASE_RUNNING)
		return print_error("%s is starting or stopping",
				   plan->settings.name);
	plan->use = takeover->record->use;
	snprintf(plan->device, sizeof(plan->device), "/dev/%.24s",
		 takeover->record->disk);
	return DONE;
}

enum status adopt_device(struct plan *plan)
{
	struct path control = with_suffix(plan->settings.control, "");
	struct takeover *takeover = &plan->takeover;
	bool resumes;

	if (read_record(plan, control.text))
		return FAILED;
	if (plan->is_service && takeover_holder(takeover, AS_SUPERVISOR))
		displace_supervisor(plan);
	if (!takeover_claim(takeover, AS_SUPERVISOR))
		return print_error("%s has a supervisor already",
				   plan->settings.name);
	stay_out_of_swap();
	if (fetch_or_create_fd_store(plan, &resumes) ||
	    (resumes && plan->settings.mirror && find_covered(plan)) ||
	    standby_watch_start(plan->settings.control, takeover))
		return FAILED;
	wait_for_standby(takeover);
	if (takeover->record->phase == PHASE_GIVEN_UP) {
		standby_watch_stop();
		end_supervision(plan);
		return FAILED;
	}
	takeover->record->supervisor_is_outdated = false;
	limit_dirty_pages(plan->device, 0);
	return plan->use == USE_MOUNT ? start_reserve(plan) : DONE;
}
