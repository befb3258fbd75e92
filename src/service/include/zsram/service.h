/* SPDX-License-Identifier: MIT */
/*
 * A device's processes as a service of the machine: their cgroup, and systemd.
 */
#ifndef ZSRAM_SERVICE_H
#define ZSRAM_SERVICE_H

#include <limits.h>
#include <sys/types.h>

#include "zsram/error.h"

#define CGROUPS "/sys/fs/cgroup"

/* cgroup.c */
struct own_unit {
	const char *name;     /* the device's */
	const char *files[2]; /* needed until it stops; each may be "" */
	bool unmounts;	      /* at shutdown it unmounts the device itself */
};

/*
 * Move this process out of reach of a logout: to a scope under systemd, and to
 * a cgroup without. It stays if its cgroup is a device's, or if it is a service
 * of its own and `may_stay`.
 */
int cgroup_leave_session(const struct own_unit *unit, bool may_stay,
			 struct error *error);

/* Remove the device's cgroup. Its last process calls this before it exits. */
void cgroup_remove_own(void);

/* A process's cgroup, such as "/system.slice/x.service"; 0 is this one. */
void cgroup_of(pid_t pid, char path[PATH_MAX]);

bool cgroup_is_shared_with(pid_t pid);

/* Move a process into the cgroup of `member`. Returns 0 or -errno. */
int cgroup_send_to(pid_t pid, pid_t member);

/* systemd.c */
bool systemd_is_running(void);

/* notify.c. Does systemd wait to hear that this service is ready? */
bool is_notifying(void);
void notify_ready(void);

#endif
