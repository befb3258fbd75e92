/* SPDX-License-Identifier: MIT */
/*
 * A device that outlives its server. takeover.h has the processes and what they
 * share. A server comes into being in one of two ways:
 *
 *   device_create_lasting() ----------------.
 *                                           +--> device_start(), front ends,
 *   device_prepare() --> device_take_over() '    device_begin_serving()
 *
 * A successor that fails before the last step must exit with no cleaning up, so
 * that the next one finds all as it was. The calls that follow those steps do
 * nothing for a device from device_create().
 */
#ifndef ZSRAM_STANDBY_H
#define ZSRAM_STANDBY_H

#include "zsram/device.h"
#include "zsram/takeover.h"

/* As device_create(), with the record that the supervisor has made. */
int device_create_lasting(const struct settings *settings,
			  struct device **device, struct error *error);

/*
 * Allocate and lock what a takeover needs, and change nothing that is shared.
 * `settings` names the control socket, and gets all of the device's settings.
 */
int device_prepare(struct settings *settings, enum takeover_role role,
		   struct device **device, struct error *error);

/*
 * Wait until the server has ended, and recover its store. Gives -ESHUTDOWN if
 * the device was stopped or given up.
 */
int device_take_over(struct device *device, struct error *error);
void device_begin_serving(struct device *device);

/* The fd store, or -1. */
int device_fd_store(const struct device *device);

/* As fd_store_get() and fd_store_put(). A failure is logged. */
int device_stored_fd(const struct device *device, enum stored_fd which);
void device_store_fd(struct device *device, enum stored_fd which, int fd);

/*
 * The name of the disk that "up" attached, for as long as the kernel has not
 * given it to another server; or else NULL.
 */
const char *device_own_disk(const struct device *device);

/* Is that disk to stay connected, whatever becomes of a connection? */
bool device_keeps_disk(const struct device *device);

/* It is not, from now on: somebody is detaching it. */
void device_release_disk(struct device *device);

/* Does this process connect only in order to give the kernel a connection? */
bool device_is_attacher(const struct device *device, pid_t pid);

/* Such a connection has been opened. `fd` is our end of it, or -1. */
void device_note_connection(struct device *device, int fd);

#endif
