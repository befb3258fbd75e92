// SPDX-License-Identifier: MIT
/* Creating, starting, saving and stopping a device. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "internal.h"

#define DISCONNECT_MS 200

static int create_store(struct device *device, struct error *error)
{
	struct settings *settings = &device->settings;
	uint64_t saved_size;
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

	device->size = settings->size;
	err = store_create(
		&(struct store_config){
			.size = settings->size,
			.chain_size = settings->chain_size,
			.dedup = settings->dedup,
			.backing =
				*settings->backing ? settings->backing : NULL,
			.tuning = settings->tuning,
			.host = memory_host(),
		},
		&device->store, error);
	return err || found ?
		       err :
		       store_restore(device->store, settings->state, error);
}

int device_create(const struct settings *settings, struct device **out,
		  struct error *error)
{
	struct device *device =
		aligned_alloc(_Alignof(struct device), sizeof(*device));
	int err;

	if (!device)
		return fail(error, ENOMEM, "no memory for the device");
	memset(device, 0, sizeof(*device));
	device->settings = *settings;
	device->state_lock = -1;
	device->challenge = NO_CHALLENGE;
	lock_init(&device->admission);
	lock_init(&device->lock);

	err = swap_prepare(device, error);
	if (!err)
		err = create_store(device, error);
	if (err) {
		device_destroy(device);
		return err;
	}
	*out = device;
	return 0;
}

int device_start(struct device *device, void (*quit)(void), struct error *error)
{
	int err = store_start(device->store);

	device->swap.quit = quit;
	if (!err)
		err = watch_start(device);
	if (err)
		return fail(error, -err, "cannot start a thread: %s",
			    strerror(-err));
	/*
	 * Check the rights again: nbdkit -u may have changed the user since
	 * device_create().
	 */
	err = swap_start(device, error);
	if (!err && *device->settings.state)
		err = state_check_savable(device->settings.state, error);
	device->on_network = listens_to_network();
	device->in_service = !err;
	return err;
}

/* Save to the `state` setting. A device that holds swap only logs a warning. */
static int save_state(struct device *device, const struct progress *progress,
		      struct error *error)
{
	const char *state = device->settings.state;
	int err = *state ? device_save(device, state, progress, error) : 0;

	if (err != -EMEDIUMTYPE)
		return err;
	log_warning("%s", error->text);
	return 0;
}

int device_stop(struct device *device, struct error *error)
{
	watch_stop(device);
	rescue_stop(device);
	store_stop(device->store);
	return atomic_exchange(&device->in_service, false) ?
		       save_state(device, NULL, error) :
		       0;
}

void device_destroy(struct device *device)
{
	if (device->swap.slots)
		slots_close(device->swap.slots);
	if (device->store)
		store_destroy(device->store);
	if (device->state_lock >= 0)
		close(device->state_lock);
	free(device);
}

struct store *device_store(struct device *device)
{
	return device->store;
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

void device_tune(struct device *device, const struct store_tuning *tuning)
{
	lock(&device->lock);
	device->settings.tuning = *tuning;
	unlock(&device->lock);
	store_tune(device->store, tuning);
}

/* Succeeds with device.admission held. */
static int keep_clients_out(struct device *device, struct error *error)
{
	unsigned int clients;

	lock(&device->admission);
	/* A client that has just hung up is gone a moment later. */
	for (int ms = 0; (clients = device->clients) && ms < DISCONNECT_MS;
	     ms++)
		sleep_ms(1);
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
	traffic->requests = traffic->bytes = 0;
	for (size_t bucket = 0; bucket < LATENCY_BUCKETS; bucket++)
		traffic->latency[bucket] = 0;
}

int device_reset(struct device *device, struct error *error)
{
	int err = keep_clients_out(device, error);

	if (err)
		return err;
	store_reset(device->store);
	device->rescue.drops = 0;
	for (size_t i = 0; i < TRAFFIC_SHARDS; i++) {
		reset_traffic(&device->traffic[i][READS]);
		reset_traffic(&device->traffic[i][WRITES]);
	}
	unlock(&device->admission);
	return 0;
}

int device_quit(struct device *device, bool save,
		const struct progress *progress, struct error *error)
{
	int err = keep_clients_out(device, error);

	if (err)
		return err;
	if (save)
		err = save_state(device, progress, error);
	if (!err) {
		device->in_service = false;
		device->swap.quit();
	}
	unlock(&device->admission);
	return err;
}

/* Swap is never saved: it is useless after a restart, and may hold secrets. */
int device_save(struct device *device, const char *path,
		const struct progress *progress, struct error *error)
{
	char first[BLOCK_BYTES];

	if (device->settings.swap == SWAP_ON || device->swap.in_use == YES ||
	    (!store_peek(device->store, 0, first) &&
	     has_swap_header(first, sizeof(first), 0)))
		return fail(error, EMEDIUMTYPE,
			    "not saved to %s: the device is in use as swap",
			    path);
	return store_save(device->store, path, progress, error);
}
