// SPDX-License-Identifier: MIT
/*
 * Sizes, times and the rest: what is accepted shows as text that means the
 * same.
 */
#include "fuzz.h"
#include "zsram/settings.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static struct settings settings;
	char *value = copy_of(data, size);
	struct error error;

	for (const struct setting *at = setting_table;
	     at < setting_table + setting_count; at++) {
		char once[4 * PATH_MAX], twice[4 * PATH_MAX];
		struct text first = TEXT(once), second = TEXT(twice);

		if (setting_set(&settings, at, value, &error)) {
			require(strstr(error.text, at->name));
			continue;
		}
		setting_show(&settings, at, &first);
		require(unescape(once) &&
			!setting_set(&settings, at, once, &error));
		setting_show(&settings, at, &second);
		require(unescape(twice) && !strcmp(once, twice));
	}
	free(value);
	return 0;
}
