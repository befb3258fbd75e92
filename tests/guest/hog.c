// SPDX-License-Identifier: MIT
/*
 * hog [-fsnjvT] [-t FILE] [-p PASSES] [-w FILE] [-b FILE] [-r SEED] CORPUS MIB
 *
 * Holds MIB of real pages, touches them at random, and checks every byte.
 *   -f  fork halfway, so that two processes share the swapped pages
 *   -s  in shared memory        -t  in a file on tmpfs
 *   -n  noise, which does not compress, instead of the corpus
 *   -j  check in a random order   -v  print the MiB held, as they grow
 *   -T  print the nanoseconds that the touches and the check took
 *   -p  random touches, in percent of the pages (default 30)
 *   -w  create FILE once full, and check only after it is removed
 *   -b  as -w, but go on touching pages meanwhile
 */
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "../support/random.h"

#define PAGE_WORDS 512
#define CHUNK_PAGES 256
#define JUMP 1000003 /* a prime, so its steps reach every page */

typedef uint64_t page[PAGE_WORDS];

static page *pages;
static uint64_t *sums, seed = 1;
static size_t count;
static bool verbose, is_busy;

static uint64_t sum_of(const page words)
{
	uint64_t sum = 0;

	for (size_t i = 0; i < PAGE_WORDS; i++)
		sum = sum * 0x100000001b3 + words[i];
	return sum;
}

static void fill(const char *corpus, bool noise)
{
	static _Alignas(4096) page chunk[CHUNK_PAGES];
	int fd = open(corpus, O_RDONLY | O_DIRECT);
	size_t chunks = lseek(fd, 0, SEEK_END) / sizeof(chunk);

	if (fd < 0 || !chunks)
		err(2, "%s", corpus);
	for (size_t i = 0; i < count; i++) {
		off_t offset =
			(off_t)(i / CHUNK_PAGES % chunks * sizeof(chunk));

		if (!noise && i % CHUNK_PAGES == 0 &&
		    pread(fd, chunk, sizeof(chunk), offset) < 0)
			err(2, "%s", corpus);
		if (noise)
			random_fill(&seed, pages[i], sizeof(page));
		else
			memcpy(pages[i], chunk[i % CHUNK_PAGES], sizeof(page));
		pages[i][0] = random_next(&seed); /* no two alike */
		sums[i] = sum_of(pages[i]);
		if (verbose && i % 2560 == 0)
			warnx("%zu", i / 256);
	}
	close(fd);
}

static void check(size_t i)
{
	if (sum_of(pages[i]) != sums[i])
		errx(1, "WRONG BYTES in page %zu", i);
}

static void touch(size_t times)
{
	while (times--) {
		size_t i = random_below(&seed, count);

		check(i);
		if (times % 2) {
			pages[i][random_below(&seed, PAGE_WORDS)] = seed;
			sums[i] = sum_of(pages[i]);
		}
	}
}

static void wait_on(const char *flag)
{
	close(open(flag, O_CREAT | O_WRONLY, 0600));
	while (access(flag, F_OK) == 0) {
		if (is_busy)
			touch(CHUNK_PAGES);
		else
			usleep(100000);
	}
}

static void map(int flags, const char *file)
{
	int fd = file ? open(file, O_CREAT | O_RDWR, 0600) : -1;

	if (file && (unlink(file) < 0 ||
		     ftruncate(fd, (off_t)(count * sizeof(page))) < 0))
		err(2, "%s", file);
	pages = mmap(NULL, count * sizeof(page), PROT_READ | PROT_WRITE,
		     flags | MAP_NORESERVE, fd, 0);
	sums = calloc(count, sizeof(*sums));
	if (pages == MAP_FAILED || !sums)
		err(2, "no memory");
}

int main(int argc, char **argv)
{
	int flags = MAP_PRIVATE | MAP_ANONYMOUS, option, status = 0;
	const char *file = NULL, *flag = NULL;
	bool forks = false, noise = false, is_timed = false;
	uint64_t began;
	size_t percent = 30, step = 1;
	pid_t child = -1;

	while ((option = getopt(argc, argv, "fsnjvTt:p:w:b:r:")) != -1) {
		is_busy |= option == 'b';
		is_timed |= option == 'T';
		forks |= option == 'f';
		noise |= option == 'n';
		verbose |= option == 'v';
		if (option == 'j')
			step = JUMP;
		if (option == 's')
			flags = MAP_SHARED | MAP_ANONYMOUS;
		if (option == 't') {
			flags = MAP_SHARED;
			file = optarg;
		}
		if (option == 'p')
			percent = strtoul(optarg, NULL, 10);
		if (option == 'w' || option == 'b')
			flag = optarg;
		if (option == 'r')
			seed = strtoull(optarg, NULL, 10);
	}
	if (argc - optind != 2)
		errx(2, "usage: hog [OPTION...] CORPUS MIB");
	count = strtoul(argv[optind + 1], NULL, 10) * 256;

	map(flags, file);
	fill(argv[optind], noise);
	if (forks)
		child = fork();
	seed += !child;
	began = monotonic_ns();
	touch(count * percent / 100);
	if (flag)
		wait_on(flag);
	for (size_t i = 0; i < count; i++)
		check(i * step % count);
	if (is_timed)
		printf("%ju\n", (uintmax_t)(monotonic_ns() - began));
	if (child > 0)
		waitpid(child, &status, 0);
	return status != 0;
}
