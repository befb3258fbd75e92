// SPDX-License-Identifier: MIT
/* Commands that the server carries out, whose reply is printed as it is. */
#include "zsramctl.h"

static bool has_right_count(const struct invocation *call)
{
	const char *usage = call->tool->usage;

	return call->argc > 1 ? *usage : !*usage || *usage == '[';
}

enum status relay_command(const struct invocation *call)
{
	static char bytes[CONTROL_MAX_REPLY];
	struct text reply = TEXT(bytes);
	struct error error;
	enum status status;
	const char *path;
	int err;

	if (!has_right_count(call))
		return usage_error(call->command, "the form is: %s %s",
				   call->tool->name, call->tool->usage);
	status = find_one_socket(call, &path);
	if (status)
		return status;
	err = ask(path, (const char *const *)call->argv, &reply, &error);
	if (err == -EBADRQC)
		return usage_error(call->command, "%s", error.text);
	if (err)
		return print_error("%s", error.text);
	fputs(bytes, stdout);
	return DONE;
}
