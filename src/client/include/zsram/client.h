/* SPDX-License-Identifier: MIT */
/* Finding servers, and talking to one through its control socket. */
#ifndef ZSRAM_CLIENT_H
#define ZSRAM_CLIENT_H

#include "zsram/codec.h"
#include "zsram/counters.h"
#include "zsram/mounts.h"
#include "zsram/protocol.h"
#include "zsram/tool.h"

/* find.c */
#define MAX_DEVICES 256

struct sockets {
	size_t count;
	char *paths[MAX_DEVICES];
};

/*
 * Returns `socket` if it is given, or else the live socket of the device
 * `name`, or with neither, every live socket. The result lasts until the next
 * call.
 */
const struct sockets *find_sockets(const char *socket, const char *name);

/* The same, but also those that a dead server has left. */
const struct sockets *find_all_sockets(const char *socket, const char *name);
struct path name_of_socket(const char *path);

/* A dead server has left its socket, and a disk or takeover record. */
const struct sockets *find_dead_sockets(const char *socket, const char *name);
bool is_dead(const char *control);
void find_dead_disk(const char *control, char device[DEVICE_BYTES]);

/* link.c */
#define START_ONE "start one with 'zsramctl up' or 'nbdkit zsram'"

/* `words` ends with NULL. -EBADRQC: the server found the request at fault. */
int ask(const char *path, const char *const *words, struct text *reply,
	struct error *error);
enum status ask_line(const char *path, const char *const *words, char *line,
		     size_t size);

/*
 * The value of a setting; "" for none, or if the server is too old to have it.
 */
int ask_setting(const char *path, const char *name, char value[PATH_MAX],
		struct error *error);

/* Returns the descriptor, or -errno. See zsram/fd_store.h. */
int ask_fd_store(const char *path, struct error *error);

/* Get a path to the directory that a mirror's mount covers. */
int ask_covered(const char *control, char path[PATH_MAX], struct error *error);
void set_reply_timeout(int ms);

/* report.c: a server's figures. */
struct report {
	struct counters c;
#define FIELD(name, help) const char *name;
	FACTS(FIELD)
#undef FIELD
	uint64_t latency[2][LATENCY_BUCKETS]; /* of reads, and of writes */
	uint64_t latency_sum_ns[2];
	char bytes[CONTROL_MAX_REPLY];
};

int report_fetch(const char *path, struct report *report, struct error *error);

/* Data in RAM for each byte that the server takes. */
double report_ratio(const struct report *report);

/* Parse a codec's name from a report, which omits the default level. */
struct codec_choice reported_codec(const char *fact);

uint64_t latency_samples(const uint64_t buckets[LATENCY_BUCKETS]);

/* In ns; 0 if there are no samples. */
uint64_t latency_percentile(const uint64_t buckets[LATENCY_BUCKETS],
			    double share);

/* swap.c. A negative priority leaves it to the kernel. */
enum status swap_on(const char *path, int priority);
int swap_off(const char *control, const char *path, struct error *error);

#endif
