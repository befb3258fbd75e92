// SPDX-License-Identifier: MIT
/*
 * The lines of the zsram.conf. Each setting is checked as zsram will check it.
 */
#include <stdarg.h>
#include <string.h>

#include "internal.h"
#include "zsram/settings.h"

static void put_escaped(FILE *out, const char *lead, const char *line)
{
	char bytes[4 * sizeof(struct error)];
	struct text safe = TEXT(bytes);

	text_add_escaped(&safe, line, "");
	fprintf(out, "%s%s\n", lead, bytes);
}

void put_comment(struct job *job, const char *format, ...)
{
	struct error line;
	va_list args;

	va_start(args, format);
	vsnprintf(line.text, sizeof(line.text), format, args);
	va_end(args);
	put_escaped(job->import->conf, "# ", line.text);
}

void put_warning(struct job *job, const struct assignment *at,
		 const char *format, ...)
{
	struct error line;
	va_list args;

	va_start(args, format);
	vsnprintf(line.text, sizeof(line.text), format, args);
	va_end(args);
	put_escaped(job->import->conf, "# Note: ", line.text);
	if (at)
		error_prefix(&line, "%.300s, line %d: ", at->file, at->line);
	put_escaped(job->import->warnings, "", line.text);
}

static int check(const char *name, const char *value, struct error *error)
{
	struct settings settings;

	for (const char *at = value; *at; at += utf8_length(at))
		if (!utf8_length(at))
			return fail(error, EILSEQ, "%s is not in UTF-8", name);
	settings_init(&settings);
	return settings_set(&settings, name, value, error);
}

bool put_setting(struct job *job, const struct assignment *at, const char *name,
		 const char *value)
{
	char bytes[4 * PATH_MAX];
	struct text quoted = TEXT(bytes);
	struct error error;

	if (check(name, value, &error)) {
		put_warning(job, at, "left out: %s", error.text);
		return false;
	}
	text_add_escaped(&quoted, value, "\"");
	fprintf(job->import->conf, "%s = \"%s\";\n", name, bytes);
	return true;
}

/* lz4's level is its acceleration, so a higher one packs worse. */
static bool packs_worse(struct codec_choice one, struct codec_choice other)
{
	if (one.codec != other.codec)
		return one.codec < other.codec;
	return one.codec == CODEC_LZ4 ? one.level > other.level :
					one.level < other.level;
}

static bool is_below_default(const char *name, const char *codec)
{
	struct codec_choice wanted, usual;

	return parse_codec(codec, &wanted) &&
	       parse_codec(setting_find(name, &(struct error){ 0 })->initial,
			   &usual) &&
	       packs_worse(wanted, usual);
}

/* A weak codec for incoming blocks buys speed. For idle ones it does not. */
void put_codec(struct job *job, const struct assignment *at, const char *name,
	       const char *codec)
{
	bool is_weak = is_below_default(name, codec);
	struct error unused;

	if (check(name, codec, &unused)) {
		put_warning(job, at,
			    "zsram has no codec %.80s, so %s keeps its default",
			    codec, name);
	} else if (is_weak && !strcmp(name, "cold-algorithm")) {
		put_warning(
			job, at,
			"%s packs worse than zsram's default for idle data, so %s keeps that",
			codec, name);
	} else {
		if (is_weak)
			put_warning(job, at,
				    "%s packs worse than zsram's default",
				    codec);
		put_setting(job, at, name, codec);
	}
}

void put_priority(struct job *job, const struct assignment *at,
		  const char *value)
{
	if (!strcmp(value, "-1")) {
		put_warning(job, at, "the lowest swap-priority is 0, not -1");
		value = "0";
	}
	put_setting(job, at, "swap-priority", value);
}

int put_size(struct job *job, const struct assignment *at, const char *name,
	     const struct size *size)
{
	char bytes[1024];
	struct text value = TEXT(bytes);

	size_show(size, &value);
	if (check(name, bytes, job->error)) {
		error_format(
			job->error,
			"it comes to %.0f MiB, which %s cannot be; the unit is MiB, and k, M and G multiply that",
			size->here, name);
		return blame(job, at);
	}
	if (!size->count)
		put_warning(
			job, at,
			"zsram.conf cannot say '%.200s', so %s is right only for this machine's RAM",
			at->value, name);
	else if (!size_is_constant(size))
		put_comment(job, "On this machine, %.0f MiB:", size->here);
	put_setting(job, at, name, bytes);
	parse_size(bytes, strcmp(name, "size") ? &job->mem_limit : &job->size);
	return 0;
}

void judge_swap_size(struct job *job)
{
	if (job->size < least_swap_size(job->mem_limit))
		put_warning(
			job, NULL,
			"swap of this size is full long before RAM is; to gain from zsram, delete the size line");
}
