// SPDX-License-Identifier: MIT
/* From the words of "up" to a plan that is checked as far as it can be. */
#include <stdlib.h>
#include <string.h>

#include "up.h"
#include "zsram/disks.h"
#include "zsram/file.h"
#include "zsram/proactive.h"

#define UBLK_TESTED_FROM 612
#define UBLK_TESTED_TO 703

#define INITIAL_PID_NAMESPACE 0xEFFFFFFC /* its inode */

void plan_add_word(struct plan *plan, const char *name, const char *value)
{
	char *word;

	if (plan->count + 1 < ARRAY_SIZE(plan->words) &&
	    asprintf(&word, "%s=%s", name, value) > 0)
		plan->words[plan->count++] = word;
}

static enum status add_setting(struct plan *plan, const char *name,
			       const char *value)
{
	struct error error;

	if (plan->count == MAX_SETTINGS)
		return usage_error("up", "too many settings");
	if (settings_set(&plan->settings, name, value, &error))
		return usage_error("up", "%s", error.text);
	plan_add_word(plan, name, value);
	return DONE;
}

/*
 * A word that starts as a number or has a bracket can only be meant as a size.
 */
static enum status add_bare(const struct up_words *given, struct plan *plan,
			    const char *word)
{
	if (strchr("0123456789.", word[strspn(word, " \t")]) ||
	    strchr(word, '('))
		return add_setting(plan, "size", word);
	if (given->name || *plan->settings.name)
		return unexpected("up", word);
	if (!strcmp(word, "mount") || !strcmp(word, "swap"))
		plan->option_as_name = word;
	return add_setting(plan, "name", word);
}

static enum status add_typed(const struct up_words *given, struct plan *plan,
			     const char *word)
{
	const char *equals = strchr(word, '=');
	char name[80];

	if (*word == '-')
		return unexpected("up", word);
	if (!equals)
		return add_bare(given, plan, word);
	snprintf(name, sizeof(name), "%.*s", (int)(equals - word), word);
	return add_setting(plan, name, equals + 1);
}

static enum status read_words(const struct up_words *given, struct plan *plan)
{
	const char *directory = NULL, *type = NULL;
	enum status status = DONE;
	char path[PATH_MAX] = "";

	for (char **word = given->words; !status && *word; word++) {
		bool is_open = !plan->use && !directory && !plan->is_service;

		if (is_open && !strcmp(*word, "--swap"))
			plan->use = USE_SWAP;
		else if (is_open && !strcmp(*word, "--service"))
			plan->is_service = true;
		else if (is_open && !strncmp(*word, "--mount=", 8))
			directory = *word + 8;
		else if (is_open && !strcmp(*word, "--mount") && word[1])
			directory = *++word;
		else if (!strcmp(*word, "--type") && word[1])
			type = *++word;
		else
			status = add_typed(given, plan, *word);
	}
	if (!status && type && !directory && !plan->is_service)
		status = usage_error("up", "--type goes with --mount");
	if (!status && directory) {
		plan->use = USE_MOUNT;
		if (*directory)
			absolute_path(path, sizeof(path), directory);
		status = add_setting(plan, "mount", path);
	}
	if (!status && type)
		status = add_setting(plan, "fs-type", type);
	if (!status && given->name)
		status = add_setting(plan, "name", given->name);
	if (!status && given->socket)
		status = add_setting(plan, "control", given->socket);
	return status;
}

static bool is_below(const char *file, const char *directory)
{
	char place[PATH_MAX], real[PATH_MAX];
	struct stat unused;

	return *file == '/' && stat_place(file, &unused, place) &&
	       realpath(place, real) && path_below(real, directory);
}

static void make_with_parents(const char *directory)
{
	struct path path = with_suffix(directory, "/");

	for (char *slash = path.text; (slash = strchr(slash + 1, '/'));) {
		*slash = '\0';
		mkdir(path.text, 0755);
		*slash = '/';
	}
}

static enum status check_directory(struct plan *plan)
{
	struct settings *settings = &plan->settings;
	char real[PATH_MAX];
	struct stat status;

	if (settings->mirror &&
	    clean_up_dead_around(realpath(settings->mount, real) ?:
					 settings->mount))
		return FAILED;
	if (plan->is_service)
		make_with_parents(settings->mount);
	if (!realpath(settings->mount, real) || stat(real, &status) < 0 ||
	    !S_ISDIR(status.st_mode))
		return print_error("%s is not a directory; make it first",
				   settings->mount);
	memcpy(settings->mount, real, sizeof(real));
	if (settings->mirror && is_on_dead_disk(&status))
		return print_error(
			"%s is on a disk whose server is gone; unmount that first",
			real);
	if (is_below(settings->state, real) ||
	    (settings->mirror && is_below(settings->backing, real)))
		return print_error(
			"the disk would cover its own state file or backing store: put that outside %s",
			real);
	return DONE;
}

static bool has_module(const char *name)
{
	char path[64];

	snprintf(path, sizeof(path), "/sys/module/%s", name);
	return access(path, F_OK) == 0 ||
	       !run_program(WORDS("modprobe", name), true);
}

