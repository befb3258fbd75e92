/* SPDX-License-Identifier: MIT */
#ifndef SETTINGS_INTERNAL_H
#define SETTINGS_INTERNAL_H

#include "zsram/settings.h"

struct value_type {
	/* Writes to `field` only if it returns true. */
	bool (*parse)(const struct value_type *type, const char *text,
		      void *field);
	void (*show)(const struct value_type *type, const void *field,
		     struct text *text);
	const char *allowed;
	uint64_t least, most, step;
	const char *words[4]; /* the choices, indexed by value */
	bool is_path;
};

extern const struct value_type size_type, limit_type, group_type, chain_type,
	priority_type, time_type, codec_type, deep_codec_type, switch_type,
	swap_type, allow_type, name_type, path_type, backing_type, fs_type_type,
	directories_type, options_type, transport_type;

/*
 * normalize.c. Returns 0 and a malloc()ed text that libconfig reads as meant.
 */
int normalize_config(const char *text, char **normalized, struct error *error);

/* parse.c. Does the text start with "min(" or "max("? */
bool starts_size_function(const char *text);

/* Returns a number below 1 MiB that has no unit in the size, or else 0. */
uint32_t number_without_unit(const char *size);

#endif
