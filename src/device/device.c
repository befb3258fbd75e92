// SPDX-License-Identifier: MIT
/* Creating, starting, saving and stopping a device. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "internal.h"
#include "zsram/state.h"

#define DISCONNECT_MS 200

static int create_empty_store(struct device *device, struct error *error)
{
	const struct settings *settings = &device->settings;
	int err;

	memory_init();
	err = store_create(
		&(struct store_config){
			.size = settings->size,
			.chain_size = settings->chain_size,
			.backing =
				*settings->backing ? settings->backing : NULL,
			.guard = memory_guard(),
		},
		&device->store, error);
	if (err)
		return err;
	return tiering_create(device->store,
			      &(struct tiering_config){
				      .tuning = settings->tuning,
				      .dedup = settings->dedup,
				      .ram = memory_total(),
				      .memory_is_short = memory_is_short,
				      .set_urgency = protect_background,
			      },
			      &device->tiering, error);
}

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
	err = create_empty_store(device, error);
	return err || found ?
		       err :
		       state_restore(device->store, settings->state, error);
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
	int err = tiering_start(device->tiering);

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
		      struct text *warnings, struct error *error)
{
	const char *state = device->settings.state;
	int err =
		*state ? device_save(device, state, progress, warnings, error) :
			 0;

	if (err != -EMEDIUMTYPE)
		return err;
	log_warning("%s", error->text);
	return 0;
}

int device_stop(struct device *device, struct error *error)
{
	watch_stop(device);
	rescue_stop(device);
	tiering_stop(device->tiering);
	return atomic_exchange(&device->in_service, false) ?
		       save_state(device, NULL, NULL, error) :
		       0;
}

void device_destroy(struct device *device)
{
	if (device->swap.slots)
		slots_close(device->swap.slots);
	if (device->tiering)
		tiering_destroy(device->tiering);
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

void device_tune(struct device *device, const struct tuning *tuning)
{
	lock(&device->lock);
	device->settings.tuning = *tuning;
	unlock(&device->lock);
	tiering_tune(device->tiering, tuning);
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
	tiering_reset(device->tiering);
	device->rescue.drops = 0;
	for (size_t i = 0; i < TRAFFIC_SHARDS; i++) {
		reset_traffic(&device->traffic[i][READS]);
		reset_traffic(&device->traffic[i][WRITES]);
	}
	unlock(&device->admission);
	return 0;
}

int device_quit(struct device *device, bool save,
		const struct progress *progress, struct text *warnings,
		struct error *error)
{
	int err = keep_clients_out(device, error);

	if (err)
		return err;
	if (save)
		err = save_state(device, progress, warnings, error);
	if (!err) {
		device->in_service = false;
		device->swap.quit();
	}
	unlock(&device->admission);
	return err;
}

static void warn_of_lost(uint64_t lost, struct text *warnings)
{
	char bytes[256];
	struct text line = TEXT(bytes);

	text_add(
		&line,
		"%" PRIu64
		" block%s lost: the backing store could not give %s back; all others are saved, and after a restore the lost give EIO until they are overwritten",
		lost, lost == 1 ? " is" : "s are", lost == 1 ? "it" : "them");
	log_warning("%s", bytes);
	if (warnings)
		text_add(warnings, "warning: %s\n", bytes);
}

/* Swap is never saved: it is useless after a restart, and may hold secrets. */
int device_save(struct device *device, const char *path,
		const struct progress *progress, struct text *warnings,
		struct error *error)
{
	char first[BLOCK_BYTES];
	uint64_t lost;
	int err;

	if (device->settings.swap == SWAP_ON || device->swap.in_use == YES ||
	    (!store_peek(device->store, 0, first) &&
	     has_swap_header(first, sizeof(first), 0)))
		return fail(error, EMEDIUMTYPE,
			    "not saved to %s: the device is in use as swap",
			    path);
	err = state_save(device->store, path, progress, &lost, error);
	if (!err && lost)
		warn_of_lost(lost, warnings);
	return err;
}
