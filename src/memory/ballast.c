// SPDX-License-Identifier: MIT
/*
 * Ballast is memory that is held so that it can be freed in a deadlock. It is a
 * locked memfd, because punching a hole in one does not need mmap_lock, which a
 * thread that waits for memory may be holding.
 */
#include "ballast.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "zsram/protect.h"

#define PIECES 8

enum piece {
	MISSING,
	CHANGING, /* one thread is taking it or dropping it */
	HELD
};

static struct {
	int fd;
	size_t piece_bytes;
	_Atomic(char *) start; /* set last */
	_Atomic enum piece pieces[PIECES];
} ballast;

/* Closes `fd` if it fails. */
static int map(int fd, uint64_t bytes)
{
	char *start = MAP_FAILED;
	int err;

	if (ftruncate(fd, (off_t)bytes) == 0)
		start = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED,
			     fd, 0);
	if (start == MAP_FAILED) {
		err = -errno;
		close(fd);
		return err;
	}
	madvise(start, bytes, MADV_NOHUGEPAGE);
	ballast.fd = fd;
	ballast.piece_bytes = bytes / PIECES;
	ballast.start = start;
	return 0;
}

int ballast_open(uint64_t bytes)
{
	int fd;

	if (ballast.start)
		return 0;
	fd = memfd_create("zsram-ballast", MFD_CLOEXEC);
	return fd < 0 ? -errno :
			map(fd, ROUND_UP(bytes, PIECES * system_page_bytes()));
}

/* Touching a page locks it, because of mlockall(MCL_FUTURE). */
static void fill(size_t piece)
{
	volatile char *start = ballast.start + piece * ballast.piece_bytes;

	for (size_t at = 0; at < ballast.piece_bytes; at += system_page_bytes())
		start[at] = 1;
	ballast.pieces[piece] = HELD;
}

static void punch(size_t piece)
{
	fallocate(ballast.fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
		  (off_t)(piece * ballast.piece_bytes),
		  (off_t)ballast.piece_bytes);
}

int ballast_descriptor(void)
{
	return ballast.start ? ballast.fd : -1;
}

static bool begin_change(size_t piece, enum piece from)
{
	return atomic_compare_exchange_strong(&ballast.pieces[piece], &from,
					      CHANGING);
}

void ballast_inherit(int fd)
{
	if (fd < 0 || map(fd, lseek(fd, 0, SEEK_END)))
		return;
	for (size_t i = 0; i < PIECES; i++) {
		off_t at = (off_t)(i * ballast.piece_bytes);

		if (lseek(fd, at, SEEK_DATA) == at)
			ballast.pieces[i] = HELD;
	}
}

/*
 * The pages' lock ended with their process, and one may be on its way to swap.
 * Touching that would wait for the device. So trade each piece for new pages.
 */
void ballast_lock_inherited(void)
{
	for (size_t i = 0; ballast.start && i < PIECES; i++) {
		bool is_held = begin_change(i, HELD);

		punch(i);
		if (is_held)
			fill(i);
	}
}

uint64_t ballast_take(uint64_t room)
{
	for (size_t i = 0; ballast.start && i < PIECES; i++) {
		if (ballast.pieces[i] != MISSING)
			continue;
		if (room < ballast.piece_bytes)
			return 0;
		room -= ballast.piece_bytes;
		if (begin_change(i, MISSING))
			fill(i);
	}
	return room;
}

uint64_t ballast_missing(void)
{
	uint64_t bytes = 0;

	for (size_t i = 0; ballast.start && i < PIECES; i++)
		bytes += ballast.pieces[i] == HELD ? 0 : ballast.piece_bytes;
	return bytes;
}

bool ballast_drop(void)
{
	for (size_t i = PIECES; i--;) {
		if (!begin_change(i, HELD))
			continue;
		punch(i);
		ballast.pieces[i] = MISSING;
		return true;
	}
	return false;
}
