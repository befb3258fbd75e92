// SPDX-License-Identifier: MIT
/*
 * Which device a command is for: named by an option, by a word, or the only
 * one.
 */
#include <string.h>

#include "zsram/settings.h"
#include "zsramctl.h"

/*
 * Does the option take a value? -o and -d do, also at the end of a cluster such
 * as -bo, and so does --output.
 */
static bool takes_next_word(const char *option)
{
	if (!strncmp(option, "--", 2))
		return strlen(option) > 2 &&
		       !strncmp(option, "--output", strlen(option));
	return *option == '-' && strcspn(option, "od") + 1 == strlen(option);
}

/* The place of the first word that is no option, or 0. */
static int first_operand(const struct invocation *call)
{
	for (int i = 1; i < call->argc; i++) {
		if (*call->argv[i] != '-')
			return i;
		i += takes_next_word(call->argv[i]);
	}
	return 0;
}

static bool is_running(const char *name)
{
	return find_sockets(NULL, name)->count;
}

/* As zramctl does, take the path of a disk for its device. */
static const char *name_for(const char *word)
{
	const struct sockets *sockets;
	static struct report report;
	struct error unused;

	if (strncmp(word, "/dev/", strlen("/dev/")) != 0)
		return word;
	sockets = find_sockets(NULL, NULL);
	for (size_t i = 0; i < sockets->count; i++)
		if (!report_fetch(sockets->paths[i], &report, &unused) &&
		    !strcmp(report.block_device, word))
			return report.name;
	return word;
}

/* Does `word` name a device? Not if it could be the command's own argument. */
static bool names_device(const struct invocation *call, const char *word)
{
	const char *tool = call->tool->name;
	bool is_alone = call->argc == 2;
	struct error unused;

	if (call->tool->naming != NAMED_BEFORE_WORDS)
		return call->tool->naming == NAMED_BY_WORD;
	if (strchr(word, '=') || !is_running(name_for(word)))
		return false;
	if (is_alone && !strcmp(tool, "save"))
		print_warning(
			"the one word after 'save' is a file; name a device with -n");
	if (is_alone && !strcmp(tool, "get"))
		return !setting_find(word, &unused);
	return !is_alone || !strcmp(tool, "recompress");
}

void take_device_name(struct invocation *call)
{
	int place = first_operand(call);

	if (!call->name && !call->socket && place &&
	    names_device(call, call->argv[place])) {
		call->name = call->argv[place];
		memmove(&call->argv[place], &call->argv[place + 1],
			(call->argc-- - place) * sizeof(*call->argv));
	}
	if (call->name && call->tool->naming != NAMED_BY_OPTION)
		call->name = name_for(call->name);
}

enum status find_some_sockets(const struct invocation *call,
			      const struct sockets **sockets)
{
	*sockets = find_sockets(call->socket, call->name);
	if ((*sockets)->count)
		return DONE;
	if (find_dead_sockets(call->socket, call->name)->count)
		return print_error(
			"the device's server is dead; 'zsramctl list' shows it, and 'zsramctl down NAME' cleans up");
	if (call->name)
		return print_error(
			"no running device is named '%s'; 'zsramctl list' shows those that are",
			call->name);
	return print_error("no zsram device is running; " START_ONE
			   ", or name its control socket with -S");
}

enum status find_one_socket(const struct invocation *call, const char **path)
{
	const struct sockets *sockets;
	enum status status = find_some_sockets(call, &sockets);
	char bytes[512];
	struct text names = TEXT(bytes);

	*path = sockets->paths[0];
	if (status || sockets->count == 1)
		return status;
	for (size_t i = 0; i < sockets->count; i++)
		text_add(&names, "%s%s", i ? ", " : "",
			 name_of_socket(sockets->paths[i]).text);
	return usage_error(
		call->command,
		"several devices are running (%s); choose one with -n NAME",
		bytes);
}

enum status report_of_one(const struct invocation *call, const char **path,
			  struct report *report)
{
	enum status status = find_one_socket(call, path);
	struct error error;

	if (!status && report_fetch(*path, report, &error))
		return print_error("%s", error.text);
	return status;
}
