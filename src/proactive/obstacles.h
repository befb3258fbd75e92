/* SPDX-License-Identifier: MIT */
#ifndef PROACTIVE_OBSTACLES_H
#define PROACTIVE_OBSTACLES_H

#include "zsram/client.h"

/* Why nothing should be sent to this device just now, or NULL. */
const char *find_obstacle(const struct report *report);

/* The bytes that a step may ask for without filling the device. */
uint64_t largest_safe_step(const struct report *report);

#endif
