/* SPDX-License-Identifier: MIT */
/* The ublk front end: requests of a /dev/ublkbN, translated to a device. */
#ifndef ZSRAM_UBLK_H
#define ZSRAM_UBLK_H

#include "zsram/device.h"

struct ublk;

/*
 * Make a disk for a device that has been started, and tell the device its name.
 */
int ublk_start(struct device *device, struct ublk **ublk, struct error *error);

/* Removes the disk, if nobody has yet. */
void ublk_stop(struct ublk *ublk);

#endif
