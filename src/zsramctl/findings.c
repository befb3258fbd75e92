// SPDX-License-Identifier: MIT
/* The lines that "doctor" prints. */
#include <stdarg.h>

#include "doctor.h"

static unsigned int findings;

bool report_check(bool wrong, const char *topic, const char *format, ...)
{
	char line[2048];
	va_list args;

	va_start(args, format);
	vsnprintf(line, sizeof(line), format, args);
	va_end(args);
	printf("%-4s  %-12s  %s\n", wrong ? "MEND" : "ok", topic,
	       shown(line).text);
	findings += wrong;
	return wrong;
}

unsigned int count_findings(void)
{
	return findings;
}

struct shown quoted(const char *word)
{
	struct shown safe;
	struct text out = TEXT(safe.text);

	text_add(&out, "'");
	for (; *word; word++)
		text_add(&out, *word == '\'' ? "'\\'%c" : "%c", *word);
	text_add(&out, "'");
	return safe;
}
