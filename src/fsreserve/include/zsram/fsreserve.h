/* SPDX-License-Identifier: MIT */
/*
 * Keeping a file system's free space within what its device is sure to accept.
 */
#ifndef ZSRAM_FSRESERVE_H
#define ZSRAM_FSRESERVE_H

#include "zsram/tool.h"

/* The thread follows the disk through unmounts and mounts. */
bool can_reserve(const char *type);
enum status reserve_start(const char *control, const char *device);
void reserve_stop(void);

/* The room may have changed with no write, as by a new mem-limit. */
void reserve_recheck(void);

bool limit_dirty_pages(const char *device, uint64_t bytes); /* 0 for no limit */

#endif
