// SPDX-License-Identifier: MIT
/* Detecting use as swap, and switching protection on. It is never undone. */
#include <signal.h>
#include <string.h>

#include "internal.h"
#include "zsram/file.h"
#include "zsram/memory.h"
#include "zsram/protect.h"
#include "zsram/slots.h"

#define MAGIC_BYTES (sizeof(SWAP_SIGNATURE) - 1)
#define AT_VERSION 1024
#define LARGEST_PAGE (64 * KIB)

static bool is_magic_before(const char *end)
{
	return !memcmp(end - MAGIC_BYTES, SWAP_SIGNATURE, MAGIC_BYTES);
}

static bool is_version(const char *field)
{
	const uint32_t version = 1;

	return !memcmp(field, &version, sizeof(version));
}

/*
 * Does this write hold a swap signature? The signature is at the end of the
 * area's first system page. In a partition or a swap file it has another
 * offset, and a remote client may have another page size, so anywhere else the
 * header's version field must match too.
 */
static bool has_swap_header(const char *data, uint64_t size, uint64_t offset)
{
	for (uint64_t end = BLOCK_BYTES - offset % BLOCK_BYTES; end <= size;
	     end += BLOCK_BYTES) {
		if (end < MAGIC_BYTES || !is_magic_before(data + end))
			continue;
		if (offset + end == system_page_bytes())
			return true;
		for (size_t page = BLOCK_BYTES; page <= LARGEST_PAGE; page *= 2)
			if (end + AT_VERSION >= page &&
			    is_version(data + (end + AT_VERSION - page)))
				return true;
	}
	return false;
}

/*
 * Could a swap area start past offset 0? Not on a RAM disk, nor on a local disk
 * with no partitions: a signature there is just the content of a file.
 */
static bool may_have_inner_area(const struct client *client)
{
	struct device *device = client->device;
	char disk[DISK_NAME_BYTES];

	if (device->use == USE_MOUNT)
		return false;
	lock(&device->lock);
	memcpy(disk, device->swap.disk, sizeof(disk));
	unlock(&device->lock);
	return !client->is_kernel || disk_has_partitions(disk);
}

/*
 * Is this write from mkswap? A swap file is not detected here. The watcher sees
 * it at swapon, and starts protection then.
 */
bool is_mkswap(const struct client *client, const char *data, uint64_t size,
	       uint64_t offset)
{
	uint64_t in_first_page = MIN(size, minus(system_page_bytes(), offset));

	if (likely(!has_swap_header(data, size, offset)))
		return false;
	return has_swap_header(data, in_first_page, offset) ||
	       may_have_inner_area(client);
}

bool holds_swap_header(struct store *store)
{
	char block[BLOCK_BYTES];

	if (store_peek(store, 0, block))
		return false;
	if (is_magic_before(block + BLOCK_BYTES))
		return true;

	/*
	 * With larger pages the signature is further on, where a later mkfs may
	 * not have erased it. So require the version field too.
	 */
	if (!is_version(block + AT_VERSION))
		return false;
	for (size_t page = 2 * BLOCK_BYTES;
	     page <= LARGEST_PAGE && page / BLOCK_BYTES <= store_blocks(store);
	     page *= 2)
		if (!store_peek(store, page / BLOCK_BYTES - 1, block) &&
		    is_magic_before(block + BLOCK_BYTES))
			return true;
	return false;
}

static int require(unsigned int held, struct error *error)
{
	char bytes[512];
	struct text missing = TEXT(bytes);

	if (!(PROTECT_ESSENTIAL & ~held))
		return 0;
	protect_explain(PROTECT_ESSENTIAL & ~held, &missing);
	return fail(error, EPERM,
		    "swap=on cannot start without the %s; run it as root",
		    bytes);
}

/* A backing file on tmpfs could be swapped out to the device that it backs. */
static int check_backing_for_swap(const struct settings *settings,
				  struct error *error)
{
	if (!is_file_in_ram(settings->backing))
		return 0;
	return fail(
		error, EINVAL,
		"backing store %s: it is a file in RAM, which swap cannot use; put it on a disk",
		settings->backing);
}

int swap_prepare(struct device *device, struct error *error)
{
	lock_init(&device->swap.protect_lock);
	if (device->settings.swap == SWAP_OFF)
		return 0;
	protect_prepare(device->settings.encrypt && *device->settings.backing);
	if (device->settings.swap != SWAP_ON)
		return 0;
	if (check_backing_for_swap(&device->settings, error))
		return -EINVAL;
	return require(protect_probe(), error);
}

int swap_start(struct device *device, struct error *error)
{
	bool is_required = device->settings.swap == SWAP_ON;

	if (is_required || device->lasting->is_protected)
		swap_protect(device);
	return is_required ? require(protect_held(), error) : 0;
}

static void log_protection(const struct device *device, unsigned int held)
{
	char bytes[512];
	struct text missing = TEXT(bytes);

	protect_explain(PROTECT_ALL & ~held, &missing);
	if (PROTECT_ESSENTIAL & ~held)
		log_warning(
			"SWAP IS NOT PROTECTED, and swapping to this device can hang the machine. Missing: %s",
			bytes);
	else
		log_notice("swap protection is on%s%s",
			   *bytes ? ", but for: " : "", bytes);
	if (!device->swap.slots)
		log_warning(
			"freed swap slots are dropped only by discard (swapon --discard): %s",
			device->lasting->no_slots.text);
}

