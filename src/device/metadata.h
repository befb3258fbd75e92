/* SPDX-License-Identifier: MIT */
#ifndef DEVICE_METADATA_H
#define DEVICE_METADATA_H

#include "zsram/store.h"

/* The `exemption` callback of store.h, for the metadata of ext4 and XFS. */
enum budget metadata_budget(struct session *session, uint64_t block,
			    const char *data);

#endif
