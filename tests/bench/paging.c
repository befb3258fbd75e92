// SPDX-License-Identifier: MIT
/*
 * bench-paging CORPUS CGROUP random|ordered COMMAND
 *
 * Holds 16 MiB of real pages in a cgroup, has them paged out, runs the command,
 * and reads a byte of each. Prints the nanoseconds a page: out, and in.
 */
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "../support/random.h"
#include "zsram/file.h"
#include "zsram/pages.h"

#define PAGES 4096
#define BYTES (PAGES * PAGE_BYTES)

static void shuffle(uint16_t *order)
{
	uint64_t seed = 1;

	for (size_t i = 1; i < PAGES; i++) {
		size_t other = random_below(&seed, i + 1);

		order[i] = order[other];
		order[other] = i;
	}
}

static uint64_t bytes_in_ram(void)
{
	char text[4096];

	read_text(text, sizeof(text), "memory.stat");
	return number_after(text, "inactive_anon ") +
	       number_after(text, "active_anon ");
}

/* Pages that are being written need a further try to be freed. */
static void page_out(void)
{
	for (int tries = 0; bytes_in_ram() > BYTES / 64; tries++) {
		if (tries == 100)
			errx(1, "the pages stay in RAM");
		write_text("16M", "memory.reclaim");
	}
}

int main(int argc, char **argv)
{
	static uint16_t order[PAGES];
	int fd = argc == 5 ? open(argv[1], O_RDONLY | O_DIRECT) : -1;
	char *pages = mmap(NULL, BYTES, PROT_READ | PROT_WRITE,
			   MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	uint64_t began, out;

	if (fd < 0 || chdir(argv[2]) < 0)
		errx(2, "usage: bench-paging CORPUS CGROUP ORDER COMMAND");
	for (size_t i = 0; i < PAGES; i++)
		order[i] = i;
	if (!strcmp(argv[3], "random"))
		shuffle(order);
	madvise(pages, BYTES, MADV_NOHUGEPAGE);
	if (write_text("0", "cgroup.procs") ||
	    read_at(fd, pages, BYTES, 0) != BYTES)
		err(1, "cannot fill the pages");

	began = monotonic_ns();
	page_out();
	out = monotonic_ns() - began;
	if (system(argv[4])) /* NOLINT(cert-env33-c) */
		errx(1, "%s failed", argv[4]);
	began = monotonic_ns();
	for (size_t i = 0; i < PAGES; i++)
		(void)*(volatile char *)&pages[order[i] * PAGE_BYTES];
	printf("%ju %ju\n", (uintmax_t)out / PAGES,
	       (uintmax_t)(monotonic_ns() - began) / PAGES);
	return 0;
}
