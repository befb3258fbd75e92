/* SPDX-License-Identifier: MIT */
/* Little-endian integers of 1 to 8 bytes, at any alignment. */
#ifndef ZSRAM_BYTES_H
#define ZSRAM_BYTES_H

#include <endian.h>
#include <stdint.h>
#include <string.h>

static inline uint64_t get_le(const void *at, size_t width)
{
	uint64_t value = 0;

	memcpy(&value, at, width);
	return le64toh(value);
}

static inline void put_le(void *at, size_t width, uint64_t value)
{
	value = htole64(value);
	memcpy(at, &value, width);
}

#endif
