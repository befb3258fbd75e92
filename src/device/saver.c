// SPDX-License-Identifier: MIT
/*
 * Saving a device: on request, every save-every, and at the stop.
 *
 * The server never touches the file system on its own disk. If it were killed
 * meanwhile, that thread would wait for I/O that nobody serves, and the process
 * could never exit. So timed saves are the supervisor's, which syncs the file
 * system first. The timer here serves a device that has none. If that device
 * was attached by hand, the timer has zsramctl do the save.
 */
#include <dlfcn.h>
#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/pidfd.h>

#include "internal.h"
#include "zsram/process.h"
#include "zsram/protect.h"
#include "zsram/protocol.h"
#include "zsram/state.h"

static void warn_of_lost(uint64_t lost, struct text *warnings)
{
	char bytes[256];
	struct text line = TEXT(bytes);

	text_add(
		&line,
		"%" PRIu64
		" block%s lost: the backing store could not give %s back; all others are saved, and after a restore the lost give EIO until they are overwritten",
		lost, lost == 1 ? " is" : "s are", lost == 1 ? "it" : "them");
	log_warning("%s", bytes);
	if (warnings)
		text_add(warnings, "warning: %s\n", bytes);
}

/* Swap is never saved: it is useless after a restart, and may hold secrets. */
static int save_to(struct device *device, const char *path,
		   const struct save_request *request, struct losses *losses,
		   struct error *error)
{
	int err;

	if (device->settings.swap == SWAP_ON || device->swap.in_use == YES ||
	    holds_swap_header(device->store))
		return fail(error, EMEDIUMTYPE,
			    "not saved to %s: the device is in use as swap",
			    path);
	err = state_save(device->store, path, request->progress, losses, error);
	if (!err && losses->total)
		warn_of_lost(losses->total, request->warnings);
	return err;
}

static void record_save(struct device *device, const char *failure)
{
	lock(&device->lock);
	device->saver.tries++;
	error_format(&device->lasting->save_failure, "%s", failure);
	if (!*failure)
		device->lasting->saved_at = time(NULL);
	unlock(&device->lock);
}

static bool state_file_is_as_left(const struct device *device)
{
	const struct stat *left = &device->saver.file;
	struct stat now;

	return stat(device->settings.state, &now) == 0 &&
	       now.st_ino == left->st_ino && now.st_size == left->st_size &&
	       now.st_mtim.tv_sec == left->st_mtim.tv_sec &&
	       now.st_mtim.tv_nsec == left->st_mtim.tv_nsec;
}

/*
 * A write sets `changed` after it completes, so a write that this save misses
 * causes another. If the file has lost blocks, save even with no change, in
 * case the backing store can now read them.
 */
static int replace_state_file(struct device *device,
			      const struct save_request *request,
			      struct error *error)
{
	struct saver *saver = &device->saver;
	bool has_changed = atomic_exchange(&saver->changed, false);
	bool is_as_left = state_file_is_as_left(device);
	struct losses losses = { .most_unread = UINT64_MAX };
	int err;

	if (!has_changed && is_as_left && !device->lasting->unread)
		return 0;
	if (!has_changed && is_as_left)
		losses.most_unread = device->lasting->unread - 1;
	else if (request->is_timed && access(device->settings.state, F_OK) == 0)
		losses.most_unread = device->lasting->unread;
	err = save_to(device, device->settings.state, request, &losses, error);
	if (err == -ENODATA && !has_changed && is_as_left) {
		warn_of_lost(device->lasting->unread, request->warnings);
		return 0;
	}
	if (err) {
		if (has_changed)
			saver->changed = true;
		return err;
	}
	device->lasting->unread = losses.unread;
	stat(device->settings.state, &saver->file);
	return 0;
}

static int update_state_file(struct device *device,
			     const struct save_request *request,
			     struct error *error)
{
	struct saver *saver = &device->saver;
	struct error failure = { "" };
	int err;

