/* SPDX-License-Identifier: MIT */
/* Hearing of changes anywhere in a file system. */
#ifndef FSRESERVE_CHANGES_H
#define FSRESERVE_CHANGES_H

#include "zsram/util.h"

enum change {
	CHANGE_NONE,
	CHANGE_DATA,	 /* writes to files, and no more */
	CHANGE_METADATA, /* names or attributes, or not known */
};

/* Returns a descriptor that is readable when any file changes, or -1. */
int watch_changes(int root);
enum change read_changes(int fd); /* the greatest since the last call */

#endif
