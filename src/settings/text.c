// SPDX-License-Identifier: MIT
/* All settings as lines of name=value, which another version can read too. */
#include <string.h>

#include "internal.h"

void settings_show_all(const struct settings *settings, struct text *text)
{
	for (size_t i = 0; i < setting_count; i++) {
		text_add(text, "%s=", setting_table[i].name);
		setting_show(settings, &setting_table[i], text);
		text_add(text, "\n");
	}
}

static int load_line(struct settings *settings, char *line, struct error *error)
{
	const char *name = strsep(&line, "=");
	const struct setting *setting = setting_find(name, error);

	if (!line || !unescape(line))
		return fail(error, EBADMSG, "the stored settings are damaged");
	return setting ? setting_set(settings, setting, line, error) : 0;
}

int settings_load_all(struct settings *settings, const char *text,
		      struct error *error)
{
	char line[2 * PATH_MAX];
	int err = 0;

	settings_init(settings);
	while (!err && *text) {
		size_t length = strcspn(text, "\n");

		if (length >= sizeof(line) || !text[length])
			return fail(error, E2BIG,
				    "the settings are too long to be stored");
		*(char *)mempcpy(line, text, length) = '\0';
		err = load_line(settings, line, error);
		text += length + 1;
	}
	return err;
}
