// SPDX-License-Identifier: MIT
/* Saving a device with all that its file system has yet to write. */
#include <fcntl.h>
#include <string.h>
#include <sys/file.h>

#include "supervisor.h"
#include "zsram/disks.h"
#include "zsram/file.h"

/* Older servers lack "update", and the first needs the file's name too. */
static int update_state_file(const char *control, bool is_timed,
			     const char *sync_failure, struct error *error)
{
	char state[PATH_MAX], unused[16];
	struct text reply = TEXT(unused);
	int err =
		ask(control,
		    WORDS("update", is_timed ? "timed" : "asked", sync_failure),
		    &reply, error);

	if (err == -EBADRQC)
		err = ask(control, WORDS("save"), &reply, error);
	if (err == -EBADRQC && !ask_setting(control, "state", state, error))
		err = *state ?
			      ask(control, WORDS("save", state), &reply,
				  error) :
			      fail(error, EINVAL,
				   "the device has no state file: name a FILE");
	return err;
}

/* What did reach the device is worth saving, even if the sync fails. */
enum status save_device(const char *control, const char *device,
			const char *file, bool is_timed)
{
	char mirror[PATH_MAX], unused[16];
	struct text reply = TEXT(unused);
	struct error error, sync_error;
	enum status synced = DONE;
	int err = ask_setting(control, "mirror", mirror, &error);

	if (err)
		return print_error("%s", error.text);
	if (!file && !strcmp(mirror, "on"))
		return write_back_disk(control, device, false);
	if (*device && !is_swapped_on(device))
		synced = status_of(sync_file_system(device, &sync_error),
				   &sync_error);
	err = file ? ask(control, WORDS("save", file), &reply, &error) :
		     update_state_file(control, is_timed,
				       synced ? sync_error.text : NULL, &error);
	return err ? print_error("%s", error.text) : synced;
}

int open_disk_record(const char *control)
{
	return open(with_suffix(control, DISK_RECORD_SUFFIX).text,
		    O_RDONLY | O_CLOEXEC);
}

/* A save holds the file system, which would make a stop find it busy. */
enum status save_unless_stopping(const char *control, const char *device,
				 const char *file, bool is_timed)
{
	int lock = open_disk_record(control);
	enum status status = DONE;

	if (lock < 0 || flock(lock, LOCK_SH | (is_timed ? LOCK_NB : 0)) == 0)
		status = save_device(control, device, file, is_timed);
	else if (!is_timed)
		status = print_error("cannot wait for a stop to end: %m");
	if (lock >= 0)
		close(lock);
	return status;
}
