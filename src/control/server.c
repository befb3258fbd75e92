// SPDX-License-Identifier: MIT
/*
 * One thread polls every connection and answers what is quick. Long commands
 * take turns on one of two workers. No thread ever waits for a client: a
 * request is read only once the socket has room for the largest reply.
 */
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <unistd.h>

#include "commands.h"
#include "zsram/log.h"
#include "zsram/process.h"
#include "zsram/protect.h"
#include "zsram/protocol.h"
#include "zsram/thread.h"

#define PROGRESS_NS (100 * NS_PER_MS)
#define MAX_TRIES 100

struct worker {
	struct control *control;
	struct thread thread;
	char reply[4 * KIB];
};

struct connection {
	struct control *control;
	int fd;				 /* -1 if the place is free */
	_Atomic(struct worker *) worker; /* if set, owns this connection */
	pid_t peer;
	bool framed, ended;
	uint64_t active_at;
	size_t filled, taken; /* bytes in `input`, and in its current line */
	struct request request;
	char input[CONTROL_MAX_LINE + 1];
};

struct control {
	int listener;
	char path[PATH_MAX];
	struct stat bound;
	struct device *device;
	struct thread poller;
	struct worker workers[WORKERS];
	struct log_limit refusals;
	struct connection connections[CONTROL_MAX_CLIENTS];
	char quick_reply[CONTROL_MAX_REPLY];
};

/* With a copy of `fd`, unless that is NULL. */
static void send_all(struct connection *connection, const char *bytes,
		     size_t size, const int *fd)
{
	if (send_with_fds(connection->fd, bytes, size, fd, fd != NULL) !=
	    (ssize_t)size)
		shutdown(connection->fd, SHUT_RDWR);
}

static void send_reply(struct connection *connection)
{
	struct request *request = &connection->request;
	struct text *reply = &request->reply;

	if (connection->framed)
		text_add(reply, ".\n");
	send_all(connection, reply->bytes, reply->length,
		 request->has_fd ? &request->fd : NULL);
}

/*
 * Only a framed client cancels its command by hanging up. socat hangs up half a
 * second after its input ends, and its command has to go on.
 */
static bool report_progress(void *arg, uint64_t done, uint64_t total)
{
	struct connection *connection = arg;
	struct worker *worker = connection->worker;
	struct pollfd peer = { .fd = connection->fd, .events = POLLOUT };
	char bytes[64];
	struct text line = TEXT(bytes);

	if (connection->framed &&
	    monotonic_ns() > connection->active_at + PROGRESS_NS) {
		connection->active_at = monotonic_ns();
		poll(&peer, 1, 0);
		text_add(&line, "progress %ju %ju\n", (uintmax_t)done,
			 (uintmax_t)total);
		if (peer.revents == POLLOUT)
			send_all(connection, bytes, line.length, NULL);
	}
	return !(peer.revents & POLLHUP) &&
	       !thread_is_stopping(&worker->thread);
}

static void *work(void *arg)
{
	struct worker *worker = arg;
	struct control *control = worker->control;

	while (thread_sleep(&worker->thread, -1)) {
		for (size_t i = 0; i < CONTROL_MAX_CLIENTS; i++) {
			struct connection *connection =
				&control->connections[i];
			struct progress progress = { report_progress,
						     connection };

			if (connection->worker != worker)
				continue;
			protect_background(false);
			connection->request.progress = &progress;
			connection->request.reply = TEXT(worker->reply);
			request_run(&connection->request);
			send_reply(connection);
			connection->worker = NULL;
			thread_wake(&control->poller);
		}
	}
	return NULL;
}

static void hang_up(struct connection *connection)
{
	close(connection->fd);
	connection->fd = -1;
}

static void begin_request(struct connection *connection)
{
	connection->active_at = monotonic_ns();
	connection->request = (struct request){
		.device = connection->control->device,
		.peer = connection->peer,
		.reply = TEXT(connection->control->quick_reply),
	};
}

