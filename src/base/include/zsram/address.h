/* SPDX-License-Identifier: MIT */
#ifndef ZSRAM_ADDRESS_H
#define ZSRAM_ADDRESS_H

#include <netinet/in.h>
#include <stdbool.h>
#include <string.h>

/*
 * For IPv4, IPv6, and IPv4 within IPv6. False for any other family. It reads
 * copies, since the compiler assumes that the sockaddr types never alias.
 */
static inline bool is_loopback_address(const void *address)
{
	struct sockaddr_in6 v6;
	struct sockaddr_in v4;

	memcpy(&v4, address, sizeof(v4));
	if (v4.sin_family == AF_INET)
		return ntohl(v4.sin_addr.s_addr) >> 24 == IN_LOOPBACKNET;
	if (v4.sin_family != AF_INET6)
		return false;
	memcpy(&v6, address, sizeof(v6));
	return IN6_IS_ADDR_LOOPBACK(&v6.sin6_addr) ||
	       (IN6_IS_ADDR_V4MAPPED(&v6.sin6_addr) &&
		v6.sin6_addr.s6_addr[12] == IN_LOOPBACKNET);
}

#endif
