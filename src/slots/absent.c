// SPDX-License-Identifier: MIT
/* Takes the place of slots.c in a build without BPF. */
#include "zsram/slots.h"

int slots_check_kernel(struct error *error)
{
	return fail(error, ENOTSUP, "this zsram was built without libbpf");
}

_Atomic uint64_t *slots_bitmap(struct slots *slots)
{
	return NULL;
}

const int *slots_descriptors(const struct slots *slots)
{
	return NULL;
}

int slots_open(const struct slots_config *config, struct slots **slots,
	       struct error *error)
{
	return slots_check_kernel(error);
}

int slots_start(struct slots *slots)
{
	return -ENOTSUP;
}

void slots_close(struct slots *slots)
{
}

uint64_t slots_find_area(struct slots *slots, dev_t device)
{
	return 0;
}

void slots_watch(struct slots *slots, uint64_t area)
{
}

bool slots_hook_has_run(struct slots *slots, uint64_t area)
{
	return false;
}
