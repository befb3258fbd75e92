// SPDX-License-Identifier: MIT
/* Stands in for this part in a build without liburing. */
#include "zsram/ublk.h"

#include "zsram/disks.h"

int ublk_create(struct device *device, struct ublk **ublk, struct error *error)
{
	return ublk_check(error);
}

int ublk_start(struct ublk *ublk, struct error *error)
{
	return ublk_check(error);
}

int ublk_take_over(struct ublk *ublk, struct error *error)
{
	return ublk_check(error);
}

void ublk_stop(struct ublk *ublk)
{
}
