// SPDX-License-Identifier: MIT
/* Errors, on standard error. */
#include <stdarg.h>
#include <syslog.h>

#include "zsram/tool.h"

static __thread char line[2 * PATH_MAX];
static bool uses_syslog;

void print_to_syslog(void)
{
	uses_syslog = true;
}

const char *last_error(void)
{
	line[sizeof(struct error) - 1] = '\0';
	return line;
}

static PRINTF_LIKE(1, 0) void print_line(const char *format, va_list args)
{
	vsnprintf(line, sizeof(line), format, args);
	fflush(stdout);
	if (uses_syslog)
		syslog(LOG_WARNING, "%s", shown(line).text);
	else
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

enum status status_of(int err, const struct error *error)
{
	return err ? print_error("%s", error->text) : DONE;
}

void print_warning(const char *text)
{
	print_error("warning: %s", text);
}

enum status usage_error(const char *command, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	print_line(format, args);
	va_end(args);
	fprintf(stderr, "Try 'zsramctl %s%s--help'.\n", command ? command : "",
		command ? " " : "");
	return BAD_USAGE;
}

enum status unexpected(const char *command, const char *word)
{
	return usage_error(command, "'%s' is unexpected, or lacks its value",
			   word);
}

enum status finish_output(enum status status)
{
	if (fflush(stdout) != 0 || ferror(stdout))
		return print_error("cannot write the output: %m");
	return status;
}

bool draw_progress(uint64_t done, uint64_t total)
{
	static const char full[] = "########################################";
	const int width = sizeof(full) - 1;
	double share = (double)done / (double)MAX(total, 1);

	if (!isatty(STDERR_FILENO) || !total)
		return false;
	fprintf(stderr, "\r[%-*.*s] %3.0f%%", width, (int)(width * share), full,
		100 * share);
	return true;
}

void erase_progress(void)
{
	fprintf(stderr, "\r%50s\r", "");
}
