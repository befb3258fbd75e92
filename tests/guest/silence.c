// SPDX-License-Identifier: MIT
/*
 * For LD_PRELOAD. The hook for freed slots seems attached and never runs, as on
 * a kernel whose compiler has inlined the function.
 */
#include <bpf/libbpf.h>
#include <dlfcn.h>
#include <string.h>
#include <unistd.h>

struct bpf_link *bpf_program__attach(const struct bpf_program *prog)
{
	struct bpf_link *(*attach)(const struct bpf_program *) =
		dlsym(RTLD_NEXT, __func__);
	struct bpf_link *link = attach(prog);

	/* Replacing the link's only descriptor detaches the program. */
	if (link && strstr(bpf_program__name(prog), "_freed"))
		dup2(bpf_program__fd(prog), bpf_link__fd(link));
	return link;
}