static void drop_freed(void *store, uint64_t word)
{
	store_drop_freed(store, word);
}

_Static_assert(STORED_SLOTS + SLOTS_FDS <= STORED_FDS, "the fd store has room");

/* A program that was loaded anew would have missed the swapon. */
static int inherit_slots(struct device *device, struct slots_config *config,
			 struct slots **slots)
{
	struct lasting *lasting = device->lasting;
	int fds[SLOTS_FDS];

	if (!lasting->slot_blocks)
		return -ENOENT;
	for (size_t i = 0; i < SLOTS_FDS; i++)
		fds[i] = device_stored_fd(device, STORED_SLOTS + i);
	if (fds[0] < 0)
		return fail(
			&lasting->no_slots, ENOENT,
			"the BPF program ended when every process was killed");
	config->blocks = MIN(lasting->slot_blocks, config->blocks);
	config->inherited = fds;
	return slots_open(config, slots, &lasting->no_slots);
}

static int load_slots(struct device *device, const struct slots_config *config,
		      struct slots **slots)
{
	int err = slots_open(config, slots, &device->lasting->no_slots);

	for (size_t i = 0; !err && i < SLOTS_FDS; i++)
		device_store_fd(device, STORED_SLOTS + i,
				slots_descriptors(*slots)[i]);
	device->lasting->slot_blocks = err ? 0 : config->blocks;
	return err;
}

static void watch_freed_slots(struct device *device)
{
	struct slots_config config = { store_blocks(device->store), drop_freed,
				       device->store };
	struct slots *slots = NULL;

	if (device->lasting->is_protected ?
		    inherit_slots(device, &config, &slots) :
		    load_slots(device, &config, &slots))
		return;
	store_watch_freed(device->store, slots_bitmap(slots), config.blocks);
	device->swap.slots = slots;
	if (slots_start(slots))
		log_warning("no thread is left to drop freed swap slots");
}

/* After each burst of requests, have the watcher run check_hook() again. */
static void on_pause(void *arg)
{
	struct device *device = arg;

	if (device->swap.hook_has_not_run)
		thread_wake(&device->swap.watcher);
}

static bool on_failing_reclaim(void *arg)
{
	return tiering_note_exhaustion(((struct device *)arg)->tiering);
}

static void start_watchdog(struct device *device)
{
	struct watchdog *watchdog = &device->watchdog;
	uint64_t seconds = device->settings.oom_after;

	if (watchdog->thread.running)
		return;
	watchdog->oom_after = seconds == NEVER ? NEVER_KILL : seconds;
	watchdog->on_pause = on_pause;
	watchdog->on_failing_reclaim = on_failing_reclaim;
	watchdog->arg = device;
	if (watchdog_start(watchdog))
		log_warning("no thread is left to watch for a deadlock");
}

int swap_admit_header(struct device *device)
{
	struct error error;

	if (device->settings.swap == SWAP_OFF ||
	    !check_backing_for_swap(&device->settings, &error))
		return 0;
	log_warning("refused mkswap: %s", error.text);
	return -EPERM;
}

/* The supervisor then starts one that is protected. */
static void retire_unprotected_standby(const struct device *device)
{
	pid_t pid = device->takeover.record ?
			    takeover_holder(&device->takeover, AS_STANDBY) :
			    0;

	if (pid)
		kill(pid, SIGKILL);
}

void swap_protect(struct device *device)
{
	struct swap *swap = &device->swap;
	unsigned int held;

	if (device->settings.swap == SWAP_OFF)
		return;
	lock(&swap->protect_lock);
	if (!swap->protecting) {
		/*
		 * Start threads first: protect_process() makes them real-time.
		 */
		start_watchdog(device);
		watch_freed_slots(device);
		held = protect_held() & PROTECT_MEMORY ? protect_held() :
							 protect_process();
		tiering_add_role(device->tiering, ROLE_SWAP);
		swap->protecting = true;
		if (!atomic_exchange(&device->lasting->is_protected, true)) {
			log_protection(device, held);
			retire_unprotected_standby(device);
		}
		thread_wake(&swap->watcher);
	}
	unlock(&swap->protect_lock);
}

void swap_take_ballast(struct device *device)
{
	bool had_ballast = ballast_descriptor() >= 0;

	memory_expect_swap();
	if (!had_ballast && ballast_descriptor() >= 0)
		device_store_fd(device, STORED_BALLAST, ballast_descriptor());
}

void swap_protect_standby(struct device *device)
{
	protect_process();
	protect_stack();
	start_watchdog(device);
}

void swap_watch_takeover(struct device *device)
{
	if (!device->watchdog.thread.running || device->is_takeover_watched)
		return;
	device->is_takeover_watched = true;
	ballast_inherit(device_stored_fd(device, STORED_BALLAST));
	device->watchdog.may_hold_swap = true;
	watchdog_note_begin(&device->watchdog);
}
