/* SPDX-License-Identifier: MIT */
#ifndef SLOTS_KERNELS_H
#define SLOTS_KERNELS_H

#include "zsram/error.h"

#define HOOKS 4

/* A program of slots.bpf.c, and the kernel's function that it attaches to. */
struct hook {
	const char *program, *function;
	const char *parameters; /* their names, each followed by a space */
};

/* Gives HOOKS of them, or says why this kernel has to rely on discard. */
int hooks_for_kernel(const struct hook **hooks, struct error *error);

#endif
