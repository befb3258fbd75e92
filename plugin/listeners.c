// SPDX-License-Identifier: MIT
/*
 * nbdkit tells a plugin nothing of its sockets, so look among the open files.
 */
#include <ctype.h>
#include <netdb.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/un.h>

#include "nbdkit.h"
#include "zsram/address.h"
#include "zsram/process.h"

struct search {
	const char *control;
	struct listeners *found;
};

static void note_unix(struct listeners *found, const char *path)
{
	struct text uri = TEXT(found->address.uri);
	struct stat status = { 0 };

	lstat(path, &status);
	found->inode = status.st_ino;
	snprintf(found->path, sizeof(found->path), "%.107s", path);
	text_add(&uri, "nbd+unix:///?socket=");
	for (const char *at = path; *at; at++) {
		unsigned char c = *at;
		bool is_plain = (c < 0x80 && isalnum(c)) || strchr("/._-", c);

		text_add(&uri, is_plain ? "%c" : "%%%02X", c);
	}
}

static void note_tcp(struct listeners *found, const struct sockaddr *address,
		     socklen_t size)
{
	char host[64] = "", port[8] = "";

	found->address.is_on_network |= !is_loopback_address(address);
	getnameinfo(address, size, host, sizeof(host), port, sizeof(port),
		    NI_NUMERICHOST | NI_NUMERICSERV);
	if (!strcmp(host, "0.0.0.0") || !strcmp(host, "::"))
		snprintf(host, sizeof(host), "localhost");
	if (!*found->address.uri)
		snprintf(found->address.uri, sizeof(found->address.uri),
			 strchr(host, ':') ? "nbd://[%s]:%s" : "nbd://%s:%s",
			 host, port);
}

static bool is_listening(int fd)
{
	int listening = 0;

	getsockopt(fd, SOL_SOCKET, SO_ACCEPTCONN, &listening,
		   &(socklen_t){ sizeof(int) });
	return listening;
}

static bool visit(int fd, void *arg)
{
	const struct search *search = arg;
	union {
		struct sockaddr any;
		struct sockaddr_un local;
		struct sockaddr_storage room;
	} address = { .room = { 0 } };
	socklen_t size = sizeof(address);

	if (!is_listening(fd) || getsockname(fd, &address.any, &size) < 0)
		return false;
	if (address.any.sa_family == AF_INET ||
	    address.any.sa_family == AF_INET6)
		note_tcp(search->found, &address.any, size);
	if (address.any.sa_family == AF_UNIX && *address.local.sun_path &&
	    strcmp(address.local.sun_path, search->control) != 0)
		note_unix(search->found, address.local.sun_path);
	return false;
}

void listeners_find(const char *control, struct listeners *found)
{
	*found = (struct listeners){ 0 };
	each_number_in("/proc/self/fd", visit,
		       &(struct search){ control, found });
}

struct connection_search {
	const char *path;
	pid_t peer;
	int fd;
};

static bool visit_connection(int fd, void *arg)
{
	struct connection_search *search = arg;
	struct pollfd hang_up = { fd, POLLRDHUP };
	struct sockaddr_un address = { 0 };
	struct ucred peer = { 0 };

	getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer,
		   &(socklen_t){ sizeof(peer) });
	getsockname(fd, (struct sockaddr *)&address,
		    &(socklen_t){ sizeof(address) });
	if (peer.pid != search->peer ||
	    strcmp(address.sun_path, search->path) != 0 || is_listening(fd) ||
	    poll(&hang_up, 1, 0))
		return false;
	search->fd = fd;
	return true;
}

int listeners_find_connection(const struct listeners *listeners, pid_t peer)
{
	struct connection_search search = { listeners->path, peer, -1 };

	each_number_in("/proc/self/fd", visit_connection, &search);
	return search.fd;
}

void listeners_remove_socket(const struct listeners *listeners)
{
	struct stat status;

	if (*listeners->path == '/' && lstat(listeners->path, &status) == 0 &&
	    S_ISSOCK(status.st_mode) && status.st_ino == listeners->inode)
		unlink(listeners->path);
}
