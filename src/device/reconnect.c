// SPDX-License-Identifier: MIT
/*
 * Giving the kernel's NBD disk a new connection, after a takeover or whenever
 * the old one is lost. The kernel then resends what was not answered.
 *
 * The driver has a worker that reads the replies, and looks its socket up anew
 * for each read. If a new socket is given while the old worker still runs, that
 * worker can take a new reply for the rest of an old one, or mark the new
 * socket dead. The driver accepts a new socket as soon as the old one is marked
 * dead, which a failed send does too. So no send must fail:
 *
 *   1. The fd store keeps our end open through the server's death.
 *   2. The successor shuts down its writing half. Sends still succeed.
 *   3. The worker reads what is left. Its last act is to mark the socket dead.
 *   4. That shuts the kernel's end, and we read the end of the file.
 */
#include <poll.h>
#include <sys/socket.h>

#include "internal.h"
#include "zsram/nbd.h"
#include "zsram/protect.h"

/* Also time for the old worker to end, if the kernel itself hung up. */
#define RETRY_MS 20

void reconnect_end_old_connection(struct device *device)
{
	int fd = device_stored_fd(device, STORED_CONNECTION);

	if (fd < 0)
		return;
	shutdown(fd, SHUT_WR);
	close(fd);
}

/* The requests are read only to unblock their senders. */
static void wait_for_hang_up(struct device *device)
{
	struct thread *thread = &device->reconnector;
	struct pollfd events[] = {
		{ device_stored_fd(device, STORED_CONNECTION), POLLIN },
		{ thread->wake_fd, POLLIN },
	};
	char unused[BLOCK_BYTES];
	ssize_t got;

	if (events[0].fd < 0)
		return;
	do {
		poll(events, ARRAY_SIZE(events), -1);
		got = recv(events[0].fd, unused, sizeof(unused), MSG_DONTWAIT);
	} while ((got > 0 || (got < 0 && errno == EAGAIN)) &&
		 thread_sleep(thread, 0));
	close(events[0].fd);
}

/* Returns -ENODEV if the disk is not to be connected any more. */
static int connect_again(struct device *device, struct error *error)
{
	const char *disk;

	reconnect_end_old_connection(device);
	wait_for_hang_up(device);
	disk = device_keeps_disk(device) ? device_own_disk(device) : NULL;
	return disk && !thread_is_stopping(&device->reconnector) ?
		       nbd_reconnect(device->address.uri, disk, error) :
		       -ENODEV;
}

static void reconnect(struct device *device)
{
	static struct log_limit limit;
	struct error error;
	int err;

	while ((err = connect_again(device, &error)) && err != -ENODEV) {
		if (log_allows(&limit, 1))
			log_warning("%s", error.text);
		sleep_ms(RETRY_MS);

		/* The attempt's own connection has to be closed first. */
		if (device->has_kernel_client)
			return;
	}
	if (err)
		watch_forget_disk(device);
}

/*
 * A connection counts as lost only once its thread has closed the client. So no
 * old request is still at work when the kernel resends it.
 */
static void *run(void *arg)
{
	struct device *device = arg;

	protect_stack();
	if (device->role != AS_SERVER)
		reconnect(device);
	while (thread_sleep(&device->reconnector, -1)) {
		sleep_ms(RETRY_MS);
		if (!device->has_kernel_client)
			reconnect(device);
	}
	return NULL;
}

int reconnect_start(struct device *device)
{
	if (!device->takeover.record ||
	    device->settings.transport == TRANSPORT_UBLK)
		return 0;
	return thread_start(&device->reconnector, "zsram-nbd", run, device);
}

bool device_is_attacher(const struct device *device, pid_t pid)
{
	const struct takeover_record *record = device->takeover.record;

	return record && (pid == getpid() || (pid == device->supervisor &&
					      record->phase == PHASE_SETUP));
}

void device_note_connection(struct device *device, int fd)
{
	device->has_kernel_client = true;
	device_store_fd(device, STORED_CONNECTION, fd);
}
