// SPDX-License-Identifier: MIT
/*
 * Told to quit, nbdkit fails each client's next request, which kills whatever
 * is swapped out. So while that may be so, the watcher decides when to quit.
 */
#include <signal.h>

#include "internal.h"

static const int quit_signals[] = { SIGTERM, SIGINT, SIGQUIT, SIGHUP };
static struct sigaction before[ARRAY_SIZE(quit_signals)];
static _Atomic(struct device *) guarded;
static atomic_int pending;

static void on_signal(int number)
{
	struct device *device = guarded;
	int saved = errno;

	if (device->clients &&
	    (device->swap.protecting || device->swap.in_use == YES)) {
		pending = number;
		thread_wake(&device->swap.watcher);
	} else {
		device->swap.quit();
	}
	errno = saved;
}

void signals_install(struct device *device)
{
	struct sigaction action = { .sa_handler = on_signal,
				    .sa_flags = SA_RESTART };

	guarded = device;
	for (size_t i = 0; i < ARRAY_SIZE(quit_signals); i++)
		sigaction(quit_signals[i], &action, &before[i]);
}

void signals_restore(void)
{
	for (size_t i = 0; guarded && i < ARRAY_SIZE(quit_signals); i++)
		sigaction(quit_signals[i], &before[i], NULL);
}

int signals_pending(void)
{
	return atomic_exchange(&pending, 0);
}
