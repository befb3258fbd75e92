// SPDX-License-Identifier: MIT
/* Asking a server a question. */
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "zsram/client.h"
#include "zsram/fd_store.h"

static __thread int reply_timeout_ms;

void set_reply_timeout(int ms)
{
	reply_timeout_ms = ms;
}

static int open_link(const char *path, FILE **link, struct error *error)
{
	struct timeval timeout = { reply_timeout_ms / 1000,
				   reply_timeout_ms % 1000 * 1000L };
	int fd = socket_connect(path);

	if (fd == -EACCES || fd == -EPERM)
		return fail(
			error, EACCES,
			"no permission for %s; run this with sudo, or as the server's user",
			path);
	if (fd == -ENOENT || fd == -ECONNREFUSED)
		return fail(error, -fd,
			    "no server is running at %s; " START_ONE, path);
	if (fd < 0)
		return fail(error, -fd, "cannot connect to %s: %s", path,
			    strerror(-fd));
	fcntl(fd, F_SETFL, 0);
	setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout, sizeof(timeout));
	*link = fdopen(fd, "r");
	if (*link)
		return 0;
	close(fd);
	return fail(error, ENOMEM, "no memory");
}

/* Returns whether a bar is on the screen. */
static bool show_progress(const char *figures)
{
	char *rest;
	uint64_t done = strtoull(figures, &rest, 10);

	return draw_progress(done, strtoull(rest, NULL, 10));
}

static int server_error(char *cause, struct error *error)
{
	static const char usage[] = "usage: ";
	bool is_usage = !strncmp(cause, usage, strlen(usage));

	cause[strcspn(cause, "\n")] = '\0';
	unescape(cause);
	return fail(error, is_usage ? EBADRQC : EREMOTEIO, "%s",
		    cause + (is_usage ? strlen(usage) : 0));
}

/* As fgets(). With a timeout, even Ctrl-Z or a resize interrupts a read. */
static bool read_line(FILE *link, char *line, size_t size)
{
	size_t length = 0;
	int byte = 0;

	while (length + 1 < size && byte != '\n') {
		clearerr(link);
		byte = getc(link);
		if (byte != EOF)
			line[length++] = (char)byte;
		else if (!ferror(link) || errno != EINTR)
			break;
	}
	line[length] = '\0';
	return length;
}

static int explain_no_reply(FILE *link, struct error *error)
{
	if (ferror(link) && errno == EAGAIN)
		return fail(
			error, ETIMEDOUT,
			"the server does not answer; see whether it is stopped, and its log");
	return fail(error, EPIPE,
		    "the server went away before it answered; see its log");
}

static int read_reply(FILE *link, struct text *reply, struct error *error)
{
	static const char progress[] = "progress ",
			  failure[] = "error: ", warning[] = "warning: ";
	char line[CONTROL_MAX_LINE * 4];
	bool has_bar = false;
	int err = 1;

	while (err > 0) {
		if (!read_line(link, line, sizeof(line)))
			err = explain_no_reply(link, error);
		else if (!strcmp(line, ".\n"))
			err = 0;
		else if (!strncmp(line, progress, strlen(progress)))
			has_bar |= show_progress(line + strlen(progress));
		else if (!strncmp(line, failure, strlen(failure)))
			err = server_error(line + strlen(failure), error);
		else if (!strncmp(line, warning, strlen(warning)))
			print_error("%.*s", (int)strcspn(line, "\n"), line);
		else if (strcmp(line, "ok\n") != 0 || reply->length)
			text_add(reply, "%s", line);
	}
	if (has_bar)
		erase_progress();
	return err;
}

static int ask_once(const char *path, const char *const *words,
		    struct text *reply, struct error *error)
{
	char bytes[CONTROL_MAX_LINE];
	struct text request = TEXT(bytes);
	FILE *link = NULL;
	int err;

	text_add(&request, "framed\n");
	for (; *words; words++) {
		text_add_escaped(&request, *words, " ");
		text_add(&request, words[1] ? " " : "\n");
	}
	if (request.length + 1 == request.size)
		return fail(error, EBADRQC,
			    "the command is too long; the limit is 8192 bytes");
	err = open_link(path, &link, error);
	if (!link)
		return err;
	/* If this fails, the server has said why, or has gone. */
	send(fileno(link), bytes, request.length, MSG_NOSIGNAL);
	err = read_reply(link, reply, error);
	if (!err)
		err = read_reply(link, reply, error);
	fclose(link);
	return err;
}

/*
 * A request that a server's death cut off goes to its successor; any may be
 * repeated. Only once, as the request itself could be what kills servers.
 */
int ask(const char *path, const char *const *words, struct text *reply,
	struct error *error)
{
	int err = ask_once(path, words, reply, error);

	if (err != -EPIPE || !has_takeover_record(path) ||
	    !socket_is_live(path))
		return err;
	*reply = text_in(reply->bytes, reply->size);
	return ask_once(path, words, reply, error);
}

static int ask_fd_store_once(const char *path, struct error *error)
{
	static const char request[] = "descriptors\n";
	int fds[STORED_FDS], err;
	FILE *link = NULL;
	size_t count = 0;
	char reply[256];

	err = open_link(path, &link, error);
	if (!link)
		return err;
	send(fileno(link), request, strlen(request), MSG_NOSIGNAL);
	recv_with_fds(fileno(link), reply, sizeof(reply), 0, fds, &count);
	fclose(link);
	return count ? fds[0] :
		       fail(error, EPIPE,
			    "the server did not hand out its descriptors; see its log");
}

int ask_fd_store(const char *path, struct error *error)
{
	int store = ask_fd_store_once(path, error);

	return store == -EPIPE ? ask_fd_store_once(path, error) : store;
}

enum status ask_line(const char *path, const char *const *words, char *line,
		     size_t size)
{
	struct text reply = text_in(line, size);
	struct error error;

	if (ask(path, words, &reply, &error))
		return print_error("%s", error.text);
	line[strcspn(line, "\n")] = '\0';
	return DONE;
}

/*
 * Ask for all settings: an old server's error for an unknown name could not be
 * told from any other error.
 */
int ask_setting(const char *path, const char *name, char value[PATH_MAX],
		struct error *error)
{
	char bytes[CONTROL_MAX_REPLY];
	struct text reply = TEXT(bytes);
	int err = ask(path, WORDS("get"), &reply, error);
	char *rest = bytes, *line;

	*value = '\0';
	while (!err && (line = strsep(&rest, "\n")))
		if (!strcmp(strsep(&line, "="), name) && line &&
		    strcmp(line, "none") != 0 && unescape(line))
			snprintf(value, PATH_MAX, "%s", line);
	return err;
}

int ask_covered(const char *control, char path[PATH_MAX], struct error *error)
{
	struct text reply = text_in(path, PATH_MAX);
	int err = ask(control, WORDS("covered"), &reply, error);

	path[strcspn(path, "\n")] = '\0';
	return err;
}
