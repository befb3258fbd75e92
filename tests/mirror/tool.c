// SPDX-License-Identifier: MIT
/*
 * mirror-tool load|save SOURCE COVERED RECORD [LEFT_OUT...]
 *
 * src/mirror on two plain directories, for test_rules.py.
 */
#include <fcntl.h>
#include <stdio.h>
#include <string.h>

#include "zsram/mirror.h"

static void tell(void *arg, enum mirror_message kind, const char *text)
{
	printf("%s: %s\n", kind == MIRROR_WARNING ? "warning" : "error", text);
}

int main(int argc, const char **argv)
{
	struct mirror mirror = { .tell = tell };

	if (argc < 5)
		return 2;
	mirror.source = open(argv[2], O_RDONLY | O_DIRECTORY);
	mirror.covered = open(argv[3], O_RDONLY | O_DIRECTORY);
	mirror.name = argv[3];
	mirror.record = argv[4];
	if (!strcmp(argv[1], "load"))
		return mirror_load(&mirror, argv + 5) != 0;
	return mirror_write_back(&mirror, mirror_clock()) != 0;
}
