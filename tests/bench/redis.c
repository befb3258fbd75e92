// SPDX-License-Identifier: MIT
/*
 * bench-redis SOCKET fill|get
 *
 * "fill" stores 80,000 values of 600 bytes in Redis. "get" reads 1000 of them
 * at random, checks them, and prints the nanoseconds that each took.
 */
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/socket.h>

#include "../support/random.h"
#include "zsram/protocol.h"
#include "zsram/text.h"

#define KEYS 80000
#define GETS 1000
#define VALUE_BYTES 600

static int server;

/* JSON records, as a cache of sessions or orders would hold. */
static void make_value(uint64_t key, char value[VALUE_BYTES + 1])
{
	static const char *const states[] = { "open", "paid", "sent",
					      "returned", "cancelled" };
	struct text text = text_in(value, VALUE_BYTES + 1);

	while (text.length < VALUE_BYTES)
		text_add(
			&text,
			"{\"order\":%ju,\"state\":\"%s\",\"price\":%ju,\"currency\":\"EUR\"},",
			(uintmax_t)random_below(&key, 10000000),
			states[random_below(&key, ARRAY_SIZE(states))],
			(uintmax_t)random_below(&key, 1000));
}

/* Returns how long it took. */
static uint64_t exchange(const char *request, const char *expected)
{
	ssize_t size = (ssize_t)strlen(expected);
	uint64_t began = monotonic_ns();
	char reply[2 * VALUE_BYTES];

	if (send(server, request, strlen(request), 0) < 0 ||
	    recv(server, reply, size, MSG_WAITALL) != size ||
	    memcmp(reply, expected, size) != 0)
		errx(1, "a wrong reply to %s", request);
	return monotonic_ns() - began;
}

int main(int argc, char **argv)
{
	char value[VALUE_BYTES + 1], request[2 * VALUE_BYTES];
	char expected[2 * VALUE_BYTES];
	static uint64_t times[GETS];
	uint64_t seed = 1;

	if (argc != 3 || (server = socket_connect(argv[1])) < 0)
		errx(2, "usage: bench-redis SOCKET fill|get");
	fcntl(server, F_SETFL, 0);
	mlockall(MCL_CURRENT);
	for (int key = 0; *argv[2] == 'f' && key < KEYS; key++) {
		make_value(key, value);
		snprintf(request, sizeof(request),
			 "*3\r\n$3\r\nSET\r\n$5\r\n%05d\r\n$%d\r\n%s\r\n", key,
			 VALUE_BYTES, value);
		exchange(request, "+OK\r\n");
	}
	for (int i = 0; *argv[2] == 'g' && i < GETS; i++) {
		int key = (int)random_below(&seed, KEYS);

		make_value(key, value);
		snprintf(request, sizeof(request), "GET %05d\r\n", key);
		snprintf(expected, sizeof(expected), "$%d\r\n%s\r\n",
			 VALUE_BYTES, value);
		times[i] = exchange(request, expected);
	}
	for (int i = 0; *argv[2] == 'g' && i < GETS; i++)
		printf("%ju\n", (uintmax_t)times[i]);
	return 0;
}
