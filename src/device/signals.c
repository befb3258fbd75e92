// SPDX-License-Identifier: MIT
/*
 * On a quit signal, nbdkit fails each client's next request. That kills
 * whatever is swapped out, or breaks a file system. So while there are clients,
 * the signal is deferred, and the watcher decides when to quit.
 */
#include <fcntl.h>
#include <signal.h>
#include <string.h>

#include "internal.h"
#include "zsram/protect.h"

/* An unmount in another mount namespace raises no event, so poll for it. */
#define POLL_MS 250

/*
 * Wait this long after swapoff or unmount. If "zsramctl down" did that, it can
 * then stop the server itself and get the result.
 */
#define GRACE_NS (2 * NS_PER_SECOND)

static const int quit_signals[] = { SIGTERM, SIGINT, SIGQUIT, SIGHUP };
static struct sigaction before[ARRAY_SIZE(quit_signals)];
static _Atomic(struct device *) guarded;
static atomic_int pending;

static void on_signal(int number)
{
	struct device *device = guarded;
	int saved = errno;

	if (device->clients || device_keeps_disk(device)) {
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

void signals_ignore(void)
{
	for (size_t i = 0; i < ARRAY_SIZE(quit_signals); i++)
		signal(quit_signals[i], SIG_IGN);
}

void signals_hold(bool is_held)
{
	sigset_t set;

	sigemptyset(&set);
	for (size_t i = 0; i < ARRAY_SIZE(quit_signals); i++)
		sigaddset(&set, quit_signals[i]);
	pthread_sigmask(is_held ? SIG_BLOCK : SIG_UNBLOCK, &set, NULL);
}

int signals_take_pending(void)
{
	return atomic_exchange(&pending, 0);
}

static bool is_any(const char *name, void *unused)
{
	return true;
}

/* Returns why the server must not quit, or NULL if it may. */
static const char *describe_use(const struct swap *swap, const char *disk)
{
	int fd;

	/*
	 * Where the disk is known, the exclusive open below settles any doubt.
	 */
	if (swap->in_use == YES ||
	    (swap->in_use == PERHAPS && swap->protecting && !*disk &&
	     each_nbd_disk(is_any, NULL)))
		return "in use as swap, and stopping would kill what is swapped out; the server goes on until swapoff";
	fd = *disk ? disk_open(disk, O_EXCL) : -1;
	if (fd >= 0)
		close(fd);
	return *disk && fd < 0 && errno == EBUSY ?
		       "mounted or held, and stopping would break it; the server goes on until it is unmounted" :
		       NULL;
}

/*
 * nbdkit exits only after its clients have gone, so disconnect the kernel
 * first.
 */
static void detach_and_quit(struct device *device, const char *disk)
{
	int fd = *disk ? disk_open(disk, O_EXCL) : -1;

	if (fd >= 0) {
		fsync(fd);
		device_release_disk(device);
		disk_detach(disk);
		close(fd);
	}
	lock(&device->admission); /* a stop in progress ends its save first */
	device->swap.quit();
	unlock(&device->admission);
}

int signals_answer(struct device *device, const char *disk, int number)
{
	static uint64_t quit_at; /* 0 while no quit is pending */
	const char *use =
		number || quit_at ? describe_use(&device->swap, disk) : NULL;

	if (use) {
		if (number)
			log_warning("got SIG%s, but the device is %s",
				    sigabbrev_np(number), use);
		protect_from_final_kill();
		quit_at = UINT64_MAX;
		return device->swap.in_use == YES ? -1 : POLL_MS;
	}
	if (quit_at == UINT64_MAX)
		quit_at = monotonic_ns() + GRACE_NS;
	if (quit_at > monotonic_ns())
		return POLL_MS;
	if (number || quit_at)
		detach_and_quit(device, disk);
	quit_at = 0;
	return -1;
}
