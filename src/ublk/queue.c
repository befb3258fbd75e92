// SPDX-License-Identifier: MIT
/*
 * Serving one ublk queue. Each tag has a fetch command pending in the kernel,
 * which completes when a request gets that tag. The next command for the tag
 * commits the result and fetches again.
 */
#include "queue.h"

#include <poll.h>
#include <string.h>
#include <sys/mman.h>

#include "zsram/disks.h"
#include "zsram/protect.h"

#define BUFFER_BYTES (TAGS * SWAP_REQUEST_BYTES)
#define RESIDENT_BYTES (SWAP_QUEUE_DEPTH * SWAP_REQUEST_BYTES)
#define STOP_TAG TAGS

static char *buffer_of(const struct queue *queue, uint64_t tag)
{
	return queue->buffers + tag * SWAP_REQUEST_BYTES;
}

static void fetch(struct queue *queue, unsigned int command, uint64_t tag,
		  int result)
{
	struct io_uring_sqe *entry = io_uring_get_sqe(&queue->ring);
	const struct ublksrv_io_cmd arguments = {
		.tag = tag,
		.result = result,
		.addr = (uintptr_t)buffer_of(queue, tag),
	};

	memcpy(ublk_prepare(entry, queue->fd, UBLK_FOR_IO(command)), &arguments,
	       sizeof(arguments));
	io_uring_sqe_set_data64(entry, tag);
}

/* Returns the bytes transferred, or -errno. */
static int serve(struct queue *queue, uint64_t tag)
{
	const struct ublksrv_io_desc *request = &queue->requests[tag];
	uint64_t size = (uint64_t)request->nr_sectors * SECTOR_BYTES;
	uint64_t offset = request->start_sector * SECTOR_BYTES;
	char *data = buffer_of(queue, tag);
	int err;

	switch (ublksrv_get_op(request)) {
	case UBLK_IO_OP_READ:
		err = client_read(queue->client, data, size, offset);
		break;
	case UBLK_IO_OP_WRITE:
		err = client_write(queue->client, data, size, offset);
		break;
	case UBLK_IO_OP_DISCARD:
	case UBLK_IO_OP_WRITE_ZEROES:
		return client_trim(queue->client, size, offset);
	case UBLK_IO_OP_FLUSH:
		return 0;
	default:
		return -EOPNOTSUPP;
	}
	return err ? err : (int)size;
}

/* Serve until the kernel has aborted every tag, or the thread is stopped. */
static void serve_all(struct queue *queue)
{
	for (unsigned int tags = TAGS; tags;) {
		struct io_uring_cqe *event;

		io_uring_submit_and_wait(&queue->ring, 1);
		while (!io_uring_peek_cqe(&queue->ring, &event)) {
			uint64_t tag = event->user_data;
			bool has_request = event->res == UBLK_IO_RES_OK;

			io_uring_cqe_seen(&queue->ring, event);
			if (tag == STOP_TAG)
				return;
			if (has_request)
				fetch(queue, UBLK_IO_COMMIT_AND_FETCH_REQ, tag,
				      serve(queue, tag));
			else
				tags--;
		}
	}
}

/* The kernel hands a queue's requests to the thread that first fetched them. */
static int open_ring(struct queue *queue)
{
	struct io_uring_sqe *entry;
	int err = io_uring_queue_init(TAGS + 1, &queue->ring,
				      IORING_SETUP_SINGLE_ISSUER |
					      IORING_SETUP_DEFER_TASKRUN);

	if (err)
		return err;
	for (uint64_t tag = 0; tag < TAGS; tag++)
		fetch(queue, UBLK_IO_FETCH_REQ, tag, 0);
	entry = io_uring_get_sqe(&queue->ring);
	io_uring_prep_poll_add(entry, queue->thread.wake_fd, POLLIN);
	io_uring_sqe_set_data64(entry, STOP_TAG);
	err = MIN(io_uring_submit(&queue->ring), 0);
	if (err)
		io_uring_queue_exit(&queue->ring);
	return err;
}

static size_t table_bytes(void)
{
	return ROUND_UP(TAGS * sizeof(struct ublksrv_io_desc),
			system_page_bytes());
}

static int map_table(struct queue *queue)
{
	void *table = mmap(NULL, table_bytes(), PROT_READ,
			   MAP_SHARED | MAP_POPULATE, queue->fd, 0);

	if (table == MAP_FAILED)
		return -errno;
	queue->requests = table;
	return 0;
}

/*
 * Fetch before mapping. On Linux 6.12, if a server maps the table and dies
 * before it has fetched, no successor can map it.
 */
static void *run(void *arg)
{
	struct queue *queue = arg;
	int ring_err;

	protect_stack();
	client_set_kernel(queue->client);
	ring_err = open_ring(queue);
	queue->err = ring_err ? ring_err : map_table(queue);
	sem_post(&queue->is_ready);
	if (!queue->err)
		serve_all(queue);
	if (!ring_err)
		io_uring_queue_exit(&queue->ring);
	client_close(queue->client);
	return NULL;
}

static struct page_source *page_source(const struct queue *queue)
{
	return store_page_source(device_store(queue->device));
}

int queue_init(struct queue *queue, struct device *device, struct error *error)
{
	*queue = (struct queue){ device, .fd = -1 };
	queue->buffers = pages_map(page_source(queue), BUFFER_BYTES);
	if (!queue->buffers ||
	    pages_populate(page_source(queue), queue->buffers, RESIDENT_BYTES))
		return fail(error, ENOMEM, "no memory for a ublk queue");
	return 0;
}

int queue_start(struct queue *queue, struct error *error)
{
	int err = client_open(queue->device, &queue->client, error);

	if (err)
		return err;

	sem_init(&queue->is_ready, false, 0);
	err = thread_start(&queue->thread, "zsram-ublk", run, queue);
	if (err)
		client_close(queue->client);
	while (!err && sem_wait(&queue->is_ready) < 0)
		;
	err = err ? err : queue->err;
	return err ? fail(error, -err, "cannot start a ublk queue: %s",
			  strerror(-err)) :
		     0;
}

void queue_stop(struct queue *queue)
{
	thread_stop(&queue->thread);
	if (queue->buffers)
		pages_unmap(page_source(queue), queue->buffers, BUFFER_BYTES);
	if (queue->requests)
		munmap((void *)queue->requests, table_bytes());
}
