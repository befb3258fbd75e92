// SPDX-License-Identifier: MIT
/*
 * From a standby to a server. When a swap server dies, the machine may have no
 * memory free, and anything but a locked process may be waiting for the device.
 * So a standby needs no other process in order to take over. It is protected as
 * the server is, and its watchdog spends the dead server's ballast on it.
 */
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>

#include "internal.h"
#include "zsram/memory.h"
#include "zsram/process.h"
#include "zsram/protect.h"
#include "zsram/recover.h"

/* A server that crashes sooner than this after its start has failed. */
#define HEALTHY_NS (5 * NS_PER_SECOND)

#define POLL_MS 20
#define MAX_RECOVERY_TRIES 30 /* of a second each */

static void begin_as_server(struct device *device)
{
	struct takeover_record *record = device->takeover.record;

	record->is_serving = false;
	record->cause = 0;
	record->started_ns = monotonic_ns();
	lasting_report_death(device);
}

static int create_lasting(struct device *device, struct error *error)
{
	struct takeover *takeover = &device->takeover;
	int err = takeover_open(device->settings.control, takeover, error);

	if (err)
		return err;
	takeover->fd_store = fd_store_create();
	if (takeover->fd_store < 0 || !takeover_claim(takeover, AS_SERVER))
		return fail(error, errno, "cannot provide for a standby: %m");
	begin_as_server(device);
	err = device_create_store(device, error);
	if (err)
		return err;
	lasting_publish_settings(device);
	device_store_fd(device, STORED_STATE_LOCK, device->state_lock);
	device_store_fd(device, STORED_COVERED, device->saver.covered);
	return 0;
}

int device_create_lasting(const struct settings *settings, struct device **out,
			  struct error *error)
{
	return device_create_with(create_lasting, settings, out, error);
}

int device_prepare(struct settings *settings, enum takeover_role role,
		   struct device **out, struct error *error)
{
	struct takeover takeover;
	struct device *device;
	int err = takeover_open(settings->control, &takeover, error);

	if (!err)
		err = settings_load_all(
			settings,
			role == AS_CANDIDATE ?
				takeover.record->candidate_settings :
				takeover_settings(&takeover),
			error);
	if (err)
		return err;
	device = *out = device_alloc(settings);
	if (!device)
		return fail(error, ENOMEM, "no memory for the device");
	device->role = role;
	device->takeover = takeover;
	device->takeover.fd_store = FD_STORE_FILENO;
	fcntl(FD_STORE_FILENO, F_SETFD, FD_CLOEXEC);
	err = device_prepare_store(device, error);
	if (!err)
		attachment_inherit(device);
	return err;
}

/*
 * A process ends only when each of its threads has run. Some have a low
 * priority, and one may be waiting for memory. So help the server to die.
 */
static bool wait_for_death(struct device *device, pid_t server)
{
	const struct takeover *takeover = &device->takeover;

	if (takeover_holder(takeover, AS_SENTINEL) != server)
		return wait_for_end(server, -1, POLL_MS);
	takeover_wait_for(takeover, AS_SENTINEL);
	if (!takeover_holder(takeover, AS_CANDIDATE))
		swap_watch_takeover(device);
	protect_hasten_exit(server);
	return wait_for_end(server, -1, -1);
}

/* Returns false if the role is taken. The candidate goes before the standby. */
static bool wait_for_turn(struct device *device)
{
	const struct takeover *takeover = &device->takeover;

	if (!takeover_claim(takeover, device->role))
		return false;
	for (;;) {
		pid_t ahead = takeover_holder(takeover, AS_SERVER) ?:
				      takeover_holder(takeover, AS_CANDIDATE);

		if (!ahead && takeover_claim(takeover, AS_SERVER))
			return true;
		if (!ahead || !wait_for_death(device, ahead))
			sleep_ms(1);
	}
}

/* Returns false if the device is no longer wanted. */
static bool stand_by(struct device *device)
{
	char name[16];
	bool has_turn;

	prctl(PR_GET_NAME, name);
	prctl(PR_SET_NAME, STANDBY_NAME);
	signals_ignore();
	protect_from_kills();
	if (device->lasting->is_protected)
		swap_protect_standby(device);
	else
		protect_children(false);
	setpriority(PRIO_PROCESS, 0, 0);
	has_turn = wait_for_turn(device);
	signals_hold(true);
	prctl(PR_SET_NAME, name);
	return has_turn && device->takeover.record->phase == PHASE_RUNNING;
}

/*
 * SIGKILL is somebody's choice and not the server's fault, so it counts only if
 * it keeps a takeover from ending.
 */
static bool keeps_failing(struct takeover_record *record)
{
	bool has_crashed_soon =
		record->cause &&
		monotonic_ns() < record->started_ns + HEALTHY_NS;

	if (has_crashed_soon || !record->is_serving)
		record->failures++;
	else
		record->failures = 0;
	return record->failures >= MAX_FAILURES;
}

