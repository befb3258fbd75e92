// SPDX-License-Identifier: MIT
/* Admitting clients, and the accounting around each of their requests. */
#include <stdlib.h>
#include <string.h>

#include "internal.h"
#include "metadata.h"
#include "zsram/memory.h"
#include "zsram/protect.h"
#include "zsram/session.h"
#include "zsram/snapshot.h"

#define REFUSALS_LOGGED 10 /* a minute */

/* Reading the clock can cost a system call, so few requests are timed. */
#define TIME_ONE_IN 7

void device_refuse(struct device *device, const char *who)
{
	device->refused++;
	if (log_allows(&device->refusals, REFUSALS_LOGGED))
		log_warning(
			"refused %s: only root and the server's user on this machine get in, unless allow=any",
			who);
}

void device_note_tcp(struct device *device)
{
	device->swap.has_tcp = true;
}

static int admit(struct device *device,
		 int (*open_session)(struct store *, struct session **),
		 struct client **out, struct error *error)
{
	struct client *client = calloc(1, sizeof(*client));
	int err = 0;

	lock(&device->admission);
	if (!device->in_service)
		err = fail(error, ESHUTDOWN,
			   "refused a client: the server is stopping");
	else if (device->clients >= MAX_CLIENTS)
		err = fail(error, EMFILE,
			   "refused a client: the limit is %d connections",
			   MAX_CLIENTS);
	else if (!client || open_session(device->store, &client->session))
		err = fail(error, ENOMEM, "refused a client: no memory");
	else
		device->clients++;
	unlock(&device->admission);
	if (err) {
		device->refused++;
		free(client);
		return err;
	}
	client->device = device;
	client->traffic = device->traffic[device->connects++ % TRAFFIC_SHARDS];
	protect_serving();
	*out = client;
	return 0;
}

int client_open(struct device *device, struct client **client,
		struct error *error)
{
	int err = admit(device, session_open, client, error);

	if (!err)
		watch_client_opened(device);
	return err;
}

/*
 * A swap device allows no snapshot: the old blocks that it keeps would take the
 * RAM that swapping is meant to free.
 */
int client_open_snapshot(struct device *device, struct client **out,
			 struct error *error)
{
	struct client *client;
	int err =
		device->swap.in_use == YES ?
			fail(error, EMEDIUMTYPE,
			     "refused a snapshot: the device is in use as swap") :
			admit(device, session_open_internal, &client, error);

	if (err)
		return err;
	err = snapshot_begin_view(client->session);
	if (err) {
		client_close(client);
		return fail(
			error, -err, "refused a snapshot: %s",
			err == -EBUSY ?
				"a save or another snapshot is in progress" :
				"no memory");
	}
	client->reads_snapshot = true;
	*out = client;
	return 0;
}

bool client_reads_snapshot(const struct client *client)
{
	return client->reads_snapshot;
}

void client_close(struct client *client)
{
	if (client->reads_snapshot && snapshot_end(client->session))
		log_warning(
			"a snapshot was given up, as writes needed the memory that it held");
	session_close(client->session);
	client->device->clients--;
	watch_client_closed(client->device, client->is_kernel);
	free(client);
}

static void enter(struct client *client)
{
	client->is_watched = client->device->swap.protecting;
	if (client->is_watched)
		watchdog_note_begin(&client->device->watchdog);
	protect_serving();
}

static const char *explain_refusal(struct device *device)
{
	if (tiering_last_shortage(device->tiering) == SHORTAGE_MEMORY)
		return "the machine has no memory left; free some, or trim some data";
	return "mem-limit is reached; trim some data or raise the limit";
}

static void note_failure(struct device *device, int err)
{
	static struct log_limit limit;

	if (err == -ENOSPC)
		device->lasting->refused_at = time(NULL);
	if (log_allows(&limit, 1))
		log_warning("a request failed: %s",
			    err == -ENOSPC ? explain_refusal(device) :
					     strerror(-err));
}

static int leave(struct client *client, int err)
{
	if (unlikely(err))
		note_failure(client->device, err);
	if (client->is_watched)
		watchdog_note_end(&client->device->watchdog);
	return err;
}

/* Returns the time, if this request is to be timed. */
static uint64_t begin(struct client *client)
{
	enter(client);
	return client->requests++ % TIME_ONE_IN ? 0 : monotonic_ns();
}

static void end(struct traffic *traffic, uint64_t size, uint64_t began)
{
	unsigned int bucket = 0;
	uint64_t took;

	add_relaxed(&traffic->requests, 1);
	add_relaxed(&traffic->bytes, size);
	if (!began)
		return;
	took = monotonic_ns() - began;
	while (bucket + 1 < LATENCY_BUCKETS && took >= latency_limit_ns(bucket))
		bucket++;
	add_relaxed(&traffic->latency[bucket], 1);
	add_relaxed(&traffic->latency_sum_ns, took);
}

static enum budget exempt_metadata(struct session *session, uint64_t block,
				   const char *data)
{
	enum budget budget = metadata_budget(session, block, data);

	memory_act_as_reclaim(budget != BUDGET_WRITE);
	return budget;
}

void client_set_kernel(struct client *client)
{
	client->is_kernel = true;
	become_io_flusher(); /* needed for a RAM disk's writeback too */
	session_set_exemption(client->session, exempt_metadata);
}

int client_read_snapshot(struct client *client, void *data, uint64_t size,
			 uint64_t offset)
{
	return snapshot_read_view(client->session, data, size, offset);
}

int client_read(struct client *client, void *data, uint64_t size,
		uint64_t offset)
{
	struct device *device = client->device;
	uint64_t began = begin(client);
	int err = store_read(client->session, data, size, offset);

	if (unlikely(offset == device->challenge) &&
	    atomic_compare_exchange_strong(&device->challenge, &offset,
					   NO_CHALLENGE)) {
		client_set_kernel(client);
		return leave(client, err);
	}
	end(&client->traffic[READS], err ? 0 : size, began);
	return leave(client, err);
}

static void note_refused_write(struct device *device)
{
	uint64_t writes = 0;

	if (!device->swap.protecting || device->swap.in_use != YES)
		return;
	for (size_t i = 0; i < TRAFFIC_SHARDS; i++)
		writes += device->traffic[i][WRITES].requests;
	watchdog_note_refusal(&device->watchdog, writes);
}

int client_write(struct client *client, const void *data, uint64_t size,
		 uint64_t offset)
{
	struct device *device = client->device;
	uint64_t began = begin(client);
	bool has_header = !load_relaxed(&device->swap.protecting) &&
			  is_mkswap(client, data, size, offset);
	int err = unlikely(has_header) && client->is_kernel &&
				  offset < system_page_bytes() ?
			  swap_admit_header(device) :
			  0;

	if (likely(!err))
		err = store_write(client->session, data, size, offset);
	memory_act_as_reclaim(false);
	device_note_change(device);
	end(&client->traffic[WRITES], err ? 0 : size, began);
	if (client->is_watched)
		watchdog_note_write(&device->watchdog);
	if (unlikely(err == -ENOSPC))
		note_refused_write(device);

	/* Protect before mkswap gets its reply, and so before any swapon. */
	if (unlikely(has_header) && err != -EPERM)
		swap_protect(device);
	return leave(client, err);
}

int client_trim(struct client *client, uint64_t size, uint64_t offset)
{
	int err;

	enter(client);
	err = store_trim(client->session, size, offset);
	device_note_change(client->device);
	return leave(client, err);
}
