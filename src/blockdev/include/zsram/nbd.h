/* SPDX-License-Identifier: MIT */
/* Giving the kernel's NBD driver a connection to a server. */
#ifndef ZSRAM_NBD_H
#define ZSRAM_NBD_H

#include "zsram/mounts.h"

struct export_info {
	uint64_t size;
	uint16_t flags;
};

/* Returns a socket on which the server awaits the choice of an export. */
int nbd_connect_uri(const char *uri, struct error *error);
int nbd_choose_export(int fd, const char *name, struct export_info *info);

/*
 * Returns the disk, open for O_DIRECT. Its last close detaches it, and so does
 * a request that has no answer in 30 s. If the caller is killed during this
 * call, the disk may stay, and only its label finds it.
 */
int nbd_attach_while_open(int fd, const struct export_info *info,
			  const char *label, char device[DEVICE_BYTES],
			  struct error *error);
void nbd_detach_labelled(const char *label);

int nbd_attach(const char *socket, char device[DEVICE_BYTES],
	       struct error *error);

/*
 * The rest take a disk's name. After nbd_wait_for_reconnects(), requests wait
 * for ten minutes if the connection is lost. nbd_stop_waiting() fails all
 * requests and disconnects the disk. Unlike disk_detach(), it waits for none.
 */
int nbd_wait_for_reconnects(const char *name);
void nbd_stop_waiting(const char *name);

/*
 * Gives -ENODEV if the disk is not attached. If the kernel has not seen the old
 * connection end, it closes the new one, and this succeeds all the same.
 */
int nbd_reconnect(const char *uri, const char *name, struct error *error);

int nbd_resize(const char *name, uint64_t size);

#endif
