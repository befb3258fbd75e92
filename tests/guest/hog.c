// SPDX-License-Identifier: MIT
/*
 * hog [OPTION...] CORPUS MIB
 *
 * Holds MIB of real pages, touches them at random, and checks every byte.
 *   -f  fork halfway, so that two processes share the swapped pages
 *   -s  in shared memory        -t  in a file on tmpfs
 *   -l  locked in RAM
 *   -n  noise, which does not compress, instead of the corpus
 *   -j  check in a random order   -v  print the MiB held, as they grow
 *   -T  print the nanoseconds that the touches and the check took
 *   -p  random touches, in percent of the pages (default 30)
 *   -w  create FILE once full, and check only after it is removed
 *   -b  as -w, but go on touching pages meanwhile
 *   -i  as -w, but act as an interactive program meanwhile: ten times a second,
 *       touch 32 pages. Print the nanoseconds of its worst delay.
 *   -S  with -b: read the pages in order instead, all in this many seconds.
 *       Print the millionths of its time that it lost to delays.
 *   -a  with -S: rest for every other minute
 *   -m  CORPUS is a device's memory, with this many MiB of pages
 *   -r  the seed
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
#define TICK_NS (100 * NS_PER_MS)
#define TOUCHES_A_TICK 32
#define JUMP 1000003 /* a prime, so its steps reach every page */

typedef uint64_t page[PAGE_WORDS];

static page *pages;
static uint64_t *sums, seed = 1;
static size_t count, mapped_chunks, scan_seconds;
static bool verbose, alternates;

static uint64_t sum_of(const page words)
{
	uint64_t sum = 0;

	for (size_t i = 0; i < PAGE_WORDS; i++)
		sum = sum * 0x100000001b3 + words[i];
	return sum;
}

static void read_chunk(int fd, size_t number, page chunk[CHUNK_PAGES])
{
	const size_t bytes = CHUNK_PAGES * sizeof(page);
	size_t chunks = mapped_chunks ?: lseek(fd, 0, SEEK_END) / bytes;
	off_t offset = (off_t)(number % MAX(chunks, 1) * bytes);
	void *mapped;

	if (!mapped_chunks) {
		if (pread(fd, chunk, bytes, offset) != (ssize_t)bytes)
			err(2, "cannot read the corpus");
		return;
	}
	mapped = mmap(NULL, bytes, PROT_READ, MAP_SHARED, fd, offset);
	if (mapped == MAP_FAILED)
		err(2, "cannot map the corpus");
	memcpy(chunk, mapped, bytes);
	munmap(mapped, bytes);
}

static void fill(const char *corpus, bool noise)
{
	static _Alignas(4096) page chunk[CHUNK_PAGES];
	int fd = open(corpus, O_RDONLY | (mapped_chunks ? 0 : O_DIRECT));

	if (fd < 0)
		err(2, "%s", corpus);
	for (size_t i = 0; i < count; i++) {
		if (!noise && i % CHUNK_PAGES == 0)
			read_chunk(fd, i / CHUNK_PAGES, chunk);
		if (noise)
			random_fill(&seed, pages[i], sizeof(page));
		else
			memcpy(pages[i], chunk[i % CHUNK_PAGES], sizeof(page));
		pages[i][0] = random_next(&seed); /* no two alike */
		sums[i] = sum_of(pages[i]);
		if (verbose && i % CHUNK_PAGES == 0)
			warnx("%zu", i / CHUNK_PAGES);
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

/* A delay is the time from when a tick is due until its touches are done. */
static void interact(const char *flag)
{
	uint64_t due = monotonic_ns(), worst = 0;

	while (access(flag, F_OK) == 0) {
		uint64_t done;

		usleep(minus(due, monotonic_ns()) / 1000);
		touch(TOUCHES_A_TICK);
		done = monotonic_ns();
		worst = MAX(worst, minus(done, due));
		due = MAX(due + TICK_NS, done);
	}
	printf("%ju\n", (uintmax_t)worst);
}

/* A tick has lost what it took beyond the quickest one. */
static void scan(const char *flag)
{
	size_t each = count * TICK_NS / (scan_seconds * NS_PER_SECOND),
	       next = 0;
	uint64_t began = monotonic_ns(), due = began;
	uint64_t ticks = 0, total = 0, least = UINT64_MAX;

	for (; access(flag, F_OK) == 0; due += TICK_NS) {
		uint64_t took;

		usleep(minus(due, monotonic_ns()) / 1000);
		if (alternates && (due - began) / (60 * NS_PER_SECOND) % 2)
			continue;
		for (size_t i = 0; i < each; i++)
			*(volatile uint64_t *)pages[next++ % count];
		took = minus(monotonic_ns(), due);
		least = ticks++ ? MIN(least, took) : least;
		total += took;
		due += ROUND_DOWN(took, TICK_NS);
	}
	printf("%ju\n", (uintmax_t)(minus(total, ticks * least) /
				    MAX(ticks * TICK_NS / 1000000, 1)));
}

/* `option` is w, b or i. */
static void wait_on(const char *flag, int option)
{
	close(open(flag, O_CREAT | O_WRONLY, 0600));
	if (option == 'i')
		interact(flag);
	if (scan_seconds)
		scan(flag);
	while (access(flag, F_OK) == 0) {
		if (option == 'b')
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
	int flags = MAP_PRIVATE | MAP_ANONYMOUS, option, waits_as = 0,
	    status = 0;
	const char *file = NULL, *flag = NULL;
	bool forks = false, noise = false, is_timed = false;
	uint64_t began;
	size_t percent = 30, step = 1;
	pid_t child = -1;

	while ((option = getopt(argc, argv, "afslnjvTt:p:w:b:i:m:r:S:")) !=
	       -1) {
		is_timed |= option == 'T';
		forks |= option == 'f';
		noise |= option == 'n';
		verbose |= option == 'v';
		alternates |= option == 'a';
		if (option == 'S')
			scan_seconds = strtoul(optarg, NULL, 10);
		if (option == 'l')
			flags |= MAP_LOCKED;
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
		if (strchr("wbi", option)) {
			flag = optarg;
			waits_as = option;
		}
		if (option == 'm')
			mapped_chunks = strtoul(optarg, NULL, 10);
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
		wait_on(flag, waits_as);
	for (size_t i = 0; i < count; i++)
		check(i * step % count);
	if (is_timed)
		printf("%ju\n", (uintmax_t)(monotonic_ns() - began));
	if (child > 0)
		waitpid(child, &status, 0);
	return status != 0;
}
