/* SPDX-License-Identifier: MIT */
/* The setting reclaim=on: moving programs' idle memory into swap early. */
#ifndef ZSRAM_PROACTIVE_H
#define ZSRAM_PROACTIVE_H

#include "zsram/error.h"

#define PROACTIVE_NAME "zsram-reclaim"

/* Fails, and says what is missing, if this machine cannot do it. */
int proactive_check_machine(struct error *error);

/*
 * Never returns. It needs a process of its own, not the server's: a thread that
 * waits for swap would keep a killed server from ending.
 */
_Noreturn void proactive_run(const char *control);

#endif
