/* SPDX-License-Identifier: MIT */
/* The ublk driver's control device. Only in a build with liburing. */
#ifndef ZSRAM_UBLK_CONTROL_H
#define ZSRAM_UBLK_CONTROL_H

#include <liburing.h>
#include <linux/ublk_cmd.h>
#include <sys/ioctl.h>

/*
 * From Linux 6.4 commands are encoded as ioctls are. Older headers lack that.
 */
#define UBLK_QUERY(number) _IOR('u', number, struct ublksrv_ctrl_cmd)
#define UBLK_CHANGE(number) _IOWR('u', number, struct ublksrv_ctrl_cmd)
#define UBLK_FOR_IO(number) _IOWR('u', number, struct ublksrv_io_cmd)

/* Fill in an entry for a command. Returns the place for its arguments. */
void *ublk_prepare(struct io_uring_sqe *entry, int fd, unsigned int command);

uint32_t ublk_id_of(const char *name); /* of a disk */

/* For the device `id`, with an optional buffer. Returns 0 or -errno. */
int ublk_command(unsigned int command, uint32_t id, void *buffer, size_t size,
		 uint64_t argument);

#endif
