// SPDX-License-Identifier: MIT
/*
 * nbdkit has 64 MiB of zeroes in its static data, which it never writes. But a
 * write to a variable beside them can bring in a transparent huge page, and
 * with system pages of 16 KiB that is 32 MiB.
 */
#include <link.h>
#include <string.h>
#include <sys/mman.h>

#include "nbdkit.h"

#define PAGES_AT_ONCE 1024

/* MADV_COLD on a part of a huge page splits it, so that parts can be freed. */
static void drop_if_zeroes(char *page, size_t bytes)
{
	if (*page || memcmp(page, page + 1, bytes - 1) != 0)
		return;
	madvise(page, bytes, MADV_COLD);
	madvise(page, bytes, MADV_DONTNEED);
}

static void drop_zeroes(uintptr_t start, uintptr_t end)
{
	size_t bytes = system_page_bytes();

	madvise((void *)start, end - start, MADV_NOHUGEPAGE);
	for (; start < end; start += PAGES_AT_ONCE * bytes) {
		size_t count = MIN((end - start) / bytes, PAGES_AT_ONCE);
		unsigned char resident[PAGES_AT_ONCE] = { 0 };

		mincore((void *)start, count * bytes, resident);
		for (size_t i = 0; i < count; i++)
			if (resident[i] & 1)
				drop_if_zeroes((char *)start + i * bytes,
					       bytes);
	}
}

/* The first object is the program. */
static int visit_program(struct dl_phdr_info *object, size_t size, void *unused)
{
	for (size_t i = 0; i < object->dlpi_phnum; i++) {
		const ElfW(Phdr) *segment = &object->dlpi_phdr[i];
		uintptr_t base = object->dlpi_addr + segment->p_vaddr;
		uintptr_t start =
			ROUND_UP(base + segment->p_filesz, system_page_bytes());
		uintptr_t end = ROUND_DOWN(base + segment->p_memsz,
					   system_page_bytes());

		if (segment->p_type == PT_LOAD && start < end)
			drop_zeroes(start, end);
	}
	return 1;
}

void huge_pages_give_back(void)
{
	dl_iterate_phdr(visit_program, NULL);
}
