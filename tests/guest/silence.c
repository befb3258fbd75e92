// SPDX-License-Identifier: MIT
/*
 * For LD_PRELOAD. The hook for freed slots seems attached and never runs, as on
 * a kernel whose compiler has inlined the function.
 */
#include <bpf/libbpf.h>
#include <dlfcn.h>
#include <string.h>

int bpf_object__attach_skeleton(struct bpf_object_skeleton *s)
{
	int (*attach)(struct bpf_object_skeleton *) =
		dlsym(RTLD_NEXT, __func__);
	int err = attach(s);

	for (int i = 0; i < s->prog_cnt; i++) {
		if (strstr(s->progs[i].name, "_freed")) {
			bpf_link__destroy(*s->progs[i].link);
			*s->progs[i].link = NULL;
		}
	}
	return err;
}
