/* SPDX-License-Identifier: MIT */
/* A function that returns a status has already reported its failure. */
#ifndef ZSRAMCTL_H
#define ZSRAMCTL_H

#include <json.h>
#include <stdio.h>

#include "zsram/control.h"

enum status {
	DONE,
	FAILED,
	BAD_USAGE
};

struct invocation {
	const struct tool *tool;
	const char *socket, *name; /* -S and -n, or NULL */
	int argc;
	char **argv; /* from the command's name on */
};

struct tool {
	const char *name;
	enum status (*run)(const struct invocation *call);
	const char *usage, *summary, *details, *example;
};

/* messages.c */
enum status print_error(const char *format, ...) PRINTF_LIKE(1, 2);
enum status usage_error(const struct invocation *call, const char *format, ...)
	PRINTF_LIKE(2, 3);
enum status unexpected(const struct invocation *call, const char *word);

/* link.c: talking to servers. */
#define MAX_DEVICES 256

struct sockets {
	size_t count;
	char *paths[MAX_DEVICES];
};

/* The one asked for, or else every live one. They last until the exit. */
const struct sockets *find_sockets(const struct invocation *call);
enum status find_one_socket(const struct invocation *call, const char **path);

/* `words` ends with NULL. -EBADRQC: the server found the request at fault. */
int ask(const char *path, const char *const *words, struct text *reply,
	struct error *error);
#define WORDS(...) ((const char *const[]){ __VA_ARGS__, NULL })

/* The value of a setting, or "" for none. */
int ask_setting(const char *path, const char *name, char value[PATH_MAX]);
void set_reply_timeout(int ms);

/* report.c: a server's figures. */
struct report {
	struct counters c;
#define FIELD(name, help) const char *name;
	FACTS(FIELD)
#undef FIELD
	uint64_t latency[2][LATENCY_BUCKETS]; /* of reads, and of writes */
	char bytes[CONTROL_MAX_REPLY];
};

int report_fetch(const char *path, struct report *report, struct error *error);
enum status report_of_one(const struct invocation *call, const char **path,
			  struct report *report);

/* Data in RAM for each byte that the server takes. */
double report_ratio(const struct report *report);

/* In ns; 0 if there are no samples. */
uint64_t latency_percentile(const uint64_t buckets[LATENCY_BUCKETS],
			    double share);

/* format.c. The results are values, good to the end of the full expression. */
struct brief {
	char text[32];
};
struct brief size_brief(uint64_t bytes);
struct brief time_brief(uint64_t ns);
#define SIZE(bytes) size_brief(bytes).text

/* Made safe for a terminal. */
struct shown {
	char text[PATH_MAX];
};
struct shown shown(const char *text);

/* With U+FFFD for each byte that is not UTF-8. */
struct shown as_utf8(const char *text);
void print_json(struct json_object *object);

/* system.c */
enum status run_program(const char *const *words, bool quietly);
enum status find_plugin(char path[PATH_MAX]);
bool is_swapped_on(const char *device);

/* The place where `device` was last mounted, if it is. */
bool find_mount(const char *device, char directory[PATH_MAX]);

/* down.c */
enum status take_down(const char *control, const char *device, bool save);

/* A file for each of these. */
enum status relay_command(const struct invocation *call);
enum status list_command(const struct invocation *call);
enum status stats_command(const struct invocation *call);
enum status up_command(const struct invocation *call);
enum status down_command(const struct invocation *call);
enum status top_command(const struct invocation *call);
enum status advise_command(const struct invocation *call);
enum status doctor_command(const struct invocation *call);

/* export.c */
void print_stats_json(const struct report *report);
void print_prometheus(const struct report *reports, size_t count);

#endif
