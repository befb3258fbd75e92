/* SPDX-License-Identifier: MIT */
/* All that a small tree holds, read without the code under test. */
#ifndef TESTS_PICTURE_H
#define TESTS_PICTURE_H

#include <sys/stat.h>

#include "zsram/util.h"

#define MOST_ITEMS 96
#define MOST_BYTES (64 * KIB)
#define ITEM_PATH_BYTES 256

struct item {
	char path[ITEM_PATH_BYTES];
	struct stat status;
	uint64_t id;
	char note[8]; /* the attribute user.note */
	size_t size;
	char bytes[MOST_BYTES]; /* its content, or a link's target */
};

/* Sorted by path. The first item is the root, ".". */
struct picture {
	size_t count;
	struct item items[MOST_ITEMS];
};

#define for_each_item(at, picture)                                             \
	for (const struct item *at = (picture)->items;                         \
	     at < (picture)->items + (picture)->count; at++)

void take_picture(const char *root, struct picture *picture);
const struct item *find_item(const struct picture *picture, const char *path);

/* Returns NULL, or the first path at which the two differ. */
const char *find_difference(const struct picture *a, const struct picture *b);

void remove_tree(const char *root);

/* Ends the program unless `holds`. */
#define must(holds) check_call(holds, #holds, __FILE__, __LINE__)
void check_call(bool holds, const char *text, const char *file, int line);

#endif
