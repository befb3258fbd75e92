// SPDX-License-Identifier: MIT
/* Creating, starting, saving and stopping a device. */
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "internal.h"
#include "zsram/memory.h"
#include "zsram/protect.h"
#include "zsram/protocol.h"
#include "zsram/recover.h"
#include "zsram/slots.h"
#include "zsram/state.h"

#define DISCONNECT_MS 200

static unsigned int usable_cpus(void)
{
	cpu_set_t cpus;

	return sched_getaffinity(0, sizeof(cpus), &cpus) ? 1 : CPU_COUNT(&cpus);
}

_Static_assert(sizeof(struct lasting) <= LASTING_COUNTERS_BYTES, "it fits");

/* `open` is store_create() or store_prepare(). */
static int open_store(struct device *device, typeof(store_create) *open,
		      struct error *error)
{
	const struct takeover_record *record = device->takeover.record;
	const struct settings *settings = &device->settings;
	int err;

	memory_init();
	device->size = settings->size;
	err = open(
		&(struct store_config){
			.size = settings->size,
			.chain_size = settings->chain_size,
			.backing =
				*settings->backing ? settings->backing : NULL,
			.skips_encryption = !settings->encrypt,
			.guard = memory_guard(),
			.segment = record ? record->segment : 0,
		},
		&device->store, error);
	if (err)
		return err;
	device->lasting = store_lasting_counters(device->store);
	device->traffic = device->lasting->traffic;
	return tiering_create(device->store,
			      &(struct tiering_config){
				      .tuning = settings->tuning,
				      .dedup = settings->dedup,
				      .ram = memory_total(),
				      .cpus = usable_cpus(),
				      .memory_is_short = memory_is_short,
				      .memory_on_lists = memory_on_lists,
				      .set_urgency = protect_background,
			      },
			      &device->tiering, error);
}

static int create_store(struct device *device, struct error *error)
{
	struct settings *settings = &device->settings;
	uint64_t saved_size = 0;
	int found = *settings->state ?
			    state_size(settings->state, &saved_size, error) :
			    -ENOENT;
	int err;

	if (found && found != -ENOENT)
		return found;
	if (!found && !setting_is_given(settings, "size"))
		settings->size = saved_size;
	if (*settings->state) {
		device->state_lock = state_lock(settings->state, error);
		if (device->state_lock < 0)
			return device->state_lock;
	}

	err = open_store(device, store_create, error);
	if (!err && !found)
		err = state_restore(device->store, settings->state, error);
	return err ? err :
		     saver_prepare(device, !found && saved_size == device->size,
				   error);
}

int device_create_store(struct device *device, struct error *error)
{
	return swap_prepare(device, error) ?: create_store(device, error);
}

int device_prepare_store(struct device *device, struct error *error)
{
	return swap_prepare(device, error) ?:
		       open_store(device, store_prepare, error);
}

struct device *device_alloc(const struct settings *settings)
{
	struct device *device =
		aligned_alloc(_Alignof(struct device), sizeof(*device));

	if (!device)
		return NULL;
	memset(device, 0, sizeof(*device));
	device->settings = *settings;
	device->state_lock = device->saver.covered = -1;
	device->attachment.no_hibernation = -1;
	device->challenge = NO_CHALLENGE;
	device->swap.may_guess_disk = settings->transport != TRANSPORT_UBLK;
	lock_init(&device->admission);
	lock_init(&device->lock);
	lock_init(&device->fd_store_lock);
	return device;
}

int device_create_with(typeof(device_create_store) *create,
		       const struct settings *settings, struct device **out,
		       struct error *error)
{
	struct device *device = device_alloc(settings);
	int err = device ? create(device, error) :
			   fail(error, ENOMEM, "no memory for the device");

	if (!err)
		*out = device;
	else if (device)
		device_destroy(device);
	return err;
}

int device_create(const struct settings *settings, struct device **out,
		  struct error *error)
{
	return device_create_with(device_create_store, settings, out, error);
}

static int explain_thread(int err, struct error *error)
{
	return err ? fail(error, -err, "cannot start a thread: %s",
			  strerror(-err)) :
		     0;
}

int device_start(struct device *device, const struct address *address,
		 void (*quit)(void), struct error *error)
{
	int err = tiering_start(device->tiering);

	device->swap.quit = quit;
	if (!err)
		err = watch_start(device);
	if (!err)
		err = saver_start(device);
	if (err)
		return explain_thread(err, error);
	/*
	 * Check the rights again: nbdkit -u may have changed the user since
	 * device_create().
	 */
	err = swap_start(device, error);
	if (!err && *device->settings.state && device->role == AS_SERVER)
		err = state_check_savable(device->settings.state, error);
	device->address = *address;
	device->in_service = !err;
	if (!err)
		err = explain_thread(reconnect_start(device) ?:
					     supervisor_watch_start(device),
				     error);
	return err;
}

