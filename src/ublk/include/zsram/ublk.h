/* SPDX-License-Identifier: MIT */
/* The ublk front end: requests of a /dev/ublkbN, translated to a device. */
#ifndef ZSRAM_UBLK_H
#define ZSRAM_UBLK_H

#include "zsram/device.h"

struct ublk;

/* For a started device, which then finds the disk as it finds a /dev/nbdN. */
int ublk_start(struct device *device, struct ublk **ublk, struct error *error);

/* Removes the disk, if nobody has yet. */
void ublk_stop(struct ublk *ublk);

#endif
