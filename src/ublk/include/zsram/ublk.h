/* SPDX-License-Identifier: MIT */
/* The ublk front end: requests of a /dev/ublkbN, translated to a device. */
#ifndef ZSRAM_UBLK_H
#define ZSRAM_UBLK_H

#include "zsram/device.h"

struct ublk;

/* Allocates the buffers, so a standby can do it ahead. */
int ublk_create(struct device *device, struct ublk **ublk, struct error *error);

/*
 * Once the device has been started: make a disk, and tell the device its name;
 * or serve the disk of the device's last server.
 */
int ublk_start(struct ublk *ublk, struct error *error);
int ublk_take_over(struct ublk *ublk, struct error *error);

/* Removes the disk, if nobody has yet. */
void ublk_stop(struct ublk *ublk);

#endif
