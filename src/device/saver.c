// SPDX-License-Identifier: MIT
/*
 * Saving a device: on request, every save-every, and at the stop.
 *
 * The server never touches the file system on its own disk. Were it killed
 * meanwhile, that thread would wait for the dead ones, and keep the process
 * from ending. So zsramctl syncs the file system and writes a mirror back, and
 * the timer runs it for that.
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
		   const struct progress *progress, struct text *warnings,
		   struct error *error)
{
	uint64_t lost;
	int err;

	if (device->settings.swap == SWAP_ON || device->swap.in_use == YES ||
	    holds_swap_header(device->store))
		return fail(error, EMEDIUMTYPE,
			    "not saved to %s: the device is in use as swap",
			    path);
	err = state_save(device->store, path, progress, &lost, error);
	if (!err && lost)
		warn_of_lost(lost, warnings);
	return err;
}

static void record_save(struct device *device, const char *failure)
{
	struct saver *saver = &device->saver;

	lock(&device->lock);
	error_format(&saver->failure, "%s", failure);
	if (!*failure)
		saver->saved_at = time(NULL);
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

/* A request sets `changed` when it is done, so none falls between two saves. */
static int update_state_file(struct device *device,
			     const struct progress *progress,
			     struct text *warnings, struct error *error)
{
	struct saver *saver = &device->saver;
	int err = 0;

	lock(&saver->lock);
	if (atomic_exchange(&saver->changed, false) ||
	    !state_file_is_as_left(device))
		err = save_to(device, device->settings.state, progress,
			      warnings, error);
	if (err)
		saver->changed = true;
	else
		stat(device->settings.state, &saver->file);
	if (err != -ECANCELED)
		record_save(device, err ? error->text : "");
	unlock(&saver->lock);
	return err;
}

int device_save(struct device *device, const char *path,
		const struct progress *progress, struct text *warnings,
		struct error *error)
{
	const struct settings *settings = &device->settings;

	if (path && strcmp(path, settings->state) != 0)
		return save_to(device, path, progress, warnings, error);
	if (!*settings->state)
		return fail(
			error, EINVAL, "%s",
			settings->mirror ?
				"a mirror is written back by 'zsramctl save'" :
				"the device has no state file and no mirror: name a FILE");
	if (path)
		device_note_change(device);
	return update_state_file(device, progress, warnings, error);
}

int saver_save_last(struct device *device, const struct progress *progress,
		    struct text *warnings, struct error *error)
{
	int err = *device->settings.state ?
			  update_state_file(device, progress, warnings, error) :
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
	if (!device->saver.is_loaded)
		return fail(
			error, EINVAL,
			"the device is no mirror that 'zsramctl up' has filled");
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
		device->saver.is_loaded = true;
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

static int run_zsramctl(struct device *device, struct error *error)
{
	const int fds[] = { NO_FD, NO_FD, NO_FD };
	struct thread *timer = &device->saver.timer;
	pid_t pid =
		spawn(device->saver.zsramctl,
		      WORDS("zsramctl", "-S", device->settings.control, "save"),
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

	/* With the status 1, its failure is on record already. */
	return status > 1 ? fail(error, EIO,
				 "zsramctl save ended with status %d", status) :
			    0;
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
	    (*device->settings.state || device->saver.is_loaded)) {
		err = run_zsramctl(device, &error);
		if (err)
			record_save(device, error.text);
	} else if (*device->settings.state) {
		err = update_state_file(device, &progress, NULL, &error);
	}
	if (err && is_running(progress.arg, 0, 0) && log_allows(&limit, 1))
		log_warning("%s", error.text);
}

static void *run_timer(void *arg)
{
	struct device *device = arg;
	uint64_t last = monotonic_ns();
	int pause;

	protect_background(false);
	do {
		uint64_t seconds, left;

		lock(&device->lock);
		seconds = device->settings.save_every;
		unlock(&device->lock);
		left = minus(last + MAX(seconds, 1) * NS_PER_SECOND,
			     monotonic_ns());
		pause = seconds == NEVER ?
				-1 :
				(int)MIN(DIV_ROUND_UP(left, NS_PER_MS),
					 INT32_MAX);
		if (!pause) {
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
		saver->saved_at = saver->file.st_mtime;
	find_zsramctl(saver->zsramctl);
	if (!settings->mirror)
		return 0;

	/* Once the disk is mounted, only this descriptor leads under it. */
	saver->covered =
		open(settings->mount, O_PATH | O_DIRECTORY | O_CLOEXEC);
	return saver->covered < 0 ? fail(error, errno, "cannot mirror %s: %m",
					 settings->mount) :
				    0;
}

int saver_start(struct device *device)
{
	if (!*device->settings.state && !device->settings.mirror)
		return 0;
	return thread_start(&device->saver.timer, "zsram-timer", run_timer,
			    device);
}
