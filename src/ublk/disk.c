// SPDX-License-Identifier: MIT
/*
 * Making a /dev/ublkbN, taking one over, and removing it.
 *
 * It has one queue for all CPUs. The kernel takes a queue's last CPU offline
 * only once the queue is empty, and during a suspend the server is frozen by
 * then. With a queue for each CPU, one late request would hang the machine.
 */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "queue.h"
#include "zsram/disks.h"
#include "zsram/process.h"
#include "zsram/standby.h"
#include "zsram/ublk.h"

#define MAX_TRIMMED_BYTES (1024 * MIB)

#define MAX_OPEN_MS 3000
#define MAX_RECOVERY_MS 10000
#define POLL_MS 2

#define FAILS_IO_FROM 613
#ifndef UBLK_F_USER_RECOVERY_FAIL_IO
#define UBLK_F_USER_RECOVERY_FAIL_IO (1ULL << 9)
#endif

struct ublk {
	struct ublksrv_ctrl_dev_info info;
	char name[DISK_NAME_BYTES]; /* empty until the kernel has the device */
	struct queue queue;
};

/*
 * With a standby, requests wait for the next server, which gets the unanswered
 * ones again.
 *
 * With none, they should fail when the server dies, and the node in /dev should
 * stay, since swapoff needs it. Before Linux 6.13 the driver offers only one or
 * the other. Swap then keeps the node, and its requests wait until the
 * supervisor detaches the disk.
 */
static uint64_t flags_for(struct device *device)
{
	struct settings settings;

	if (device_fd_store(device) >= 0)
		return UBLK_F_USER_RECOVERY | UBLK_F_USER_RECOVERY_REISSUE;
	device_settings(device, &settings);
	if (kernel_version() >= FAILS_IO_FROM)
		return UBLK_F_USER_RECOVERY | UBLK_F_USER_RECOVERY_FAIL_IO;
	return settings.swap == SWAP_ON ? UBLK_F_USER_RECOVERY : 0;
}

static int add_device(struct ublk *ublk, uint64_t flags)
{
	struct ublksrv_ctrl_dev_info *info = &ublk->info;
	int err;

	*info = (struct ublksrv_ctrl_dev_info){
		.nr_hw_queues = 1,
		.queue_depth = TAGS,
		.max_io_buf_bytes = SWAP_REQUEST_BYTES,
		.dev_id = UINT32_MAX,
		.ublksrv_pid = getpid(),
		.flags = flags,
		.ublksrv_flags = getpid(), /* for ublk_owner() */
	};
	err = ublk_command(UBLK_CHANGE(UBLK_CMD_ADD_DEV), info->dev_id, info,
			   sizeof(*info), 0);
	if (!err)
		snprintf(ublk->name, sizeof(ublk->name), UBLK_DISK "%u",
			 info->dev_id);
	return err;
}

static int set_limits(const struct ublk *ublk, uint64_t size)
{
	const uint8_t shift = __builtin_ctz(BLOCK_BYTES);
	struct ublk_params limits = {
		.len = sizeof(limits),
		.types = UBLK_PARAM_TYPE_BASIC | UBLK_PARAM_TYPE_DISCARD,
		.basic = { .logical_bs_shift = shift,
			   .physical_bs_shift = shift,
			   .io_opt_shift = shift,
			   .io_min_shift = shift,
			   .max_sectors = SWAP_REQUEST_BYTES / SECTOR_BYTES,
			   .dev_sectors = size / SECTOR_BYTES },
		.discard = { .discard_granularity = BLOCK_BYTES,
			     .max_discard_sectors =
				     MAX_TRIMMED_BYTES / SECTOR_BYTES,
			     .max_write_zeroes_sectors =
				     MAX_TRIMMED_BYTES / SECTOR_BYTES,
			     .max_discard_segments = 1 },
	};

	return ublk_command(UBLK_CHANGE(UBLK_CMD_SET_PARAMS), ublk->info.dev_id,
			    &limits, sizeof(limits), 0);
}