	lock(&saver->lock);
	err = replace_state_file(device, request, error);
	if (err)
		failure = *error;
	else if (device->lasting->unread)
		error_format(
			&failure,
			"%s lacks blocks that the backing store could not give back",
			device->settings.state);
	else if (request->sync_failure)
		error_format(&failure, "%s", request->sync_failure);
	if (err != -ECANCELED)
		record_save(device, failure.text);
	unlock(&saver->lock);
	return err;
}

int device_save(struct device *device, const struct save_request *request,
		struct error *error)
{
	const struct settings *settings = &device->settings;
	const char *path = request->path;

	if (path && strcmp(path, settings->state) != 0)
		return save_to(device, path, request,
			       &(struct losses){ .most_unread = UINT64_MAX },
			       error);
	if (!*settings->state)
		return fail(
			error, EINVAL, "%s",
			settings->mirror ?
				"a mirror is written back by 'zsramctl save'" :
				"the device has no state file and no mirror: name a FILE");
	if (path)
		device_note_change(device);
	return update_state_file(device, request, error);
}

int saver_save_last(struct device *device, const struct save_request *request,
		    struct error *error)
{
	int err = *device->settings.state ?
			  update_state_file(device, request, error) :
			  0;

	if (err != -EMEDIUMTYPE)
		return err;
	log_warning("%s", error->text);
	return 0;
}

void device_note_change(struct device *device)
{
	if (!device->saver.changed)
		device->saver.changed = true;
}

int device_covered_directory(struct device *device, struct text *path,
			     struct error *error)
{
	if (!device->lasting->mirror_is_loaded)
		return fail(error, EINVAL, MIRROR_IS_NOT_LOADED);
	text_add(path, "/proc/%d/fd/%d\n", getpid(), device->saver.covered);
	return 0;
}

int device_note_mirrored(struct device *device, const char *failure,
			 struct error *error)
{
	if (!device->settings.mirror)
		return fail(error, EINVAL, "the device is no mirror");
	if (*failure)
		log_warning("%s", failure);
	else
		device->lasting->mirror_is_loaded = true;
	record_save(device, failure);
	return 0;
}

static bool find_zsramctl(char path[PATH_MAX])
{
	Dl_info plugin;

	return dladdr((void *)find_zsramctl, &plugin) &&
	       find_companion(plugin.dli_fname, ZSRAM_PLUGINDIR, "zsramctl",
			      ZSRAM_BINDIR "/zsramctl", path);
}

static uint64_t count_tries(struct device *device)
{
	uint64_t tries;

	lock(&device->lock);
	tries = device->saver.tries;
	unlock(&device->lock);
	return tries;
}

/* Returns an error only if zsramctl failed and did not record that itself. */
static int run_zsramctl(struct device *device, struct error *error)
{
	uint64_t tries = count_tries(device);
	const int fds[] = { NO_FD, NO_FD, NO_FD };
	struct thread *timer = &device->saver.timer;
	pid_t pid = spawn(device->saver.zsramctl,
			  WORDS("zsramctl", "-S", device->settings.control,
				"save", "--timed"),
			  fds, ARRAY_SIZE(fds));
	struct pollfd events[] = { { .events = POLLIN },
				   { timer->wake_fd, POLLIN } };
	int status;

	if (pid < 0)
		return fail(error, -pid, "cannot run %s: %s",
			    device->saver.zsramctl, strerror(-pid));
	events[0].fd = pidfd_open(pid, 0);
	while (events[0].fd >= 0 && !events[0].revents &&
	       thread_sleep(timer, 0))
		poll(events, ARRAY_SIZE(events), -1);
	if (thread_is_stopping(timer))
		kill(pid, SIGKILL);
	status = wait_for_exit(pid);
	close(events[0].fd);

	if (!status || count_tries(device) != tries)
		return 0;
	return fail(error, EIO,
		    "zsramctl save ended with status %d; see the system log",
		    status);
}

static bool is_running(void *timer, uint64_t done, uint64_t total)
{
	return !thread_is_stopping(timer);
}

