// SPDX-License-Identifier: MIT
/* Stands in for ublk_control.c in a build without liburing. */
#include "zsram/disks.h"

int ublk_check(struct error *error)
{
	return fail(error, ENOTSUP,
		    "ublk needs liburing, and zsram was built without it");
}

uint64_t ublk_owner(const char *name)
{
	return 0;
}

int ublk_stop_disk(const char *name)
{
	return -ENOTSUP;
}

void ublk_delete_disk(const char *name)
{
}

int ublk_resize(const char *name, uint64_t size)
{
	return -ENOTSUP;
}
