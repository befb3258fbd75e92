// SPDX-License-Identifier: MIT
#include "zsram/thread.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <sys/eventfd.h>
#include <unistd.h>

#define STACK_BYTES (1 * MIB)

static int create(pthread_t *id, const char *name, void *(*run)(void *),
		  void *arg)
{
	/* A fault whose signal is blocked kills with no handler being run. */
	static const int faults[] = { SIGBUS,  SIGFPE, SIGILL,
				      SIGSEGV, SIGSYS, SIGTRAP };
	sigset_t all, before;
	pthread_attr_t attr;
	int err;

	sigfillset(&all);
	for (size_t i = 0; i < ARRAY_SIZE(faults); i++)
		sigdelset(&all, faults[i]);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	pthread_attr_init(&attr);
	pthread_attr_setstacksize(&attr, STACK_BYTES);
	err = pthread_create(id, &attr, run, arg);
	pthread_attr_destroy(&attr);
	pthread_sigmask(SIG_SETMASK, &before, NULL);

	if (!err)
		pthread_setname_np(*id, name);
	return -err;
}

int thread_start(struct thread *thread, const char *name, void *(*run)(void *),
		 void *arg)
{
	int err;

	thread->wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
	if (thread->wake_fd < 0)
		return -errno;
	thread->stopping = false;
	thread->running = true;
	err = create(&thread->id, name, run, arg);
	if (err) {
		close(thread->wake_fd);
		thread->running = false;
	}
	return err;
}

int thread_start_detached(const char *name, void *(*run)(void *), void *arg)
{
	pthread_t id;
	int err = create(&id, name, run, arg);

	if (!err)
		pthread_detach(id);
	return err;
}

void thread_join(struct thread *thread)
{
	if (!thread->running || atomic_exchange(&thread->stopping, true))
		return;
	thread_wake(thread);
	pthread_join(thread->id, NULL);
}

void thread_stop(struct thread *thread)
{
	if (!thread->running)
		return;
	thread_join(thread);
	thread->running = false;
	close(thread->wake_fd);
}

void thread_wake(struct thread *thread)
{
	if (thread->running)
		eventfd_write(thread->wake_fd, 1);
}

bool thread_sleep(struct thread *thread, int ms)
{
	struct pollfd wake_fd = { .fd = thread->wake_fd, .events = POLLIN };
	eventfd_t wakeups;

	if (!thread_is_stopping(thread) && poll(&wake_fd, 1, ms) > 0)
		eventfd_read(thread->wake_fd, &wakeups);
	return !thread_is_stopping(thread);
}

void sleep_ms(unsigned int ms)
{
	poll(NULL, 0, (int)ms);
}
