// SPDX-License-Identifier: MIT
/* Saving a device with all that its file system has yet to write. */
#include <string.h>

#include "zsram/file.h"
#include "zsramctl.h"

bool is_mirror(const char *control)
{
	char value[PATH_MAX];

	return !ask_setting(control, "mirror", value) && !strcmp(value, "on");
}

/* What did reach the device is worth saving, even if the sync fails. */
enum status save_device(const char *control, const char *device,
			const char *file)
{
	char state[PATH_MAX], unused[16];
	enum status synced = DONE;
	struct text reply = TEXT(unused);
	struct error error;
	int err;

	if (!file && is_mirror(control))
		return mirror_write_back(control, device);
	if (*device && !is_swapped_on(device))
		synced = sync_file_system(device);
	err = ask(control, WORDS("save", file), &reply, &error);

	/* A server of the first release needs the file's name. */
	if (err == -EBADRQC && !file && !ask_setting(control, "state", state) &&
	    *state)
		err = ask(control, WORDS("save", state), &reply, &error);
	return err ? print_error("%s", error.text) : synced;
}

enum status save_command(const struct invocation *call)
{
	static struct report report;
	char file[PATH_MAX];
	enum status status;
	const char *control;

	if (call->argc > 2)
		return unexpected(call, call->argv[2]);
	if (call->argc > 1 && absolute_path(file, sizeof(file), call->argv[1]))
		return print_error("the path is too long");
	status = report_of_one(call, &control, &report);
	return status ? status :
			save_device(control, report.block_device,
				    call->argc > 1 ? file : NULL);
}