static void refuse(struct connection *connection, const char *why)
{
	begin_request(connection);
	request_refuse(&connection->request, why);
	send_reply(connection);
	hang_up(connection);
}

/* The end of the next line, or NULL. The last one needs no newline. */
static char *next_line_end(struct connection *connection)
{
	char *end;

	connection->filled -= connection->taken;
	memmove(connection->input, connection->input + connection->taken,
		connection->filled);
	connection->taken = 0;
	end = memchr(connection->input, '\n', connection->filled);
	if (!end && connection->ended && connection->filled)
		end = connection->input + connection->filled;
	return end;
}

static void answer(struct connection *connection, char *end)
{
	struct request *request = &connection->request;
	size_t length = end - connection->input;

	*end = '\0';
	connection->taken = MIN(length + 1, connection->filled);
	if (strspn(connection->input, " \t\r") == length)
		return;
	begin_request(connection);
	if (request_parse(request, connection->input, length)) {
		enum runner runner = request->command->runner;

		if (runner != RUN_AT_ONCE) {
			struct worker *worker =
				&connection->control->workers[runner];

			connection->worker = worker;
			thread_wake(&worker->thread);
			return;
		}
		connection->framed |= request_is_framing(request);
		request_run(request);
	}
	send_reply(connection);
}

static void serve(struct connection *connection)
{
	char *end = next_line_end(connection);
	ssize_t got;

	if (end) {
		answer(connection, end);
		return;
	}
	got = recv(connection->fd, connection->input + connection->filled,
		   CONTROL_MAX_LINE - connection->filled, 0);
	if (got > 0)
		connection->filled += got;
	else if (!got || errno != EAGAIN)
		connection->ended = true;
	if (connection->ended && !connection->filled)
		hang_up(connection);
	else if (connection->filled == CONTROL_MAX_LINE &&
		 !next_line_end(connection))
		refuse(connection,
		       "the line is too long; the limit is 8192 bytes");
}

/*
 * Returns a free connection. If there is none, it drops the client that has
 * been idle longest. Returns NULL if all are running commands.
 */
static struct connection *find_free_connection(struct control *control)
{
	struct connection *oldest = NULL;

	for (size_t i = 0; i < CONTROL_MAX_CLIENTS; i++) {
		struct connection *connection = &control->connections[i];

		if (connection->fd < 0)
			return connection;
		if (!connection->worker &&
		    (!oldest || connection->active_at < oldest->active_at))
			oldest = connection;
	}
	if (oldest)
		refuse(oldest, "too many control connections; the limit is 32");
	return oldest;
}

static void admit(struct control *control)
{
	int fd = accept4(control->listener, NULL, NULL,
			 SOCK_CLOEXEC | SOCK_NONBLOCK);
	struct connection refused = { .control = control, .fd = fd },
			  *connection;
	struct ucred peer = { .uid = (uid_t)-1 };

	if (fd < 0) {
		/* Out of descriptors: poll() would return again at once. */
		sleep_ms(10);
		return;
	}
	getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer,
		   &(socklen_t){ sizeof(peer) });
	if (!is_owner(peer.uid)) {
		if (log_allows(&control->refusals, 10))
			log_warning("refused user %u at the control socket",
				    peer.uid);
		refuse(&refused,
		       "permission denied: only root and the server's user get in; try sudo");
		return;
	}
	connection = find_free_connection(control);
	if (!connection) {
		refuse(&refused,
		       "too many commands are waiting; try again later");
		return;
	}
	connection->fd = fd;
	connection->peer = peer.pid;
	connection->framed = connection->ended = false;
	connection->filled = connection->taken = 0;
	connection->active_at = monotonic_ns();
}

