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

#include "zsram/util.h"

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

int ballast_open(uint64_t bytes)
{
	char *start = MAP_FAILED;
	int err;

	bytes = ROUND_UP(bytes, PIECES * system_page_bytes());
	ballast.fd = memfd_create("zsram-ballast", MFD_CLOEXEC);
	if (ballast.fd < 0)
		return -errno;
	if (ftruncate(ballast.fd, (off_t)bytes) == 0)
		start = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED,
			     ballast.fd, 0);
	if (start == MAP_FAILED) {
		err = -errno;
		close(ballast.fd);
		return err;
	}
	madvise(start, bytes, MADV_NOHUGEPAGE);
	ballast.piece_bytes = bytes / PIECES;
	ballast.start = start;
	return 0;
}

static bool begin_change(size_t piece, enum piece from)
{
	return atomic_compare_exchange_strong(&ballast.pieces[piece], &from,
					      CHANGING);
}

/* Touching a page locks it, because of mlockall(MCL_FUTURE). */
uint64_t ballast_take(uint64_t room)
{
	volatile char *start = ballast.start;

	for (size_t i = 0; start && i < PIECES; i++) {
		if (ballast.pieces[i] != MISSING)
			continue;
		if (room < ballast.piece_bytes)
			return 0;
		room -= ballast.piece_bytes;
		if (!begin_change(i, MISSING))
			continue;
		for (size_t at = 0; at < ballast.piece_bytes;
		     at += system_page_bytes())
			start[i * ballast.piece_bytes + at] = 1;
		ballast.pieces[i] = HELD;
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
		fallocate(ballast.fd,
			  FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
			  (off_t)(i * ballast.piece_bytes),
			  (off_t)ballast.piece_bytes);
		ballast.pieces[i] = MISSING;
		return true;
	}
	return false;
}
