/* SPDX-License-Identifier: MIT */
/*
 * Keeping a file system's free space within what its device is sure to accept.
 */
#ifndef ZSRAM_FSRESERVE_H
#define ZSRAM_FSRESERVE_H

#include "zsram/tool.h"

bool can_reserve(const char *type);

/*
 * The thread follows the disk through unmounts and mounts. A process that is
 * killed leaves the reserve raised. So the file system's own reserve is kept in
 * `*usual` for a successor, unless that is NULL. It starts as UINT64_MAX.
 */
enum status reserve_start(const char *control, const char *device,
			  uint64_t *usual);
void reserve_stop(void);

/* The room may have changed with no write, as by a new mem-limit. */
void reserve_recheck(void);

bool limit_dirty_pages(const char *device, uint64_t bytes); /* 0 for no limit */

#endif
