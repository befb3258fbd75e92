/* SPDX-License-Identifier: MIT */
/* The commands of zsramctl. Each reads its words, and shows the result. */
#ifndef ZSRAMCTL_H
#define ZSRAMCTL_H

#include <json.h>

#include "zsram/client.h"

struct invocation {
	const struct tool *tool;
	const char *command;	   /* the tool's name, or NULL */
	const char *socket, *name; /* -S and -n, or NULL */
	int argc;
	char **argv; /* from the command's name on */
};

/* Besides -n and -S, how a command is told which device. */
enum naming {
	NAMED_BY_OPTION,
	NAMED_BY_WORD, /* it takes no other word */
	/* By its first word, if a device has that name. */
	NAMED_BEFORE_WORDS,
};

struct tool {
	const char *name;
	enum status (*run)(const struct invocation *call);
	enum naming naming;
	const char *usage, *summary, *details, *example;
};

/*
 * naming.c. If a word names a device, take_device_name() moves it to call.name.
 */
void take_device_name(struct invocation *call);
enum status find_one_socket(const struct invocation *call, const char **path);
enum status report_of_one(const struct invocation *call, const char **path,
			  struct report *report);

/* The commands. setup.c has up, down, reload and save. */
enum status relay_command(const struct invocation *call);
enum status set_command(const struct invocation *call);
enum status import_command(const struct invocation *call);
enum status list_command(const struct invocation *call);
enum status stats_command(const struct invocation *call);
enum status up_command(const struct invocation *call);
enum status down_command(const struct invocation *call);
enum status reload_command(const struct invocation *call);
enum status save_command(const struct invocation *call);
enum status sleep_command(const struct invocation *call);
enum status generate_command(const struct invocation *call);
enum status top_command(const struct invocation *call);
enum status advise_command(const struct invocation *call);
enum status doctor_command(const struct invocation *call);

/* export.c */
void print_json(struct json_object *object);
void print_stats_json(const struct report *report);
void print_prometheus(const struct report *reports, size_t count);

#endif
