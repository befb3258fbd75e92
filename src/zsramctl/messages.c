// SPDX-License-Identifier: MIT
/* Errors, on standard error. */
#include <stdarg.h>

#include "zsramctl.h"

static PRINTF_LIKE(1, 0) void print_line(const char *format, va_list args)
{
	char line[2 * PATH_MAX];

	vsnprintf(line, sizeof(line), format, args);
	fflush(stdout);
	fprintf(stderr, "zsramctl: %s\n", shown(line).text);
}

enum status print_error(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	print_line(format, args);
	va_end(args);
	return FAILED;
}

enum status usage_error(const struct invocation *call, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	print_line(format, args);
	va_end(args);
	fprintf(stderr, "Try 'zsramctl %s%s--help'.\n",
		call->tool ? call->tool->name : "", call->tool ? " " : "");
	return BAD_USAGE;
}

enum status unexpected(const struct invocation *call, const char *word)
{
	return usage_error(call, "'%s' is unexpected, or lacks its value",
			   word);
}
