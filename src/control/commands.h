/* SPDX-License-Identifier: MIT */
#ifndef CONTROL_COMMANDS_H
#define CONTROL_COMMANDS_H

#include "zsram/control.h"
#include "zsram/standby.h"

#define MAX_WORDS 32

struct request {
	const struct command *command;
	char *words[MAX_WORDS]; /* after the command's name */
	size_t count;

	struct device *device;
	pid_t peer;
	const struct progress *progress;
	struct text reply;
	bool has_fd; /* a copy of `fd` goes with the reply */
	int fd;
	struct error error;
};

/*
 * Where a command runs. Saves have their own worker, so that maintenance cannot
 * delay them.
 */
enum runner {
	RUN_ON_MAINTENANCE_WORKER,
	RUN_ON_SAVE_WORKER,
	WORKERS,
	RUN_AT_ONCE = WORKERS,
};

struct command {
	const char *name, *usage;
	size_t least, most; /* words */
	int (*run)(struct request *request);
	enum runner runner;
};

/* Splits `line` in place. If it returns false, the reply holds the error. */
bool request_parse(struct request *request, char *line, size_t length);
void request_run(struct request *request);
void request_refuse(struct request *request, const char *why);

/* Is it "framed", which changes the connection and not the device? */
bool request_is_framing(const struct request *request);

#endif
