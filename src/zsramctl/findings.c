// SPDX-License-Identifier: MIT
/* What "doctor" finds, as lines or as JSON. */
#include <stdarg.h>

#include "doctor.h"

static struct {
	unsigned int to_mend;
	struct json_object *checks, *last; /* NULL unless it is JSON */
	struct path device;		   /* being checked, or "" */
} findings;

void findings_use_json(void)
{
	findings.checks = json_object_new_array();
}

void findings_begin_device(const char *name, const char *disk)
{
	findings.device = with_suffix(name, "");
	if (!findings.checks)
		printf("\n%s%s%s:\n", shown(name).text, *disk ? " on " : "",
		       disk);
}

bool report_check(bool wrong, const char *topic, const char *format, ...)
{
	char line[2048];
	va_list args;

	va_start(args, format);
	vsnprintf(line, sizeof(line), format, args);
	va_end(args);
	findings.to_mend += wrong;
	if (!findings.checks) {
		printf("%-4s  %-12s  %s\n", wrong ? "MEND" : "ok", topic,
		       shown(line).text);
		return wrong;
	}
	findings.last = json_object_with("ok", json_object_new_boolean(!wrong));
	json_add_text(findings.last, "device", findings.device.text);
	json_add_text(findings.last, "topic", topic);
	json_add_text(findings.last, "text", line);
	json_add_text(findings.last, "fix", "");
	json_object_array_add(findings.checks, findings.last);
	return wrong;
}

void print_fix(const char *format, ...)
{
	char line[PATH_MAX];
	va_list args;

	va_start(args, format);
	vsnprintf(line, sizeof(line), format, args);
	va_end(args);
	if (findings.checks)
		json_add_text(findings.last, "fix", line);
	else
		printf("%20s$ %s\n", "", shown(line).text);
}

unsigned int findings_end(bool has_devices)
{
	struct json_object *all;

	if (findings.checks) {
		all = json_object_with("checks", findings.checks);
		json_add_number(all, "to_mend", findings.to_mend);
		print_json(all);
		return findings.to_mend;
	}
	if (!has_devices)
		printf("\nNo device is running, so no discard, scheduler, block size or listener was checked.\n");
	printf("\n%u to mend.\n", findings.to_mend);
	return findings.to_mend;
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