static void save_on_time(struct device *device)
{
	static struct log_limit limit;
	struct progress progress = { is_running, &device->saver.timer };
	struct error error;
	bool is_attached;
	int err = 0;

	lock(&device->lock);
	is_attached = *device->swap.disk;
	unlock(&device->lock);
	if (is_attached &&
	    (*device->settings.state || device->lasting->mirror_is_loaded)) {
		err = run_zsramctl(device, &error);
		if (err)
			record_save(device, error.text);
	} else if (*device->settings.state) {
		err = update_state_file(
			device,
			&(struct save_request){ .is_timed = true,
						.progress = &progress },
			&error);
	}
	if (err && is_running(progress.arg, 0, 0) && log_allows(&limit, 1))
		log_warning("%s", error.text);
}

/* Sleep for as long as a supervisor lives, since it runs the timed saves. */
static void leave_to_supervisor(struct device *device)
{
	struct thread *timer = &device->saver.timer;
	pid_t pid;

	while ((pid = device->supervisor) && thread_sleep(timer, 0)) {
		struct pollfd events[] = { { pidfd_open(pid, 0), POLLIN },
					   { timer->wake_fd, POLLIN } };

		if (events[0].fd >= 0)
			poll(events, ARRAY_SIZE(events), -1);
		if (events[0].fd < 0 || events[0].revents)
			atomic_compare_exchange_strong(&device->supervisor,
						       &pid, 0);
		if (events[0].fd >= 0)
			close(events[0].fd);
	}
}

static void *run_timer(void *arg)
{
	struct device *device = arg;
	uint64_t last = monotonic_ns();
	int pause;

	protect_background(false);
	do {
		uint64_t seconds;

		leave_to_supervisor(device);
		lock(&device->lock);
		seconds = device->settings.save_every;
		unlock(&device->lock);
		pause = seconds == NEVER ?
				-1 :
				ms_until(last +
					 MAX(seconds, 1) * NS_PER_SECOND);
		if (!pause && !thread_is_stopping(&device->saver.timer)) {
			save_on_time(device);
			last = monotonic_ns();
		}
	} while (thread_sleep(&device->saver.timer, pause));
	return NULL;
}

int saver_prepare(struct device *device, bool is_restored, struct error *error)
{
	const struct settings *settings = &device->settings;
	struct saver *saver = &device->saver;

	lock_init(&saver->lock);
	saver->changed = !is_restored;
	if (*settings->state && stat(settings->state, &saver->file) == 0)
		device->lasting->saved_at = saver->file.st_mtime;
	find_zsramctl(saver->zsramctl);
	if (!settings->mirror)
		return 0;

	/*
	 * After the mount, only this descriptor reaches the covered directory.
	 */
	saver->covered =
		open(settings->mount, O_PATH | O_DIRECTORY | O_CLOEXEC);
	return saver->covered < 0 ? fail(error, errno, "cannot mirror %s: %m",
					 settings->mount) :
				    0;
}

/*
 * Whatever the last server had saved, the next save writes all again. If every
 * process had been killed, the state file's lock is taken anew.
 */
void saver_inherit(struct device *device)
{
	struct saver *saver = &device->saver;
	struct error error;

	lock_init(&saver->lock);
	saver->changed = true;
	find_zsramctl(saver->zsramctl);
	saver->covered = device_stored_fd(device, STORED_COVERED);
	device->state_lock = device_stored_fd(device, STORED_STATE_LOCK);
	if (!*device->settings.state || device->state_lock >= 0)
		return;
	device->state_lock = state_lock(device->settings.state, &error);
	if (device->state_lock < 0)
		log_warning("%s", error.text);
	else
		device_store_fd(device, STORED_STATE_LOCK, device->state_lock);
}

int saver_start(struct device *device)
{
	if (!*device->settings.state && !device->settings.mirror)
		return 0;
	return thread_start(&device->saver.timer, "zsram-timer", run_timer,
			    device);
}

void saver_destroy(struct device *device)
{
	if (device->saver.covered < 0)
		return;
	close(device->saver.covered);
	unlink(with_suffix(device->settings.control, MIRROR_RECORD_SUFFIX)
		       .text);
}
