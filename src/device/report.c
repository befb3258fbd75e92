// SPDX-License-Identifier: MIT
/* Gathering the figures and facts of counters.h. */
#include <inttypes.h>
#include <string.h>
#include <unistd.h>

#include "internal.h"
#include "zsram/memory.h"
#include "zsram/protect.h"

struct facts {
#define FIELD(name, help) const char *name;
	FACTS(FIELD)
#undef FIELD
};

void device_count(struct device *device, struct counters *c)
{
	unsigned int held = protect_held();

	*c = (struct counters){ 0 };
	store_count(device->store, c);
	for (size_t i = 0; i < TRAFFIC_SHARDS; i++) {
		c->reads += device->traffic[i][READS].requests;
		c->read_bytes += device->traffic[i][READS].bytes;
		c->writes += device->traffic[i][WRITES].requests;
		c->write_bytes += device->traffic[i][WRITES].bytes;
	}
	c->mem_resident = memory_resident();
	c->clients = device->clients;
	c->clients_refused = device->refused;
	c->listens_to_network = device->address.is_on_network;
	c->pid = getpid();
	if (device->takeover.record)
		c->standby_pid = takeover_holder(&device->takeover, AS_STANDBY);
	c->supervisor_pid = device->supervisor;
	c->takeovers = device->lasting->takeovers;
	c->swap_protected = !(PROTECT_ESSENTIAL & ~held);
	c->swap_memory_locked = !!(held & PROTECT_MEMORY);
	c->swap_realtime = !!(held & PROTECT_PRIORITY);
	c->swap_io_flusher = !!(held & PROTECT_IO_FLUSHER);
	c->swap_oom_immune = !!(held & PROTECT_OOM);
	c->swap_no_core_dump = !!(held & PROTECT_NO_CORE);
	c->swap_rescues = device->watchdog.ballast_drops;
	c->oom_kills = device->watchdog.oom_kills;
	c->write_stall_ns = tiering_stall_ns(device->tiering);
	c->last_refusal_time = device->lasting->refused_at;
	c->reclaimed_bytes = device->lasting->reclaimed_bytes;
#define CARRY(name)                                                            \
	device->lasting->totals.name = c->name += device->inherited.name;
	REPORTED_TOTALS(CARRY)
#undef CARRY
	lock(&device->lock);
	c->swap_slot_hook = device->swap.area && !device->swap.hook_is_bypassed;
	c->own_cgroup = device->lasting->has_own_cgroup;
	c->last_save_time = device->lasting->saved_at;
	c->last_save_failed = *device->lasting->save_failure.text != '\0';
	unlock(&device->lock);
}

static void explain_slots(struct device *device, bool hooked, struct text *text)
{
	const struct swap *swap = &device->swap;

	if (hooked)
		text_add(text, "hook: dropped as the kernel frees them");
	else if (!swap->protecting)
		text_add(text, "discard: swap protection is off");
	else if (!swap->slots)
		text_add(text, "discard: %s", device->lasting->no_slots.text);
	else if (swap->hook_is_bypassed)
		text_add(text, "discard: " BYPASSED_HOOK);
	else if (swap->in_use == NO)
		text_add(text, "discard: swapon has not been run yet");
	else
		text_add(
			text,
			"discard: no swap area is proved to be this whole device, used directly");
}

/* Under device.lock. */
static void explain_reclaim(const struct device *device, struct error *state)
{
	if (!device->settings.reclaim)
		error_format(state, "off");
	else if (device->use != USE_SWAP)
		error_format(state, "unavailable: " RECLAIM_NEEDS);
	else if (!*device->lasting->reclaim_state.text)
		error_format(state, "starting");
	else
		*state = device->lasting->reclaim_state;
}

static void add_fact(struct text *text, const char *name, const char *value)
{
	text_add(text, "%s ", name);
	text_add_escaped(text, value, "");
	text_add(text, "\n");
}

static void add_facts(struct device *device, const struct counters *c,
		      struct text *text)
{
	char hot[32], cold[32], deep[32], disk[64], missing[512], slots[1100];
	struct text in_hot = TEXT(hot), in_cold = TEXT(cold),
		    in_deep = TEXT(deep), in_disk = TEXT(disk);
	struct text in_missing = TEXT(missing), in_slots = TEXT(slots);
	struct swap *swap = &device->swap;
	struct error failure, reclaim;
	const struct facts facts = {
		.name = device->settings.name,
		.version = ZSRAM_VERSION,
		.algorithm = hot,
		.cold_algorithm = cold,
		.deep_algorithm = deep,
		.block_device = disk,
		.uri = device->address.uri,
		.standby = !device->takeover.record ? "off" :
			   c->standby_pid	    ? "ready" :
						      "missing",
		.last_takeover = device->lasting->last_takeover,
		.swap = c->swap_protected ? "protected" :
			swap->protecting  ? "unprotected" :
					    "off",
		.swap_missing = missing,
		.freed_slots = slots,
		.reclaim = reclaim.text,
		.backing = device->settings.backing,
		.backing_state = store_backing_state(device->store),
		.saved_to = device->settings.mirror ? device->settings.mount :
						      device->settings.state,
		.last_save_error = failure.text,
	};

	lock(&device->lock);
	show_codec(device->settings.tuning.algorithm, &in_hot);
	show_codec(device->settings.tuning.cold_algorithm, &in_cold);
	show_codec(device->settings.tuning.deep_algorithm, &in_deep);
	if (*swap->disk && !strcmp(swap->disk, device->attachment.disk))
		text_add(&in_disk, "/dev/%s", swap->disk);
	memcpy(&failure, &device->lasting->save_failure, sizeof(failure));
	explain_reclaim(device, &reclaim);
	unlock(&device->lock);
	if (swap->protecting)
		protect_explain(PROTECT_ALL & ~protect_held(), &in_missing);
	explain_slots(device, c->swap_slot_hook, &in_slots);

#define ADD(name, help) add_fact(text, #name, facts.name);
	FACTS(ADD)
#undef ADD
}

static void add_latency(struct device *device, enum direction direction,
			struct text *text)
{
	const char *name = direction == READS ? "read" : "write";
	uint64_t sum_ns = 0;

	for (size_t i = 0; i < TRAFFIC_SHARDS; i++)
		sum_ns += device->traffic[i][direction].latency_sum_ns;
	text_add(text, "%s_latency_sum_ns %" PRIu64 "\n%s_latency", name,
		 sum_ns, name);
	for (size_t bucket = 0; bucket < LATENCY_BUCKETS; bucket++) {
		uint64_t sum = 0;

		for (size_t i = 0; i < TRAFFIC_SHARDS; i++)
			sum += device->traffic[i][direction].latency[bucket];
		text_add(text, " %" PRIu64, sum);
	}
	text_add(text, "\n");
}

void device_report(struct device *device, struct text *text)
{
	struct counters counters;

	device_count(device, &counters);
	add_facts(device, &counters, text);
#define ADD(name, ...) text_add(text, #name " %" PRIu64 "\n", counters.name);
	COUNTERS(ADD)
#undef ADD
	add_latency(device, READS, text);
	add_latency(device, WRITES, text);
}