static void *poll_all(void *arg)
{
	struct control *control = arg;
	struct pollfd fds[CONTROL_MAX_CLIENTS + 2],
		*others = &fds[CONTROL_MAX_CLIENTS];

	others[0] =
		(struct pollfd){ .fd = control->listener, .events = POLLIN };
	others[1] = (struct pollfd){ .fd = control->poller.wake_fd,
				     .events = POLLIN };
	do {
		for (size_t i = 0; i < CONTROL_MAX_CLIENTS; i++) {
			struct connection *connection =
				&control->connections[i];

			fds[i].fd = connection->worker ? -1 : connection->fd;
			fds[i].events =
				fds[i].fd >= 0 && next_line_end(connection) ?
					POLLOUT :
					POLLIN;
		}
		poll(fds, ARRAY_SIZE(fds), -1);
		protect_serving();
		for (size_t i = 0; i < CONTROL_MAX_CLIENTS; i++)
			if (fds[i].revents)
				serve(&control->connections[i]);
		if (others[0].revents)
			admit(control);
	} while (!others[1].revents || thread_sleep(&control->poller, 0));
	return NULL;
}

/* Another server may take a free name before this one has bound it. */
static int listen_by_name(struct settings *settings, struct error *error)
{
	bool is_named = *settings->name, is_placed = *settings->control;
	char directory[PATH_MAX];
	int fd, tries = 0;

	if (!is_placed && make_run_directory(directory, error))
		return -EACCES;
	do {
		if (!is_named)
			find_free_name(settings->name, sizeof(settings->name));
		if (!is_placed)
			memcpy(settings->control,
			       run_path(settings->name, CONTROL_SUFFIX).text,
			       sizeof(settings->control));
		fd = socket_listen(settings->control, error);
	} while (fd == -EADDRINUSE && !is_named && !is_placed &&
		 ++tries < MAX_TRIES);
	return fd;
}

int control_open(struct settings *settings, int listener, struct control **out,
		 struct error *error)
{
	struct control *control = malloc(sizeof(*control));
	int fd;

	if (!control)
		return fail(error, ENOMEM, "no memory for the control socket");
	fd = listener >= 0 ? listener : listen_by_name(settings, error);
	if (fd < 0) {
		free(control);
		return fd;
	}
	/* Resident now, since a page fault here could hold up swap. */
	explicit_bzero(control, sizeof(*control));
	control->listener = fd;
	memcpy(control->path, settings->control, sizeof(control->path));
	lstat(control->path, &control->bound);
	for (size_t i = 0; i < CONTROL_MAX_CLIENTS; i++) {
		control->connections[i].control = control;
		control->connections[i].fd = -1;
	}
	*out = control;
	return 0;
}

int control_start(struct control *control, struct device *device,
		  struct error *error)
{
	static const char *const names[WORKERS] = { "zsram-work",
						    "zsram-save" };
	int err = 0;

	control->device = device;
	device_store_fd(device, STORED_CONTROL, control->listener);
	for (size_t i = 0; !err && i < WORKERS; i++) {
		struct worker *worker = &control->workers[i];

		worker->control = control;
		err = thread_start(&worker->thread, names[i], work, worker);
	}
	if (!err)
		err = thread_start(&control->poller, "zsram-control", poll_all,
				   control);
	return err ? fail(error, -err, "cannot start a thread: %s",
			  strerror(-err)) :
		     0;
}

void control_stop(struct control *control)
{
	/* The threads wake each other, so the poller's wake_fd closes last. */
	thread_join(&control->poller);
	for (size_t i = 0; i < WORKERS; i++)
		thread_stop(&control->workers[i].thread);
	thread_stop(&control->poller);
}

void control_close(struct control *control)
{
	struct stat now;

	if (lstat(control->path, &now) == 0 &&
	    now.st_ino == control->bound.st_ino)
		unlink(control->path);
	for (size_t i = 0; i < CONTROL_MAX_CLIENTS; i++)
		if (control->connections[i].fd >= 0)
			hang_up(&control->connections[i]);
	close(control->listener);
	free(control);
}
