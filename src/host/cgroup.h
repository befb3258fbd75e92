/* SPDX-License-Identifier: MIT */
#ifndef HOST_CGROUP_H
#define HOST_CGROUP_H

#include "zsram/host.h"

#define CGROUPS "/sys/fs/cgroup"

/* systemd.c. Asks for a scope with this process in it, and does not wait. */
int systemd_start_scope(const char *scope, const struct own_unit *unit,
			struct error *error);

#endif
