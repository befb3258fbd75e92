/* SPDX-License-Identifier: MIT */
/* Stopping a function at one of its system calls. */
#ifndef TESTS_STOPS_H
#define TESTS_STOPS_H

#include "zsram/util.h"

#define KILL (-1)

struct stop {
	size_t call; /* counted from 0 */
	int how;     /* KILL for the whole process, or an errno for that call */
	bool lasts;  /* so do all later calls of the same kind */

	/* Results. */
	bool was_reached;
	bool call_only_reads;
	int result;
};

void run_stopped(int (*function)(void), struct stop *stop);

#endif
