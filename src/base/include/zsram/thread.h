/* SPDX-License-Identifier: MIT */
/* Helper threads that sleep until they are woken. */
#ifndef ZSRAM_THREAD_H
#define ZSRAM_THREAD_H

#include <pthread.h>

#include "zsram/util.h"

/* Initialise to zero. */
struct thread {
	pthread_t id;
	bool running;
	int wake_fd; /* an eventfd; readable after thread_wake() */
	atomic_bool stopping;
};

/* The thread has a small stack and takes only the signals of faults. */
int thread_start(struct thread *thread, const char *name, void *(*run)(void *),
		 void *arg);

/* As thread_start(), for a thread that nobody wakes, stops or joins. */
int thread_start_detached(const char *name, void *(*run)(void *), void *arg);

/* Ask the thread to stop, and join it. Does nothing if it never started. */
void thread_stop(struct thread *thread);

/* As thread_stop(), but wake_fd stays open, so thread_wake() is still safe. */
void thread_join(struct thread *thread);

/* Never blocks, and is safe in a signal handler. */
void thread_wake(struct thread *thread);

/* Sleep until woken, or for `ms` unless negative. False once asked to stop. */
bool thread_sleep(struct thread *thread, int ms);

static inline bool thread_is_stopping(struct thread *thread)
{
	return atomic_load(&thread->stopping);
}

void sleep_ms(unsigned int ms);

#endif
