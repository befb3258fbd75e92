// SPDX-License-Identifier: MIT
/* Commands to /dev/ublk-control, which takes them only through io_uring. */
#include "zsram/ublk_control.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>

#include "zsram/disks.h"
#include "zsram/process.h"
#include "zsram/thread.h"

#define CONTROL "/dev/ublk-control"
#define OLDEST_KERNEL 604
#define DELETE_WITHOUT_WAITING 0x14 /* from Linux 6.9 */
#define UPDATE_SIZE 0x15

void *ublk_prepare(struct io_uring_sqe *entry, int fd, unsigned int command)
{
	io_uring_prep_rw(IORING_OP_URING_CMD, entry, fd, NULL, 0, 0);
	entry->cmd_op = command;
	return (char *)entry + offsetof(struct io_uring_sqe, addr3);
}

static int submit(struct io_uring *ring)
{
	struct io_uring_cqe *done;
	int err = io_uring_submit(ring);

	if (err < 0)
		return err;
	while ((err = io_uring_wait_cqe(ring, &done)) == -EINTR)
		;
	return err ? err : MIN(done->res, 0);
}

struct call {
	unsigned int command;
	struct ublksrv_ctrl_cmd arguments;
	int fd, err;
};

static void *make_call(void *arg)
{
	struct call *call = arg;
	struct io_uring ring;

	call->err = io_uring_queue_init(1, &ring, IORING_SETUP_SQE128);
	if (call->err)
		return NULL;
	memcpy(ublk_prepare(io_uring_get_sqe(&ring), call->fd, call->command),
	       &call->arguments, sizeof(call->arguments));
	call->err = submit(&ring);
	io_uring_queue_exit(&ring);
	return NULL;
}

/*
 * io_uring runs a command in a worker, which then wakes every few seconds for
 * as long as the calling thread lives. So each command has a thread of its own.
 */
int ublk_command(unsigned int command, uint32_t id, void *buffer, size_t size,
		 uint64_t argument)
{
	struct call call = { .command = command,
			     .arguments = { .dev_id = id,
					    .queue_id = UINT16_MAX,
					    .len = size,
					    .addr = (uintptr_t)buffer,
					    .data = { argument } },
			     .fd = open(CONTROL, O_RDWR | O_CLOEXEC) };
	struct thread caller = { 0 };
	int err;

	if (call.fd < 0)
		return -errno;
	err = thread_start(&caller, "zsram-ublk-call", make_call, &call);
	thread_stop(&caller);
	close(call.fd);
	return err ? err : call.err;
}

int ublk_check(struct error *error)
{
	struct io_uring ring;
	int err;

	if (kernel_version() < OLDEST_KERNEL)
		return fail(error, ENOTSUP, "ublk needs Linux %d.%d or later",
			    OLDEST_KERNEL / 100, OLDEST_KERNEL % 100);
	if (access(CONTROL, R_OK | W_OK) < 0)
		return fail(error, errno, "ublk needs " CONTROL ": %s",
			    errno == ENOENT ?
				    "the kernel has no ublk_drv module loaded" :
				    strerror(errno));
	err = io_uring_queue_init(1, &ring, IORING_SETUP_SQE128);
	if (err)
		return fail(
			error, -err,
			"ublk needs io_uring, which is not available: %s; see sysctl kernel.io_uring_disabled",
			strerror(-err));
	io_uring_queue_exit(&ring);
	return 0;
}

uint32_t ublk_id_of(const char *name)
{
	return strtoul(name + strlen(UBLK_DISK), NULL, 10);
}

uint64_t ublk_owner(const char *name)
{
	struct ublksrv_ctrl_dev_info info = { 0 };

	ublk_command(UBLK_QUERY(UBLK_CMD_GET_DEV_INFO), ublk_id_of(name), &info,
		     sizeof(info), 0);
	return info.ublksrv_flags;
}

int ublk_stop_disk(const char *name)
{
	return ublk_command(UBLK_CHANGE(UBLK_CMD_STOP_DEV), ublk_id_of(name),
			    NULL, 0, 0);
}

void ublk_delete_disk(const char *name)
{
	if (ublk_command(UBLK_QUERY(DELETE_WITHOUT_WAITING), ublk_id_of(name),
			 NULL, 0, 0))
		ublk_command(UBLK_CHANGE(UBLK_CMD_DEL_DEV), ublk_id_of(name),
			     NULL, 0, 0);
}

int ublk_resize(const char *name, uint64_t size)
{
	return ublk_command(UBLK_CHANGE(UPDATE_SIZE), ublk_id_of(name), NULL, 0,
			    size / SECTOR_BYTES);
}
