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

/* As find_one_socket(), but several devices are no error. */
enum status find_some_sockets(const struct invocation *call,
			      const struct sockets **sockets);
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
enum status cgroups_command(const struct invocation *call);
enum status verify_command(const struct invocation *call);
enum status reset_command(const struct invocation *call);

/* verify.c. The settings that a config file gives by itself. */
struct settings;
int read_config(const char *path, struct settings *settings,
		struct error *error);

/* roster.c. Taking it needs two seconds at most, whatever the servers do. */
struct roster {
	struct roster_entry {
		char name[NAME_MAX + 1];
		struct report *report; /* NULL if it is dead or silent */
	} * all;
	size_t count;
	bool lacks_rights; /* to ask some of them */
};

enum status roster_take(const struct invocation *call, struct roster *roster);
void roster_free(struct roster *roster);

/* Calls `visit` with NAME for each zsram@NAME that starts at boot. */
void each_enabled_unit(void (*visit)(const char *name, void *arg), void *arg);

/* metrics.c */
enum status print_metrics(const struct invocation *call);

/* json.c. The first two take over the object that they are given. */
void print_json(struct json_object *object);
struct json_object *json_object_with(const char *key,
				     struct json_object *value);
void json_add_number(struct json_object *object, const char *key,
		     uint64_t number);
void json_add_text(struct json_object *object, const char *key,
		   const char *text);
struct json_object *report_as_json(const struct report *report);

#endif
