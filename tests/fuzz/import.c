// SPDX-License-Identifier: MIT
/* zram's files: each is refused with a cause, or gives a config that loads. */
#include "zsram/import.h"

#include <sys/mman.h>

#include "fuzz.h"
#include "zsram/file.h"
#include "zsram/settings.h"

static int accept_backing(const char *path, struct error *error)
{
	return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static struct settings settings;
	int theirs = memfd_create("theirs", 0), ours = memfd_create("ours", 0);
	char path[32];
	const struct import import = { path,
				       "",
				       NULL,
				       accept_backing,
				       fdopen(ours, "w"),
				       fopen("/dev/null", "w") };
	struct error error = { "" };

	require(!write_at(theirs, data, size, 0));
	snprintf(path, sizeof(path), "/proc/self/fd/%d", theirs);
	if (import_run(&import, &error)) {
		require(*error.text);
	} else {
		fflush(import.conf);
		settings_init(&settings);
		snprintf(settings.config, sizeof(settings.config),
			 "/proc/self/fd/%d", ours);
		require(!settings_finish(&settings, &error));
		require(setting_is_given(&settings, "size"));
	}
	fclose(import.conf);
	fclose(import.warnings);
	close(theirs);
	return 0;
}
