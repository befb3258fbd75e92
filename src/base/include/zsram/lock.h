/* SPDX-License-Identifier: MIT */
/*
 * Every lock is a mutex with priority inheritance, so that a real-time serving
 * thread never waits for a background thread that cannot get a CPU.
 */
#ifndef ZSRAM_LOCK_H
#define ZSRAM_LOCK_H

#include <pthread.h>

#define LOCK_SPINS 200

static inline void lock_init(pthread_mutex_t *mutex)
{
	pthread_mutexattr_t attr;

	pthread_mutexattr_init(&attr);
	pthread_mutexattr_setprotocol(&attr, PTHREAD_PRIO_INHERIT);
	pthread_mutex_init(mutex, &attr);
	pthread_mutexattr_destroy(&attr);
}

/* Spin first: most critical sections are shorter than a futex call. */
static inline void lock(pthread_mutex_t *mutex)
{
	for (int i = 0; i < LOCK_SPINS; i++) {
		if (pthread_mutex_trylock(mutex) == 0)
			return;
#if defined(__x86_64__)
		__builtin_ia32_pause();
#elif defined(__aarch64__)
		__asm__ volatile("yield");
#endif
	}
	pthread_mutex_lock(mutex);
}

static inline void unlock(pthread_mutex_t *mutex)
{
	pthread_mutex_unlock(mutex);
}

#endif