/* /dev/ublkcN allows one opener, and udev probes each new device, so retry. */
static int open_when_free(const char *path)
{
	int fd;

	for (int ms = 0; (fd = open(path, O_RDWR | O_CLOEXEC)) < 0 &&
			 errno == EBUSY && ms < MAX_OPEN_MS;
	     ms += POLL_MS)
		sleep_ms(POLL_MS);
	return fd;
}

static int start_queue(struct ublk *ublk, struct error *error)
{
	char path[32];

	snprintf(path, sizeof(path), "/dev/ublkc%u", ublk->info.dev_id);
	ublk->queue.fd = open_when_free(path);
	if (ublk->queue.fd < 0)
		return fail(error, errno, "cannot open %s: %m", path);
	return queue_start(&ublk->queue, error);
}

static int make_disk(struct ublk *ublk, struct device *device,
		     struct error *error)
{
	int err = add_device(ublk, flags_for(device));

	if (!err)
		err = set_limits(ublk, device_size(device));
	if (!err && start_queue(ublk, error))
		return -EIO;
	if (!err)
		err = ublk_command(UBLK_CHANGE(UBLK_CMD_START_DEV),
				   ublk->info.dev_id, NULL, 0, getpid());
	return err ? fail(error, -err, "the kernel made no ublk disk: %s",
			  strerror(-err)) :
		     0;
}

/*
 * The driver is busy until it has cleared up after the dead server. It gives
 * EINVAL if a recovery has been started already, by a successor that died too.
 */
static int start_recovery(const struct ublk *ublk)
{
	uint64_t deadline = monotonic_ns() + MAX_RECOVERY_MS * NS_PER_MS;
	int err;

	while ((err = ublk_command(UBLK_CHANGE(UBLK_CMD_START_USER_RECOVERY),
				   ublk->info.dev_id, NULL, 0, 0)) == -EBUSY &&
	       ms_until(deadline))
		sleep_ms(POLL_MS);
	return err == -EINVAL ? 0 : err;
}

static int recover_disk(struct ublk *ublk, struct error *error)
{
	int err = start_recovery(ublk);

	if (!err && start_queue(ublk, error))
		return -EIO;
	if (!err)
		err = ublk_command(UBLK_CHANGE(UBLK_CMD_END_USER_RECOVERY),
				   ublk->info.dev_id, NULL, 0, getpid());
	return err ? fail(error, -err, "the kernel did not hand over %s: %s",
			  ublk->name, strerror(-err)) :
		     0;
}

int ublk_create(struct device *device, struct ublk **out, struct error *error)
{
	struct ublk *ublk = calloc(1, sizeof(*ublk));
	int err;

	if (!ublk)
		return fail(error, ENOMEM, "no memory for a ublk disk");
	err = queue_init(&ublk->queue, device, error);
	if (err)
		ublk_stop(ublk);
	else
		*out = ublk;
	return err;
}

int ublk_start(struct ublk *ublk, struct error *error)
{
	int err = make_disk(ublk, ublk->queue.device, error);

	if (!err)
		device_set_disk(ublk->queue.device, ublk->name);
	return err;
}

/* A disk that has been stopped meanwhile is left for ublk_stop() to delete. */
int ublk_take_over(struct ublk *ublk, struct error *error)
{
	struct device *device = ublk->queue.device;
	const char *disk = device_own_disk(device);

	if (disk) {
		snprintf(ublk->name, sizeof(ublk->name), "%s", disk);
		ublk->info.dev_id = ublk_id_of(disk);
	}
	if (disk && device_keeps_disk(device) && disk_number(disk, "size"))
		return recover_disk(ublk, error);
	device_release_disk(device);
	return 0;
}

void ublk_stop(struct ublk *ublk)
{
	if (*ublk->name)
		ublk_stop_disk(ublk->name);
	queue_stop(&ublk->queue);
	if (ublk->queue.fd >= 0)
		close(ublk->queue.fd);
	if (*ublk->name)
		ublk_delete_disk(ublk->name);
	free(ublk);
}
