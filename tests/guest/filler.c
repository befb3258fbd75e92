// SPDX-License-Identifier: MIT
/*
 * filler SEED TIMES CORPUS
 *
 * Creates, appends to, overwrites and deletes files in the current directory,
 * until it has found the disk full TIMES times. Each time it reads back every
 * file whose last fsync succeeded, and deletes a third of them. It ends with a
 * line of JSON.
 */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "../support/random.h"

#define BLOCK 4096
#define FILES 256
#define MOST_BLOCKS 1024
#define MOST_AT_ONCE 96
#define RECOVERY_SECONDS 30

static struct file {
	size_t blocks; /* 0 if it does not exist */
	uint64_t seeds[MOST_BLOCKS];
} files[FILES];

static struct {
	unsigned int full, failed_writes, failed_syncs, wrong_files, stuck;
	long slowest_recovery;
} result;

static uint64_t seed;
static int corpus;
static off_t corpus_blocks;

/* Noise, half noise, or a real page, by the seed's lowest bits. */
static void make_block(uint64_t own_seed, char *block)
{
	size_t noise = own_seed % 3 * BLOCK / 2;

	if (pread(corpus, block, BLOCK,
		  (off_t)(own_seed / 3 % corpus_blocks) * BLOCK) != BLOCK)
		err(1, "the corpus");
	for (size_t at = 0; at < noise; at += sizeof(uint64_t)) {
		uint64_t word = random_next(&own_seed);

		memcpy(block + at, &word, sizeof(word));
	}
}

static const char *name_of(const struct file *file)
{
	static char name[32];

	snprintf(name, sizeof(name), "%td", file - files);
	return name;
}

static void delete_file(struct file *file)
{
	unlink(name_of(file));
	file->blocks = 0;
}

/* A file that fails has unknown content, and is deleted. */
static bool write_blocks(struct file *file, size_t first, size_t count)
{
	static char data[MOST_AT_ONCE * BLOCK];
	int fd = open(name_of(file), O_WRONLY | O_CREAT, 0600);
	uint64_t kind = random_next(&seed) % 3;
	ssize_t size = (ssize_t)count * BLOCK, done;
	bool is_synced;

	for (size_t i = 0; i < count; i++) {
		file->seeds[first + i] = (random_next(&seed) >> 2) * 3 + kind;
		make_block(file->seeds[first + i], data + i * BLOCK);
	}
	done = pwrite(fd, data, size, (off_t)first * BLOCK);
	is_synced = fd < 0 || fsync(fd) == 0;
	close(fd);
	if (first + count > file->blocks)
		file->blocks = first + count;
	result.failed_writes += done != size;
	result.failed_syncs += !is_synced;
	if (done != size || !is_synced)
		delete_file(file);
	return done == size && is_synced;
}

static bool take_step(void)
{
	struct file *file = &files[random_next(&seed) % FILES];
	size_t count = 1 + random_next(&seed) % MOST_AT_ONCE;
	uint64_t choice = random_next(&seed) % 10;

	if (!choice || file->blocks + count > MOST_BLOCKS) {
		delete_file(file);
		return true;
	}
	return write_blocks(file,
			    choice < 4 && file->blocks ?
				    random_next(&seed) % file->blocks :
				    file->blocks,
			    count);
}

static bool reads_back(const struct file *file)
{
	char expected[BLOCK], found[BLOCK];
	int fd = open(name_of(file), O_RDONLY);
	size_t i = 0;

	posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
	for (; i < file->blocks && read(fd, found, BLOCK) == BLOCK; i++) {
		make_block(file->seeds[i], expected);
		if (memcmp(expected, found, BLOCK) != 0)
			break;
	}
	close(fd);
	return i == file->blocks;
}

static void check_and_thin_out(void)
{
	for (struct file *file = files; file < files + FILES; file++) {
		bool is_wrong = file->blocks && !reads_back(file);

		result.wrong_files += is_wrong;
		if (is_wrong || random_next(&seed) % 3 == 0)
			delete_file(file);
	}
}

/* Failures meanwhile are no new ones. */
static void wait_until_usable(void)
{
	unsigned int writes = result.failed_writes, syncs = result.failed_syncs;
	time_t began = time(NULL);

	delete_file(files);
	while (!write_blocks(files, 0, MOST_AT_ONCE) && !result.stuck) {
		result.stuck = time(NULL) - began > RECOVERY_SECONDS;
		usleep(100000);
	}
	if (time(NULL) - began > result.slowest_recovery)
		result.slowest_recovery = time(NULL) - began;
	result.failed_writes = writes;
	result.failed_syncs = syncs;
}

int main(int argc, char **argv)
{
	if (argc != 4)
		errx(2, "usage: filler SEED TIMES CORPUS");
	seed = strtoull(argv[1], NULL, 10);
	corpus = open(argv[3], O_RDONLY);
	corpus_blocks = lseek(corpus, 0, SEEK_END) / BLOCK;
	if (corpus_blocks > 1024)
		corpus_blocks = 1024;
	if (corpus_blocks <= 0)
		err(1, "%s", argv[3]);
	while (result.full < strtoul(argv[2], NULL, 10) && !result.stuck) {
		if (take_step())
			continue;
		result.full++;
		check_and_thin_out();
		wait_until_usable();
	}
	printf("{\"full\": %u, \"failed_writes\": %u, \"failed_syncs\": %u, \"wrong_files\": %u, \"stuck\": %u, \"slowest_recovery\": %ld}\n",
	       result.full, result.failed_writes, result.failed_syncs,
	       result.wrong_files, result.stuck, result.slowest_recovery);
	return 0;
}
