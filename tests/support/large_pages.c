// SPDX-License-Identifier: MIT
/*
 * Preloaded, this feigns system pages of $PAGE_KIB KiB. As in a kernel, a range
 * must start at such a page, and its end is rounded up to one.
 */
#include <errno.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#include "zsram/util.h"

static size_t page;

int getpagesize(void)
{
	if (!page)
		page = strtoul(getenv("PAGE_KIB") ?: "64", NULL, 10) * KIB;
	return (int)page;
}

static size_t whole(size_t bytes)
{
	return ROUND_UP(bytes, system_page_bytes());
}

static void *map(void *at, size_t bytes, int access, int flags, int fd,
		 off_t offset)
{
	return (void *)syscall(SYS_mmap, at, bytes, access, flags, fd, offset);
}

void *mmap(void *at, size_t bytes, int access, int flags, int fd, off_t offset)
{
	size_t spare = system_page_bytes(), lead;
	char *raw;

	if (at || !(flags & MAP_ANONYMOUS))
		return map(at, bytes, access, flags, fd, offset);
	raw = map(NULL, whole(bytes) + spare, access, flags, fd, offset);
	if (raw == MAP_FAILED)
		return raw;
	lead = -(uintptr_t)raw % spare;
	syscall(SYS_munmap, raw, lead);
	syscall(SYS_munmap, raw + lead + whole(bytes), spare - lead);
	return raw + lead;
}

static int on_range(long call, void *start, size_t bytes, int advice)
{
	if ((uintptr_t)start % system_page_bytes()) {
		errno = EINVAL;
		return -1;
	}
	return (int)syscall(call, start, whole(bytes), advice);
}

int munmap(void *start, size_t bytes)
{
	return on_range(SYS_munmap, start, bytes, 0);
}

int madvise(void *start, size_t bytes, int advice)
{
	return on_range(SYS_madvise, start, bytes, advice);
}

/* A feigned page is resident if its first real one is. */
int mincore(void *start, size_t bytes, unsigned char *resident)
{
	int err = 0;

	for (size_t at = 0; !err && at < bytes; at += system_page_bytes())
		err = (int)syscall(SYS_mincore, (char *)start + at, 1,
				   resident++);
	return err;
}
