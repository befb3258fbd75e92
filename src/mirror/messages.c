// SPDX-License-Identifier: MIT
#include "messages.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "zsram/text.h"

/* A longer path loses its start, so that the cause still fits. */
#define MAX_PATH_BYTES 512

static void add_path(struct text *text, const struct mirror *mirror,
		     const struct name *name)
{
	char path[PATH_MAX];
	size_t cut;

	text_add(text, "%s", mirror->name);
	if (!name || !name->parent)
		return;
	path_of(name, path);
	cut = minus(strlen(path), MAX_PATH_BYTES);
	text_add(text, "/%s%s", cut ? "..." : "", path + cut);
}

void warn_about(struct messages *messages, const struct name *name,
		const char *format, ...)
{
	const struct mirror *mirror = messages->mirror;
	struct error line, what;
	struct text text = TEXT(line.text);
	va_list args;

	if (messages->warnings++ >= MAX_TOLD)
		return;
	va_start(args, format);
	vsnprintf(what.text, sizeof(what.text), format, args);
	va_end(args);
	add_path(&text, mirror, name);
	text_add(&text, ": %s", what.text);
	mirror->tell(mirror->arg, MIRROR_WARNING, line.text);
}

int note_failure(struct messages *messages, const char *verb,
		 const struct name *name, int err)
{
	if (!messages->failures)
		messages->first_err = err;
	if (messages->failures < MAX_TOLD) {
		struct text text =
			TEXT(messages->failure[messages->failures].text);

		text_add(&text, "cannot %s ", verb);
		add_path(&text, messages->mirror, name);
		text_add(&text, ": %s", strerror(-err));
	}
	messages->failures++;
	return err;
}

void forget_failures(struct messages *messages)
{
	messages->failures = 0;
	messages->first_err = 0;
}

static void tell_of_rest(const struct mirror *mirror, enum mirror_message kind,
			 size_t count)
{
	struct error line;

	if (count <= MAX_TOLD)
		return;
	error_format(&line, "%s: %zu more %s", mirror->name, count - MAX_TOLD,
		     kind == MIRROR_WARNING ? "warnings" : "failures");
	mirror->tell(mirror->arg, kind, line.text);
}

int tell_failures(struct messages *messages)
{
	const struct mirror *mirror = messages->mirror;

	tell_of_rest(mirror, MIRROR_WARNING, messages->warnings);
	for (size_t i = 0; i < MIN(messages->failures, MAX_TOLD); i++)
		mirror->tell(mirror->arg, MIRROR_FAILURE,
			     messages->failure[i].text);
	tell_of_rest(mirror, MIRROR_FAILURE, messages->failures);
	return messages->first_err;
}

int copy_attributes_or_warn(struct messages *messages, const struct name *name,
			    struct attribute_copy *copy)
{
	int err = copy_attributes(copy);

	if (copy->unkept_err)
		warn_about(messages, name, "its copy cannot keep its %s: %s",
			   copy->unkept, strerror(-copy->unkept_err));
	return err;
}
