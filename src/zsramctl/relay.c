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

static bool is_confirmed(const struct report *r)
{
	char answer[16];

	fprintf(stderr, "Drop all %s of data in %s? [y/N] ",
		SIZE(r->c.orig_data_size), shown(r->name).text);
	return fgets(answer, sizeof(answer), stdin) &&
	       (names_match(answer, "y\n") || names_match(answer, "yes\n"));
}

enum status reset_command(const struct invocation *call)
{
	bool is_sure = call->argc > 1 && !strcmp(call->argv[1], "--yes");
	struct invocation plain = *call;
	static struct report report;
	enum status status;
	const char *path;

	if (call->argc > 1 + is_sure)
		return unexpected(call->command, call->argv[1 + is_sure]);
	if (!is_sure && isatty(STDIN_FILENO) && isatty(STDERR_FILENO)) {
		status = report_of_one(call, &path, &report);
		if (status)
			return status;
		if (report.c.orig_data_size && !is_confirmed(&report))
			return print_error("nothing was dropped");
	}
	plain.argc = 1;
	plain.argv = (char *[]){ call->argv[0], NULL };
	return relay_command(&plain);
}
