/* SPDX-License-Identifier: MIT */
#ifndef UBLK_QUEUE_H
#define UBLK_QUEUE_H

#include <semaphore.h>

#include "zsram/device.h"
#include "zsram/disks.h"
#include "zsram/thread.h"
#include "zsram/ublk_control.h"

/* The last is a spare: see disk_fit_for_takeover(). */
#define TAGS (SWAP_QUEUE_DEPTH + 1)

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

/* Set `fd` between these two. Call queue_stop() even after an error. */
int queue_init(struct queue *queue, struct device *device, struct error *error);
int queue_start(struct queue *queue, struct error *error);

/* Call after the disk is stopped, or if it never started. */
void queue_stop(struct queue *queue);

#endif
