/* SPDX-License-Identifier: MIT */
#ifndef ZSRAM_UTIL_H
#define ZSRAM_UTIL_H

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/param.h>
#include <time.h>
#include <unistd.h>

#define KIB ((uint64_t)1 << 10)
#define MIB ((uint64_t)1 << 20)
#define GIB ((uint64_t)1 << 30)
#define TIB ((uint64_t)1 << 40)

/* The device's block size. Each written block is compressed on its own. */
#define BLOCK_BYTES ((size_t)4096)

#define NS_PER_MS ((uint64_t)1000000)
#define NS_PER_SECOND ((uint64_t)1000000000)

#define ARRAY_SIZE(a) (sizeof(a) / sizeof((a)[0]))
#define DIV_ROUND_UP(n, d) (((n) + (d)-1) / (d))
#define ROUND_UP(n, d) (DIV_ROUND_UP(n, d) * (d))
#define ROUND_DOWN(n, d) ((n) / (d) * (d))

#define container_of(pointer, type, member)                                    \
	((type *)(void *)((char *)(pointer)-offsetof(type, member)))

#define likely(x) __builtin_expect(!!(x), 1)
#define unlikely(x) __builtin_expect(!!(x), 0)
#define INLINE static inline __attribute__((always_inline))
#define CACHE_LINE_BYTES 64
#define CACHE_ALIGNED __attribute__((aligned(CACHE_LINE_BYTES)))
#define PRINTF_LIKE(text, first) __attribute__((format(printf, text, first)))

/* For counters and hints: atomic, but ordering nothing. */
#define load_relaxed(p) atomic_load_explicit(p, memory_order_relaxed)
#define store_relaxed(p, v) atomic_store_explicit(p, v, memory_order_relaxed)
#define add_relaxed(p, v) atomic_fetch_add_explicit(p, v, memory_order_relaxed)

static inline uint64_t monotonic_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint64_t)now.tv_sec * NS_PER_SECOND + (uint64_t)now.tv_nsec;
}

/*
 * The kernel's unit of memory: 4, 16 or 64 KiB. Blocks, and the pool's pages,
 * are 4 KiB whatever it is.
 */
static inline size_t system_page_bytes(void)
{
	return (size_t)getpagesize();
}

static inline uint64_t machine_ram(void)
{
	return (uint64_t)sysconf(_SC_PHYS_PAGES) * system_page_bytes();
}

/* a - b, stopping at zero. */
static inline uint64_t minus(uint64_t a, uint64_t b)
{
	return a > b ? a - b : 0;
}

/* A timeout for poll(), from a time of monotonic_ns(). */
static inline int ms_until(uint64_t deadline)
{
	return (int)MIN(
		DIV_ROUND_UP(minus(deadline, monotonic_ns()), NS_PER_MS),
		INT32_MAX);
}

/* Of two timeouts for poll(), in which -1 is none. */
static inline int sooner(int a, int b)
{
	return (int)MIN((unsigned int)a, (unsigned int)b);
}

#endif
