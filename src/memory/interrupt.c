// SPDX-License-Identifier: MIT
/*
 * A thread that allocates while under half of the min watermark is free is put
 * to sleep, in throttle_direct_reclaim(). Only kswapd wakes it, and kswapd may
 * be waiting for that very thread to serve its writes. The thread then sleeps
 * for a whole second, however much is freed meanwhile. A signal ends the sleep.
 */
#include "interrupt.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>

#include "zsram/util.h"

#define WAKE_SIGNAL SIGURG /* ignored by default */
#define MAX_THREADS 64

static _Atomic pid_t threads[MAX_THREADS];
static __thread bool is_allowed __attribute__((tls_model("initial-exec")));

static void do_nothing(int number)
{
}

static bool has_ended(pid_t thread)
{
	return tgkill(getpid(), thread, 0) < 0 && errno == ESRCH;
}

static void add_this_thread(void)
{
	const struct sigaction action = { .sa_handler = do_nothing,
					  .sa_flags = SA_RESTART };
	sigset_t signals;

	sigaction(WAKE_SIGNAL, &action, NULL);
	sigemptyset(&signals);
	sigaddset(&signals, WAKE_SIGNAL);
	pthread_sigmask(SIG_UNBLOCK, &signals, NULL);
	for (size_t i = 0; i < MAX_THREADS; i++) {
		pid_t old = threads[i];

		if ((!old || has_ended(old)) &&
		    atomic_compare_exchange_strong(&threads[i], &old, gettid()))
			return;
	}
}

void interrupt_allow(void)
{
	if (likely(is_allowed))
		return;
	is_allowed = true;
	add_this_thread();
}

void interrupt_all(void)
{
	for (size_t i = 0; i < MAX_THREADS && threads[i]; i++)
		tgkill(getpid(), threads[i], WAKE_SIGNAL);
}
