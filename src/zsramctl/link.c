// SPDX-License-Identifier: MIT
/* Finding servers, and asking one a question. */
#include <dirent.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "zsramctl.h"

#define START_ONE "start one with 'zsramctl up' or 'nbdkit zsram'"

static __thread int reply_timeout_ms;

void set_reply_timeout(int ms)
{
	reply_timeout_ms = ms;
}

static void add_socket(struct sockets *sockets, const char *path)
{
	char *copy = sockets->count < MAX_DEVICES ? strdup(path) : NULL;

	if (copy)
		sockets->paths[sockets->count++] = copy;
}

static void add_directory(struct sockets *sockets, const char *directory,
			  const char *name, bool (*is_wanted)(const char *path))
{
	struct dirent **entries = NULL;
	int count = scandir(directory, &entries, NULL, versionsort);

	for (int i = 0; i < count; i++) {
		const char *file = entries[i]->d_name,
			   *suffix = strrchr(file, '.');
		char path[PATH_MAX + NAME_MAX + 2];

		snprintf(path, sizeof(path), "%s/%s", directory, file);
		if (suffix && !strcmp(suffix, CONTROL_SUFFIX) &&
		    (!name || (strlen(name) == (size_t)(suffix - file) &&
			       !strncmp(file, name, suffix - file))) &&
		    is_wanted(path))
			add_socket(sockets, path);
		free(entries[i]);
	}
	free(entries);
}

static void search(struct sockets *sockets, const struct invocation *call,
		   bool (*is_wanted)(const char *path))
{
	char own[PATH_MAX];

	while (sockets->count)
		free(sockets->paths[--sockets->count]);
	if (call->socket)
		return;
	run_directory(own);
	add_directory(sockets, own, call->name, is_wanted);
	/* A user with no device of their own probably means root's. */
	if (!sockets->count && geteuid() && !getenv("ZSRAM_RUNTIME_DIR"))
		add_directory(sockets, SYSTEM_RUN_DIRECTORY, call->name,
			      is_wanted);
}

const struct sockets *find_sockets(const struct invocation *call)
{
	static struct sockets sockets;

	search(&sockets, call, socket_is_live);
	if (call->socket)
		add_socket(&sockets, call->socket);
	return &sockets;
}

const struct sockets *find_dead_sockets(const struct invocation *call)
{
	static struct sockets sockets;

	search(&sockets, call, is_dead);
	if (call->socket && is_dead(call->socket))
		add_socket(&sockets, call->socket);
	return &sockets;
}

bool is_dead(const char *control)
{
	char path[PATH_MAX];

	record_path(control, path);
	return access(path, F_OK) == 0 && !socket_is_live(control);
}

void record_path(const char *control, char path[PATH_MAX])
{
	snprintf(path, PATH_MAX, "%s" DISK_RECORD_SUFFIX, control);
}

void mirror_record_path(const char *control, char path[PATH_MAX])
{
	snprintf(path, PATH_MAX, "%s" MIRROR_RECORD_SUFFIX, control);
}

void run_path(const char *file, char path[PATH_MAX])
{
	run_directory(path);
	snprintf(strchr(path, '\0'), PATH_MAX - strlen(path), "/%s", file);
}

void remove_stale_socket(const char *path)
{
	struct stat status;

	if (lstat(path, &status) == 0 && S_ISSOCK(status.st_mode) &&
	    !socket_is_live(path))
		unlink(path);
}

enum status find_one_socket(const struct invocation *call, const char **path)
{
	const struct sockets *sockets = find_sockets(call);
	char bytes[512];
	struct text names = TEXT(bytes);

	*path = sockets->paths[0];
	if (sockets->count == 1)
		return DONE;
	if (!sockets->count && find_dead_sockets(call)->count)
		return print_error(
			"the device's server is dead; 'zsramctl list' shows it, and 'zsramctl down NAME' cleans up");
	if (!sockets->count && call->name)
		return print_error(
			"no running device is named '%s'; 'zsramctl list' shows those that are",
			call->name);
	if (!sockets->count)
		return print_error("no zsram device is running; " START_ONE
				   ", or name its control socket with -S");
	for (size_t i = 0; i < sockets->count; i++) {
		const char *file = strrchr(sockets->paths[i], '/') + 1;

		text_add(&names, "%s%.*s", i ? ", " : "",
			 (int)(strrchr(file, '.') - file), file);
	}
	return usage_error(
		call,
		"several devices are running (%s); choose one with -n NAME",
		bytes);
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
	static const char full[] = "########################################";
	const int width = sizeof(full) - 1;
	char *rest;
	double done = strtod(figures, &rest), total = strtod(rest, NULL);

	if (!isatty(STDERR_FILENO) || total <= 0)
		return false;
	fprintf(stderr, "\r[%-*.*s] %3.0f%%", width,
		(int)(width * done / total), full, 100 * done / total);
	return true;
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

static int read_reply(FILE *link, struct text *reply, struct error *error)
{
	static const char progress[] = "progress ",
			  failure[] = "error: ", warning[] = "warning: ";
	char line[CONTROL_MAX_LINE * 4];
	bool has_bar = false;
	int err = 1;

	while (err > 0) {
		if (!read_line(link, line, sizeof(line)))
			err = fail(
				error, EPIPE, "%s",
				ferror(link) && errno == EAGAIN ?
					"the server does not answer; see whether it is stopped, and its log" :
					"the server went away before it answered; see its log");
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
		fprintf(stderr, "\r%50s\r", "");
	return err;
}

int ask(const char *path, const char *const *words, struct text *reply,
	struct error *error)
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

/* Asked for all, since an unknown name's error is like any other. */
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