int device_stop(struct device *device, struct error *error)
{
	thread_stop(&device->supervisor_watch);
	thread_stop(&device->reconnector);
	thread_stop(&device->saver.timer);
	watch_stop(device);
	watchdog_stop(&device->watchdog);
	tiering_stop(device->tiering);
	return atomic_exchange(&device->in_service, false) ?
		       saver_save_last(device, &(struct save_request){ 0 },
				       error) :
		       0;
}

void device_destroy(struct device *device)
{
	lasting_note_stop(device);
	if (device->swap.slots)
		slots_close(device->swap.slots);
	if (device->tiering)
		tiering_destroy(device->tiering);
	if (device->store)
		store_destroy(device->store);
	if (device->state_lock >= 0)
		close(device->state_lock);
	saver_destroy(device);
	lasting_close(device);
	free(device);
}

struct store *device_store(struct device *device)
{
	return device->store;
}

struct tiering *device_tiering(struct device *device)
{
	return device->tiering;
}

uint64_t device_size(const struct device *device)
{
	return device->size;
}

void device_settings(struct device *device, struct settings *settings)
{
	lock(&device->lock);
	*settings = device->settings;
	unlock(&device->lock);
}

void device_tune(struct device *device, const struct settings *settings)
{
	pid_t supervisor = device->supervisor;

	lock(&device->lock);
	/*
	 * A state file is sure to fit only the limit that it was saved under.
	 */
	if (settings->tuning.mem_limit != device->settings.tuning.mem_limit)
		device_note_change(device);
	device->settings.tuning = settings->tuning;
	device->settings.save_every = settings->save_every;
	device->settings.reclaim = settings->reclaim;
	if (!settings->reclaim)
		*device->lasting->reclaim_state.text = '\0';
	unlock(&device->lock);
	lasting_publish_settings(device);
	tiering_tune(device->tiering, &settings->tuning);
	if (supervisor)
		kill(supervisor, SUPERVISOR_SIGNAL);
	if (device->saver.timer.running)
		thread_wake(&device->saver.timer);
}

void device_set_supervisor(struct device *device, pid_t pid, enum use use)
{
	lock(&device->lock);
	device->swap.may_guess_disk = false;
	unlock(&device->lock);
	device->use = use;
	device->supervisor = pid;
	if (device->saver.timer.running)
		thread_wake(&device->saver.timer);
}

void device_note_reclaimed(struct device *device, uint64_t bytes,
			   const char *state)
{
	struct error *last = &device->lasting->reclaim_state;
	bool is_news;

	device->lasting->reclaimed_bytes += bytes;
	lock(&device->lock);
	is_news = strcmp(last->text, state) != 0;
	error_format(last, "%s", state);
	unlock(&device->lock);
	if (is_news)
		log_notice("reclaim is %s", state);
}

uint64_t device_room(struct device *device)
{
	device->lasting->has_fs_reserve = true;
	tiering_add_role(device->tiering, ROLE_FILE_SYSTEM);
	return tiering_room(device->tiering, memory_room());
}

/*
 * Fails if a client is connected. On success, returns with device.admission
 * held.
 */
static int keep_clients_out(struct device *device, struct error *error)
{
	unsigned int clients;

	lock(&device->admission);
	/* Give a client that has just disconnected time to be closed. */
	for (int ms = 0; (clients = device->clients) && ms < DISCONNECT_MS;
	     ms++)
		sleep_ms(1);
	/* The kernel's disk may be between two connections. */
	clients = MAX(clients, device_keeps_disk(device));
	if (!clients)
		return 0;
	unlock(&device->admission);
	return fail(
		error, EBUSY,
		"the device is in use: %u client%s connected; disconnect first",
		clients, clients == 1 ? " is" : "s are");
}

static void reset_traffic(struct traffic *traffic)
{
	traffic->requests = traffic->bytes = traffic->latency_sum_ns = 0;
	for (size_t bucket = 0; bucket < LATENCY_BUCKETS; bucket++)
		traffic->latency[bucket] = 0;
}

int device_reset(struct device *device, struct error *error)
{
	int err = keep_clients_out(device, error);

	if (err)
		return err;
	tiering_reset(device->tiering);
	device_note_change(device);
	device->watchdog.ballast_drops = device->inherited.swap_rescues = 0;
	device->watchdog.oom_kills = device->inherited.oom_kills = 0;
	device->inherited.write_stall_ns = 0;
	device->lasting->refused_at = device->lasting->reclaimed_bytes = 0;
	for (size_t i = 0; i < TRAFFIC_SHARDS; i++) {
		reset_traffic(&device->traffic[i][READS]);
		reset_traffic(&device->traffic[i][WRITES]);
	}
	unlock(&device->admission);
	return 0;
}

int device_quit(struct device *device, const struct save_request *save,
		struct error *error)
{
	int err = keep_clients_out(device, error);

	if (err)
		return err;
	if (save)
		err = saver_save_last(device, save, error);
	if (!err) {
		device->in_service = false;
		lasting_note_stop(device);
		device->swap.quit();
	}
	unlock(&device->admission);
	return err;
}
