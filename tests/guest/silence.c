// SPDX-License-Identifier: MIT
/*
 * For LD_PRELOAD. The hook for freed slots seems attached and never runs, as on
 * a kernel whose compiler has inlined the function.
 */
#include <dlfcn.h>
#include <string.h>
#include <unistd.h>

void *bpf_program__attach(const void *program);

void *bpf_program__attach(const void *program)
{
	void *libbpf = dlopen("libbpf.so.1", RTLD_NOW | RTLD_NOLOAD);
	const char *(*name)(const void *) = dlsym(libbpf, "bpf_program__name");
	void *(*attach)(const void *) = dlsym(libbpf, "bpf_program__attach");
	int (*fd_of)(void *) = dlsym(libbpf, "bpf_link__fd");
	void *link = attach(program);

	if (link && strstr(name(program), "_freed"))
		dup2(STDIN_FILENO, fd_of(link));
	return link;
}
