/* SPDX-License-Identifier: MIT */
/* From the files of zram-generator or zram-tools to a zsram.conf. */
#ifndef ZSRAM_IMPORT_H
#define ZSRAM_IMPORT_H

#include <stdio.h>

#include "zsram/error.h"

struct import {
	const char *file;   /* or NULL, for the one in use below `root` */
	const char *root;   /* "" for this machine */
	const char *device; /* such as zram1; or NULL, for the only one */

	/* Could zsram take this as its backing store, as it is now? */
	int (*check_backing)(const char *path, struct error *error);

	FILE *conf;
	FILE *warnings; /* a line each; they are comments in `conf` too */
};

/* Runs nothing, and changes nothing. After an error, `conf` is of no use. */
int import_run(const struct import *import, struct error *error);

#endif
