// SPDX-License-Identifier: MIT
/* The config file, through libconfig. */
#include <libconfig.h>
#include <stdlib.h>
#include <string.h>

#include "internal.h"
#include "zsram/file.h"

struct reader {
	struct settings *settings; /* gets what the command line did not set */
	struct settings own; /* gets every line, so that each is validated */
};

/* A relative path is relative to the config file's directory. */
static void locate(const char *config, const char *value, struct text *text)
{
	if (*value && *value != '/' && !is_uri(value) &&
	    !names_match(value, "none"))
		text_add(text, "%.*s/", (int)(strrchr(config, '/') - config),
			 config);
	text_add(text, "%s", value);
}

static int apply(struct reader *reader, const config_setting_t *line,
		 struct error *error)
{
	const char *name = config_setting_name(line);
	const char *value = config_setting_get_string(line);
	const struct setting *setting = setting_find(name, error);
	char bytes[2 * PATH_MAX];
	struct text path = TEXT(bytes);
	int err;

	if (!setting) {
		error_prefix(error, "%.80s=%.200s: ", name,
			     value ? value : "...");
		return -EINVAL;
	}
	if (!value)
		return fail(error, EINVAL,
			    "%s takes one value, not a list or a group",
			    setting->name);
	if (names_match(name, "config"))
		return fail(error, EINVAL,
			    "one config file cannot name another");
	if (setting_is_given(&reader->own, name))
		return fail(error, EINVAL, "%s is set twice", setting->name);
	if (setting->type->is_path) {
		locate(reader->settings->config, value, &path);
		value = bytes;
	}
	err = setting_set(&reader->own, setting, value, error);
	if (!err && !setting_is_given(reader->settings, name))
		err = setting_set(reader->settings, setting, value, error);
	return err;
}

static int parse(struct settings *settings, const char *text,
		 struct error *error)
{
	struct reader reader = { .settings = settings };
	const config_setting_t *line;
	config_t config;
	int err = 0;

	config_init(&config);
	if (!config_read_string(&config, text))
		err = fail(
			error, EINVAL,
			"line %d: %s; each setting is given once, as: name = \"value\";",
			config_error_line(&config), config_error_text(&config));
	for (unsigned int i = 0;
	     !err &&
	     (line = config_setting_get_elem(config_root_setting(&config), i));
	     i++) {
		err = apply(&reader, line, error);
		if (err)
			error_prefix(error, "line %u: ",
				     config_setting_source_line(line));
	}
	config_destroy(&config);
	return err;
}

/* Sets only the settings that are not given yet. */
static int read_config_file(struct settings *settings, struct error *error)
{
	char *text = NULL, *normalized = NULL;
	int err = text_file_read(settings->config, &text, error);

	if (!err)
		err = normalize_config(text, &normalized, error);
	if (!err)
		err = parse(settings, normalized, error);
	if (err)
		error_prefix(error, "config file %s: ", settings->config);
	free(normalized);
	free(text);
	return err;
}

int settings_finish(struct settings *settings, struct error *error)
{
	int err = *settings->config ? read_config_file(settings, error) : 0;

	if (!err && *settings->state &&
	    !strcmp(settings->state, settings->backing))
		return fail(error, EINVAL,
			    "state and backing name the same file, %s",
			    settings->state);
	if (!err && settings->mirror && !*settings->mount)
		return fail(
			error, EINVAL,
			"mirror=on needs a directory: give mount=DIRECTORY, or use zsramctl up --mount");
	if (!err && settings->mirror && *settings->state)
		return fail(
			error, EINVAL,
			"mirror and state would each bring files of their own: give one of them");
	return err;
}

int settings_check_use(const struct settings *settings, enum use use,
		       struct error *error)
{
	if (use == USE_SWAP && *settings->state)
		return fail(
			error, EINVAL,
			"swap is never saved: leave out 'state', or mount the device instead");
	return 0;
}
