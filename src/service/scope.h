/* SPDX-License-Identifier: MIT */
#ifndef SERVICE_SCOPE_H
#define SERVICE_SCOPE_H

#include "zsram/service.h"

/* systemd.c. Asks for a scope with this process in it, and does not wait. */
int systemd_start_scope(const char *scope, const struct own_unit *unit,
			struct error *error);

#endif
