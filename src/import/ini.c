// SPDX-License-Identifier: MIT
/* The syntax of zram-generator.conf: sections, and lines of NAME = VALUE. */
#include <string.h>

#include "internal.h"

/* Take the next line, joined with its backslash continuations. */
static char *take_line(char **rest, int *lines)
{
	char *line = strsep(rest, "\n");
	bool is_comment = strchr("#;", line[strspn(line, BLANKS)]);

	for (++*lines; !is_comment && *rest && (*rest)[-2] == '\\'; ++*lines) {
		(*rest)[-2] = (*rest)[-1] = ' ';
		strsep(rest, "\n");
	}
	return line;
}

/* A comment starts a line, or follows a blank outside quotes. */
static void cut_comment(char *line)
{
	bool is_quoted = false;

	for (char *at = line; *at; at++) {
		is_quoted ^= *at == '"';
		if (!is_quoted && strchr("#;", *at) &&
		    (at == line || strchr(BLANKS, at[-1]))) {
			*at = '\0';
			return;
		}
	}
}

static char *unquote(char *value)
{
	size_t length = strlen(value);

	if (length < 2 || !strchr("\"'", *value) || value[length - 1] != *value)
		return value;
	value[length - 1] = '\0';
	return value + 1;
}

/* Returns false if the line is neither a title nor a setting. */
static bool split(char *line, struct assignment *next)
{
	char *end = strpbrk(line, *line == '[' ? "]" : "=:");

	if (!end || end == line)
		return false;
	*end = '\0';
	if (*line == '[') {
		next->section = trim(line + 1);
		next->name = next->value = end;
		return !end[1];
	}
	next->name = trim(line);
	next->value = unquote(trim(end + 1));
	return true;
}

int ini_read(struct job *job, const char *file, char *text)
{
	struct assignment next = { .file = (char *)file, .section = "" };
	int err = 0;

	for (int lines = 0; !err && text;) {
		char *line;

		next.line = lines + 1;
		line = take_line(&text, &lines);
		cut_comment(line);
		line = trim(line);
		if (!*line)
			continue;
		if (!split(line, &next)) {
			error_format(job->error,
				     "expected [zram0], or NAME = VALUE");
			return blame(job, &next);
		}
		err = assignment_add(job, next);
	}
	return err;
}
