// SPDX-License-Identifier: MIT
/*
 * TCP carries no user id, but the kernel lists the owner of each local socket.
 * /proc/net has that list with no module to load, unlike sock_diag.
 */
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "nbdkit.h"
#include "zsram/address.h"
#include "zsram/process.h"

/* A listing can miss a socket while others come and go. */
#define ATTEMPTS 3

/*
 * IPv4 addresses are mapped to IPv6, since the two ends may differ in family.
 */
struct endpoint {
	struct in6_addr address;
	unsigned int port;
};

static struct endpoint mapped(uint32_t address, unsigned int port)
{
	return (struct endpoint){ .address.s6_addr32 = { 0, 0, htonl(0xffff),
							 address },
				  .port = port };
}

static struct endpoint endpoint_of(const void *address)
{
	const struct sockaddr_in6 *v6 = address;
	const struct sockaddr_in *v4 = address;

	if (v4->sin_family == AF_INET)
		return mapped(v4->sin_addr.s_addr, ntohs(v4->sin_port));
	if (v6->sin6_family == AF_INET6)
		return (struct endpoint){ v6->sin6_addr, ntohs(v6->sin6_port) };
	return (struct endpoint){ 0 };
}

static bool is_same(struct endpoint a, struct endpoint b)
{
	return a.port == b.port && IN6_ARE_ADDR_EQUAL(&a.address, &b.address);
}

/*
 * Parse an address in /proc/net/tcp: words of eight hex digits in host byte
 * order, then ":PORT".
 */
static struct endpoint endpoint_in(const char *text)
{
	size_t words = MIN(strcspn(text, ":") / 8, 4);
	struct endpoint end = { .port = strtoul(text + 8 * words + 1, NULL,
						16) };

	for (size_t i = 0; i < words; i++) {
		char word[9] = "";

		memcpy(word, text + 8 * i, 8);
		end.address.s6_addr32[i] = strtoul(word, NULL, 16);
	}
	return words == 1 ? mapped(end.address.s6_addr32[0], end.port) : end;
}

/* A socket that its owner has closed is listed as root's, with no inode. */
static bool find_in(const char *table, struct endpoint from, struct endpoint to,
		    uid_t *uid)
{
	char line[256], local[48], remote[48], state[8], user[16], inode[24];
	FILE *file = fopen(table, "re");
	bool found = false;

	while (file && !found && fgets(line, sizeof(line), file))
		found = sscanf(line,
			       "%*s %47s %47s %7s %*s %*s %*s %15s %*s %23s",
			       local, remote, state, user, inode) == 5 &&
			strtoul(state, NULL, 16) == TCP_ESTABLISHED &&
			strcmp(inode, "0") != 0 &&
			is_same(endpoint_in(local), from) &&
			is_same(endpoint_in(remote), to);
	if (file)
		fclose(file);
	if (found)
		*uid = strtoul(user, NULL, 10);
	return found;
}

static bool is_local(const struct endpoint *peer, const struct endpoint *ours)
{
	const struct sockaddr_in6 from = { AF_INET6,
					   .sin6_addr = peer->address };

	return IN6_ARE_ADDR_EQUAL(&peer->address, &ours->address) ||
	       is_loopback_address(&from);
}

static int owner_of(struct endpoint peer, struct endpoint ours, uid_t *uid)
{
	for (int attempt = 0; attempt < ATTEMPTS && is_local(&peer, &ours);
	     attempt++)
		if (find_in("/proc/net/tcp", peer, ours, uid) ||
		    find_in("/proc/net/tcp6", peer, ours, uid))
			return 0;
	return -ENOENT;
}

static struct endpoint end_of(int fd, bool far)
{
	struct sockaddr_storage address = { 0 };
	socklen_t size = sizeof(address);

	if (far)
		getpeername(fd, (struct sockaddr *)&address, &size);
	else
		getsockname(fd, (struct sockaddr *)&address, &size);
	return endpoint_of(&address);
}

struct search {
	struct endpoint peer;
	uid_t uid;
	int err;
};

/* Returns true for a connection from the peer that is not to be trusted. */
static bool find_untrusted(int fd, void *arg)
{
	struct search *search = arg;

	if (!is_same(end_of(fd, true), search->peer))
		return false;
	search->err = owner_of(search->peer, end_of(fd, false), &search->uid);
	return search->err || !is_owner(search->uid);
}

/*
 * nbdkit gives only the peer's address and port, which several connections can
 * share. So every connection from there must be trusted.
 */
bool tcp_peer_is_owner(const struct sockaddr *address, struct text *who)
{
	struct search search = { endpoint_of(address), .err = -ENOENT };
	char host[64] = "an unknown address";

	if (search.peer.port)
		each_number_in("/proc/self/fd", find_untrusted, &search);
	if (!search.err) {
		text_add(who, "user %u", search.uid);
		return is_owner(search.uid);
	}
	getnameinfo(address, sizeof(struct sockaddr_storage), host,
		    sizeof(host), NULL, 0, NI_NUMERICHOST);
	text_add(who, "a connection from %s", host);
	return false;
}