static void describe_cause(struct device *device)
{
	const struct takeover_record *record = device->takeover.record;
	struct text text = TEXT(device->lasting->last_takeover);
	int cause = record->cause ?: SIGKILL;

	if (device->role == AS_CANDIDATE)
		text_add(&text, "a reload");
	else if (cause == CAUSE_EXIT)
		text_add(&text, "the server exited on an error");
	else
		text_add(&text, "the server died of SIG%s",
			 sigabbrev_np(cause) ?: "NAL");
	if (!record->is_serving)
		text_add(&text, ", during a takeover");
}

/* A standby is as old as its start: "set" may have been used since. */
static int update_settings(struct device *device, struct error *error)
{
	struct settings now;
	int err;

	if (device->role == AS_CANDIDATE) {
		lasting_publish_settings(device);
		return 0;
	}
	err = settings_load_all(&now, takeover_settings(&device->takeover),
				error);
	if (!err && now.size != device->size)
		err = fail(error, ESTALE,
			   "the device has grown since this standby started");
	if (!err)
		device_tune(device, &now);
	return err;
}

static int recover_store(struct device *device, struct error *error)
{
	struct lasting *lasting = device->lasting;
	struct recovery recovery;
	int err, tries = 0;

	do
		err = store_recover(device->store, &recovery, error);
	while (err == -EBUSY && ++tries < MAX_RECOVERY_TRIES);
	if (err)
		return err;
	device->lost_in_takeover = recovery.lost_blocks;
	if (lasting->is_protected)
		tiering_add_role(device->tiering, ROLE_SWAP);
	if (lasting->has_fs_reserve)
		tiering_add_role(device->tiering, ROLE_FILE_SYSTEM);
	return 0;
}

/* A stray write could have taken the end off any of these. */
static void terminate_strings(struct device *device)
{
	struct takeover_record *record = device->takeover.record;
	struct lasting *lasting = device->lasting;

#define TERMINATE(array) ((array)[sizeof(array) - 1] = '\0')
	TERMINATE(record->disk);
	TERMINATE(record->socket);
	TERMINATE(record->settings[0]);
	TERMINATE(record->settings[1]);
	TERMINATE(lasting->no_slots.text);
	TERMINATE(lasting->save_failure.text);
	TERMINATE(lasting->reclaim_state.text);
#undef TERMINATE
}

int device_take_over(struct device *device, struct error *error)
{
	struct takeover *takeover = &device->takeover;
	struct takeover_record *record = takeover->record;
	int err;

	if (!stand_by(device))
		return -ESHUTDOWN;
	if (device->role != AS_CANDIDATE && keeps_failing(record)) {
		record->phase = PHASE_GIVEN_UP;
		return -ESHUTDOWN;
	}
	terminate_strings(device);
	describe_cause(device);
	begin_as_server(device);
	takeover_release(takeover, device->role);

	swap_watch_takeover(device);
	ballast_lock_inherited();
	if (ballast_descriptor() >= 0)
		memory_expect_swap();
	reconnect_end_old_connection(device);
	memory_follow_cgroup();
	err = update_settings(device, error);
	if (!err)
		err = recover_store(device, error);
	if (err)
		return err;
	device->inherited = device->lasting->totals;
	saver_inherit(device);
	if (device_keeps_disk(device)) {
		device->use = record->use;
		device->swap.may_guess_disk = false;
	}
	device->supervisor = takeover_holder(takeover, AS_SUPERVISOR);

	/* nbdkit binds it next. */
	unlink(record->socket);
	return 0;
}

static void announce_takeover(struct device *device)
{
	struct lasting *lasting = device->lasting;
	uint64_t ns = monotonic_ns() - device->takeover.record->started_ns;

	lasting->takeovers++;
	log_line(device->role == AS_CANDIDATE ? LOG_LEVEL_NOTICE :
						LOG_LEVEL_WARNING,
		 "%s: a new server took over in %" PRIu64 " ms. The cause: %s",
		 device->settings.name, ns / NS_PER_MS, lasting->last_takeover);
	if (device->lost_in_takeover)
		log_warning(
			"%" PRIu64
			" blocks were damaged, and give EIO until they are overwritten",
			device->lost_in_takeover);
	if (device->supervisor)
		kill(device->supervisor, SUPERVISOR_SIGNAL);
}

void device_begin_serving(struct device *device)
{
	if (!device->takeover.record)
		return;
	if (device->is_takeover_watched)
		watchdog_note_end(&device->watchdog);
	if (device->role != AS_SERVER) {
		announce_takeover(device);
		signals_hold(false);
	}
	device->takeover.record->is_serving = true;
}
