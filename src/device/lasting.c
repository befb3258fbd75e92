// SPDX-License-Identifier: MIT
/*
 * What a server leaves for its successor, as it goes along: descriptors,
 * settings, the state of its disk, and the cause of its death.
 */
#include <signal.h>
#include <stdlib.h>
#include <string.h>

#include "internal.h"
#include "zsram/protect.h"

/* Signals that end a process, but for those that signals.c handles. */
static const int fatal_signals[] = { SIGABRT, SIGALRM, SIGBUS, SIGFPE,
				     SIGILL,  SIGSEGV, SIGSYS, SIGTRAP,
				     SIGUSR1, SIGUSR2, SIGXCPU };

static _Atomic(atomic_int *) cause;

static void note_cause(int number)
{
	atomic_int *place = cause;

	if (place)
		*place = number;
}

static void on_fatal_signal(int number)
{
	note_cause(number);
	raise(number);
}

static void on_exit_call(void)
{
	note_cause(CAUSE_EXIT);
}

/*
 * A lock belongs to a table of descriptors. The process's own table lasts until
 * its last thread has ended, so this thread has one to itself.
 */
static void *hold_sentinel(void *fd)
{
	const struct takeover own = { .fd = (int)(intptr_t)fd };

	if (close_range(0, own.fd - 1, CLOSE_RANGE_UNSHARE) < 0)
		return NULL;
	closefrom(own.fd + 1);
	run_ahead_of_programs();
	while (!takeover_claim(&own, AS_SENTINEL))
		sleep_ms(1);
	for (;;)
		pause();
}

/* Only a parent could learn the cause, and a server need not have one. */
void lasting_report_death(struct device *device)
{
	const struct sigaction action = { .sa_handler = on_fatal_signal,
					  .sa_flags = SA_RESETHAND };

	cause = &device->takeover.record->cause;
	for (size_t i = 0; i < ARRAY_SIZE(fatal_signals); i++)
		sigaction(fatal_signals[i], &action, NULL);
	atexit(on_exit_call);
	thread_start_detached("zsram-sentinel", hold_sentinel,
			      (void *)(intptr_t)device->takeover.fd);
}

void lasting_publish_settings(struct device *device)
{
	struct takeover_record *record = device->takeover.record;
	unsigned int spare;
	struct text text;

	if (!record)
		return;
	spare = (record->current + 1) % 2;
	text = TEXT(record->settings[spare]);
	lock(&device->lock);
	settings_show_all(&device->settings, &text);
	unlock(&device->lock);
	record->current = spare;
}

void lasting_note_stop(struct device *device)
{
	if (device->takeover.record)
		device->takeover.record->phase = PHASE_STOPPED;
}

void lasting_close(struct device *device)
{
	if (!device->takeover.record)
		return;
	cause = NULL;
	unlink(with_suffix(device->settings.control, TAKEOVER_RECORD_SUFFIX)
		       .text);
	if (device->takeover.fd_store >= 0)
		fd_store_empty(device->takeover.fd_store);
	takeover_close(&device->takeover);
}

int device_fd_store(const struct device *device)
{
	return device->takeover.record ? device->takeover.fd_store : -1;
}

int device_stored_fd(const struct device *device, enum stored_fd which)
{
	return device->takeover.record ?
		       fd_store_get(device->takeover.fd_store, which) :
		       -1;
}

void device_store_fd(struct device *device, enum stored_fd which, int fd)
{
	int err;

	if (!device->takeover.record)
		return;
	lock(&device->fd_store_lock);
	err = fd_store_put(device->takeover.fd_store, which, fd);
	unlock(&device->fd_store_lock);
	if (err)
		log_warning("a descriptor cannot be kept for a takeover: %s",
			    strerror(-err));
}

const char *device_own_disk(const struct device *device)
{
	const struct takeover_record *record = device->takeover.record;

	return record && *record->disk &&
			       disk_owner(record->disk) == record->disk_owner ?
		       record->disk :
		       NULL;
}

bool device_keeps_disk(const struct device *device)
{
	return device->takeover.record && device->takeover.record->is_attached;
}

void device_release_disk(struct device *device)
{
	struct takeover_record *record = device->takeover.record;

	if (record && atomic_exchange(&record->is_attached, false))
		disk_reset_timeout(record->disk);
}