static int check_ublk(bool must_be_tested, struct error *error)
{
	int version = kernel_version();

	if (must_be_tested &&
	    (version < UBLK_TESTED_FROM || version > UBLK_TESTED_TO))
		return fail(error, ENOTSUP,
			    "ublk is tested on Linux %d.%d to %d.%d",
			    UBLK_TESTED_FROM / 100, UBLK_TESTED_FROM % 100,
			    UBLK_TESTED_TO / 100, UBLK_TESTED_TO % 100);
	has_module("ublk_drv");
	return ublk_check(error);
}

static enum status choose_transport(struct plan *plan)
{
	unsigned int *transport = &plan->settings.transport;
	struct error error;

	if (*transport == TRANSPORT_UBLK && check_ublk(false, &error))
		return print_error("%s; transport=nbd does not", error.text);
	if (*transport == TRANSPORT_AUTO) {
		bool has_ublk = !check_ublk(true, &error);

		plan->may_fall_back = has_ublk;
		*transport = has_ublk ? TRANSPORT_UBLK : TRANSPORT_NBD;
		plan_add_word(plan, "transport", has_ublk ? "ublk" : "nbd");
		print_error("transport=auto takes %s%s",
			    has_ublk ? "ublk" : "NBD, as ",
			    has_ublk ? "" : error.text);
	}
	if (*transport == TRANSPORT_NBD && !has_module("nbd"))
		return print_error(
			"this kernel has no nbd module; plain 'zsramctl up' with nbdfuse needs none");
	return DONE;
}

/* The last of two words for one setting counts. */
enum status plan_fall_back(struct plan *plan)
{
	print_error("transport=auto takes NBD after all, as ublk has failed");
	plan->may_fall_back = false;
	plan->settings.transport = TRANSPORT_NBD;
	plan_add_word(plan, "transport", "nbd");
	return choose_transport(plan);
}

static bool names_waiting_device(const struct settings *settings)
{
	if (*settings->control)
		return can_resume(settings->control);
	return *settings->name &&
	       can_resume(run_path(settings->name, CONTROL_SUFFIX).text);
}

/*
 * When a container ends, all its processes are killed, and it then unmounts its
 * disks. A disk that waited for a standby would keep it from ending.
 */
static void choose_standby(struct plan *plan)
{
	struct stat pids;

	if (plan->use != USE_SERVE &&
	    (setting_is_given(&plan->settings, "standby") ||
	     stat("/proc/self/ns/pid", &pids) < 0 ||
	     pids.st_ino == INITIAL_PID_NAMESPACE))
		return;
	plan->settings.standby = false;
	if (plan->use != USE_SERVE)
		plan_add_word(plan, "standby", "off");
}

static enum status check_plan(struct plan *plan)
{
	struct settings *settings = &plan->settings;
	struct error error;

	plan->from_command = settings->given;
	if (settings_finish(settings, &error))
		return print_error("%s", error.text);
	plan->from_file = settings->given & ~plan->from_command;
	plan->resumes = names_waiting_device(settings);
	if (plan->resumes)
		return DONE;
	if (plan->is_service)
		plan->use = *settings->mount ? USE_MOUNT : USE_SWAP;
	settings_warn(settings, plan->use, print_warning);
	if (settings->reclaim && plan->use == USE_SWAP &&
	    proactive_check_machine(&error))
		print_error("warning: reclaim does nothing: %s", error.text);
	setenv(WARNED_VARIABLE, "1", true);
	if (plan->option_as_name && plan->use == USE_SERVE)
		print_error(
			"warning: '%s' only names the device; did you mean --%s?",
			plan->option_as_name, plan->option_as_name);
	if (plan->use == USE_MOUNT && check_directory(plan))
		return FAILED;
	if (settings_check_use(settings, plan->use, &error))
		return print_error("%s", error.text);
	if (plan->use == USE_SWAP && !setting_is_given(settings, "swap"))
		plan_add_word(plan, "swap", "on");
	if (plan->use == USE_SWAP && !setting_is_given(settings, "size"))
		plan_add_word(plan, "size", DEFAULT_SWAP_SIZE);
	choose_standby(plan);
	if (plan->use == USE_SERVE && settings->transport != TRANSPORT_UBLK)
		return DONE;
	if (geteuid())
		return print_error(
			"only root can attach a device; run this with sudo");
	if (settings->mirror)
		has_module(
			"nbd"); /* for its snapshots, over either transport */
	return choose_transport(plan);
}

enum status plan_make(const struct up_words *given, struct plan *plan)
{
	enum status status;

	plan->words[plan->count++] = "nbdkit";
	plan->words[plan->count++] = "--unix";
	plan->words[plan->count++] = plan->socket;
	plan->words[plan->count++] = plan->plugin;
	settings_init(&plan->settings);
	status = read_words(given, plan);
	plan->has_settings = plan->settings.given;
	if (!status)
		status = check_plan(plan);
	return status ? status : find_plugin(plan->plugin);
}
