/* SPDX-License-Identifier: MIT */
#ifndef UBLK_QUEUE_H
#define UBLK_QUEUE_H

#include <semaphore.h>

#include "zsram/device.h"
#include "zsram/thread.h"
#include "zsram/ublk_control.h"

/* One thread, its client, and a resident buffer for each request in flight. */
struct queue {
	struct device *device;
	int fd; /* /dev/ublkcN */

	struct thread thread;
	sem_t is_ready;
	int err; /* of its start */
	struct client *client;
	struct io_uring ring;
	const struct ublksrv_io_desc
		*requests; /* by tag; the kernel fills it */
	char *buffers;
};

/* Set `device` and `fd` first. Call queue_stop() even after an error. */
int queue_start(struct queue *queue, struct error *error);

/* Call after the disk is stopped, or if it never started. */
void queue_stop(struct queue *queue);

#endif
