/* SPDX-License-Identifier: MIT */
/* Each cgroup's share of the machine's memory and of zsram's swap. */
#ifndef ZSRAMCTL_SHARES_H
#define ZSRAMCTL_SHARES_H

#include "zsram/memcg.h"
#include "zsramctl.h"

struct share {
	const char *path;
	uint64_t resident, swapped, swap_ins;
	uint64_t saved; /* an estimate: the kernel does not say which pages */
	double swap_ins_a_second; /* since the last measurement, or 0 */
};

/* Initialise to zero. */
struct shares {
	struct share *all; /* the most swapped first */
	size_t count;
	struct memcg_list list;
	uint64_t measured_ns;
};

int shares_measure(struct shares *shares, const struct roster *devices,
		   struct error *error);
void shares_free(struct shares *shares);

#endif
