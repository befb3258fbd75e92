// SPDX-License-Identifier: MIT
#include "death.h"

#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/wait.h>

#include "model.h"

static atomic_int awaited = LANDMARK_COUNT;
static _Atomic int64_t times_left;
static atomic_bool awaits_lock;
static _Thread_local bool is_past_landmark;

void die_after_landmark(enum landmark landmark, uint64_t times)
{
	times_left = (int64_t)times;
	awaited = landmark;
}

void die_in_lock_after_landmark(enum landmark landmark, uint64_t times)
{
	awaits_lock = true;
	die_after_landmark(landmark, times);
}

void die_after_ns(uint64_t ns)
{
	struct sigevent event = { .sigev_notify = SIGEV_SIGNAL,
				  .sigev_signo = SIGKILL };
	struct itimerspec when = { .it_value = { (time_t)(ns / NS_PER_SECOND),
						 (long)(ns % NS_PER_SECOND) } };
	timer_t timer;

	require(ns && !timer_create(CLOCK_MONOTONIC, &event, &timer) &&
		!timer_settime(timer, 0, &when, NULL));
}

/* Only the calling thread is traced. The others run on until the kill. */
static void begin_steps(void)
{
	is_past_landmark = false;
	require(!ptrace(PTRACE_TRACEME, 0, NULL, NULL));
	raise(SIGURG);
}

static void pass(enum landmark landmark)
{
	if (load_relaxed(&awaited) != (int)landmark || --times_left)
		return;
	if (awaits_lock)
		is_past_landmark = true;
	else
		begin_steps();
}

int __real_pthread_mutex_trylock(pthread_mutex_t *mutex);
int __wrap_pthread_mutex_trylock(pthread_mutex_t *mutex);
int __wrap_pthread_mutex_trylock(pthread_mutex_t *mutex)
{
	int err = __real_pthread_mutex_trylock(mutex);

	if (!err && is_past_landmark)
		begin_steps();
	return err;
}

/* Each landmark takes at most four words, and returns at most one. */
#define WRAP(name)                                                             \
	long __real_##name(long a, long b, long c, long d);                    \
	long __wrap_##name(long a, long b, long c, long d);                    \
	long __wrap_##name(long a, long b, long c, long d)                     \
	{                                                                      \
		long result = __real_##name(a, b, c, d);                       \
                                                                               \
		pass(AFTER_##name);                                            \
		return result;                                                 \
	}
LANDMARKS(WRAP)

enum ending run_until_death(void (*life)(void), struct stepping stepping)
{
	enum ending ending = ENDING_TIMED;
	pid_t child = fork(), thread;
	int status;

	require(child >= 0);
	if (!child) {
		/* cmocka would catch these, and go on with its next test. */
		static const int faults[] = { SIGSEGV, SIGBUS, SIGILL, SIGFPE };

		for (size_t i = 0; i < ARRAY_SIZE(faults); i++)
			signal(faults[i], SIG_DFL);
		prctl(PR_SET_PDEATHSIG, SIGKILL);
		life();
		_exit(0);
	}
	do {
		thread = waitpid(-1, &status, __WALL);
		require(thread > 0);
		if (!WIFSTOPPED(status))
			continue;
		require(WSTOPSIG(status) == SIGURG ||
			WSTOPSIG(status) == SIGTRAP);
		if (!stepping.steps-- ||
		    (stepping.is_enough && stepping.is_enough())) {
			ending = ENDING_STEPPED;
			kill(child, SIGKILL);
		} else {
			ptrace(PTRACE_SINGLESTEP, thread, NULL, NULL);
		}
	} while (thread != child || WIFSTOPPED(status));

	if (WIFEXITED(status) && !WEXITSTATUS(status))
		return ENDING_RETURNED;
	require(WIFSIGNALED(status) && WTERMSIG(status) == SIGKILL);
	return ending;
}

void *map_shared(size_t bytes)
{
	void *start = mmap(NULL, bytes, PROT_READ | PROT_WRITE,
			   MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	require(start != MAP_FAILED);
	return start;
}
