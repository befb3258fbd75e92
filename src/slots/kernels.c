// SPDX-License-Identifier: MIT
/*
 * Where slots.bpf.c attaches. Dropping a live block corrupts a process, so a
 * kernel is used only if its source has been read, and its BTF agrees. To add
 * a series, check in mm/swapfile.c that the function for freed slots is called
 * only by swap_range_free(), and the one for a new area before it is enabled.
 */
#include "kernels.h"

#include <bpf/btf.h>
#include <bpf/libbpf.h>
#include <string.h>

#include "zsram/process.h"
#include "zsram/slots.h"
#include "zsram/text.h"

/* clang-format off */
static const struct series {
	int oldest, newest;
	struct hook hooks[HOOKS];
} known[] = {
	{ 512, 617, {
		{ "range_freed", "clear_shadow_from_swap_cache", "type begin end " },
		{ "area_begins", "init_swap_address_space", "type nr_pages " },
		{ "area_ends", "exit_swap_address_space", "type " },
		{ "area_shown", "swap_show", "swap v " },
	} },
	/* These are called if zswap is built in, even while it is off. */
	{ 618, 703, {
		{ "entry_freed", "zswap_invalidate", "swp " },
		{ "area_begins", "zswap_swapon", "type nr_pages " },
		{ "area_ends", "zswap_swapoff", "type " },
		{ "area_shown", "swap_show", "swap v " },
	} },
};
/* clang-format on */

static bool has_function(const struct btf *btf, const char *name,
			 const char *parameters)
{
	int id = btf__find_by_name_kind(btf, name, BTF_KIND_FUNC);
	const struct btf_type *prototype;
	char bytes[128];
	struct text names = TEXT(bytes);

	if (id < 0)
		return false;
	prototype = btf__type_by_id(btf, btf__type_by_id(btf, id)->type);
	for (int i = 0; i < btf_vlen(prototype); i++)
		text_add(&names, "%s ",
			 btf__name_by_offset(
				 btf, btf_params(prototype)[i].name_off));
	return !strcmp(bytes, parameters);
}

static int check_btf(const struct hook *hooks, struct error *error)
{
	struct btf *btf;
	int err = 0;

	libbpf_set_print(NULL);
	btf = btf__parse_raw("/sys/kernel/btf/vmlinux");
	if (!btf)
		return fail(error, ENOENT, "the kernel has no BTF");
	for (size_t i = 0; !err && i < HOOKS; i++)
		if (!has_function(btf, hooks[i].function, hooks[i].parameters))
			err = fail(error, ENOTSUP,
				   "the kernel has no %s() of the known form",
				   hooks[i].function);
	btf__free(btf);
	return err;
}

int hooks_for_kernel(const struct hook **hooks, struct error *error)
{
	int version = kernel_version(), oldest = known[0].oldest;
	int newest = known[ARRAY_SIZE(known) - 1].newest;

	for (size_t i = 0; i < ARRAY_SIZE(known); i++) {
		*hooks = known[i].hooks;
		if (version >= known[i].oldest && version <= known[i].newest)
			return check_btf(*hooks, error);
	}
	return fail(
		error, ENOTSUP,
		"the BPF program knows Linux %d.%d to %d.%d, and this is %d.%d",
		oldest / 100, oldest % 100, newest / 100, newest % 100,
		version / 100, version % 100);
}

int slots_check_kernel(struct error *error)
{
	const struct hook *unused;

	return hooks_for_kernel(&unused, error);
}
