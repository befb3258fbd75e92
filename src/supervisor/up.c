// SPDX-License-Identifier: MIT
/*
 * Starting a device and putting it to use. A failed step undoes the others.
 *
 * A child does the steps, in a session and a cgroup of its own, and stays on as
 * the device's supervisor. So it finishes whatever becomes of the terminal, and
 * if it is the one that is killed, its parent undoes what it had done.
 */
#include "up.h"

#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/prctl.h>

#include "zsram/disks.h"
#include "zsram/file.h"
#include "zsram/fsreserve.h"
#include "zsram/nbd.h"
#include "zsram/service.h"
#include "zsram/thread.h"

#define PROOF_TIMEOUT_MS 20000
#define POLL_MS 10

/*
 * The lock lasts until the server is up, so that concurrent runs pick two
 * names.
 */
static enum status choose_name(struct plan *plan)
{
	struct settings *settings = &plan->settings;
	char directory[PATH_MAX];
	struct error error;

	if (make_run_directory(directory, &error))
		return print_error("%s", error.text);
	plan->lock = open(run_path(".up", "").text,
			  O_CREAT | O_RDONLY | O_CLOEXEC, 0600);
	flock(plan->lock, LOCK_EX);
	if (!*settings->name)
		find_free_name(settings->name, sizeof(settings->name));
	plan_add_word(plan, "name", settings->name);
	memcpy(plan->socket, run_path(settings->name, NBD_SUFFIX).text,
	       sizeof(plan->socket));
	if (!*settings->control)
		memcpy(settings->control,
		       run_path(settings->name, CONTROL_SUFFIX).text,
		       sizeof(settings->control));
	plan->is_running = name_is_taken(settings->name);
	if (plan->is_running && !(plan->is_service && is_notifying()))
		return print_error("a device named '%s' is running already",
				   plan->settings.name);
	return is_dead(plan->settings.control) ?
		       clean_up_dead(plan->settings.control) :
		       DONE;
}

static enum status start_server(struct plan *plan)
{
	const int fds[] = { NO_FD, NO_FD, STDERR_FILENO };
	struct error error;
	enum status status;

	/* See protect_from_final_kill(). */
	if (plan->use != USE_SERVE)
		plan->words[0] = "@/nbdkit";
	unlink(plan->socket);
	status = run_with_fds("nbdkit", plan->words, fds, ARRAY_SIZE(fds)) ?
			 print_error("nbdkit failed") :
			 DONE;
	if (!status &&
	    report_fetch(plan->settings.control, &plan->report, &error))
		status = print_error(
			"the server did not start; the system log says why");
	if (status)
		unlink(plan->socket);
	else
		chmod(plan->socket, 0600);
	flock(plan->lock, LOCK_UN);
	return status;
}

/*
 * The server names its disk only once it has proved that the disk is its own.
 */
static enum status wait_for_proof(struct plan *plan)
{
	struct error error;

	for (int ms = 0; ms < PROOF_TIMEOUT_MS; ms += POLL_MS) {
		if (report_fetch(plan->settings.control, &plan->report, &error))
			return print_error("%s", error.text);
		if (*plan->report.block_device ||
		    !(*plan->device || plan->report.c.clients))
			break;
		sleep_ms(POLL_MS);
	}
	if (*plan->device &&
	    strcmp(plan->report.block_device, plan->device) != 0)
		return print_error("%s does not lead to the server",
				   plan->device);
	snprintf(plan->device, sizeof(plan->device), "%s",
		 plan->report.block_device);
	return DONE;
}

static enum status attach(struct plan *plan)
{
	struct error error;

	if (plan->settings.transport == TRANSPORT_NBD &&
	    nbd_attach(plan->socket, plan->device, &error))
		return print_error("%s", error.text);
	if (wait_for_proof(plan))
		return FAILED;
	if (!*plan->device)
		return print_error("the server has not found its ublk disk");
	disk_tune_queue(disk_name(plan->device), plan->use == USE_SWAP);
	limit_dirty_pages(plan->device, 0);
	return DONE;
}

static enum status make_swap(const struct plan *plan)
{
	if (run_program(WORDS("mkswap", plan->device), false))
		return FAILED;
	return swap_on(plan->device, (int)plan->settings.swap_priority);
}

static enum status make_disk(const struct plan *plan)
{
	struct mount mount;

	if (mount_disk(plan) ||
	    reserve_start(plan->settings.control, plan->device))
		return FAILED;
	if (find_mount(plan->device, &mount) && !can_reserve(mount.type))
		print_error(
			"warning: only ext4 and XFS are kept from overfilling; %s gets I/O errors if mem-limit or the machine's memory runs out",
			mount.type);
	return DONE;
}

static void undo(struct plan *plan)
{
	const char *control = plan->settings.control;

	if (is_dead(control))
		clean_up_dead(control);
	else if (socket_is_live(control) &&
		 (*plan->device || !wait_for_proof(plan)))
		take_down(control, plan->device, false);
	else if (*plan->device)
		detach_disk(plan->device);
	remove_stale_socket(plan->socket);
}

static enum status put_to_use(struct plan *plan)
{
	bool has_failed;

	if (start_server(plan))
		return FAILED;
	has_failed =
		attach(plan) || watch_setup(plan) ||
		(plan->use == USE_SWAP ? make_swap(plan) : make_disk(plan));
	thread_stop(&plan->setup_watch);
	if (has_failed) {
		undo(plan);
		return FAILED;
	}
	printf("%s: %s on %s, %s %s\n", plan->settings.name,
	       SIZE(plan->report.c.disksize), plan->device,
	       plan->use == USE_SWAP ? "in use as" : "mounted at",
	       plan->use == USE_SWAP ? "swap" :
				       shown(plan->settings.mount).text);
	fflush(stdout);
	return DONE;
}

/* A stop that found the disk busy has left its server running. */
static enum status take_over(struct plan *plan)
{
	flock(plan->lock, LOCK_UN);
	if (wait_for_proof(plan))
		return FAILED;
	if (!*plan->device)
		return print_error("a device named '%s' is running already",
				   plan->settings.name);
	print_error(
		"%s is still running, and keeps the settings that it was started with",
		plan->settings.name);
	return DONE;
}

static enum status run_as_service(struct plan *plan)
{
	prctl(PR_SET_NAME, SUPERVISOR_NAME);
	if (plan->is_running ? take_over(plan) : put_to_use(plan))
		return FAILED;
	notify_ready();
	return supervise(plan);
}

static enum status run_as_child(struct plan *plan, int to_parent)
{
	enum status status;

	setsid();
	prctl(PR_SET_NAME, SUPERVISOR_NAME);
	leave_session(&plan->settings, true);
	status = put_to_use(plan);
	leave_terminal();
	if (write(to_parent, &status, sizeof(status)) < 0)
		print_error(
			"'zsramctl up' was killed, and %s came up without it",
			plan->settings.name);
	close(to_parent);
	if (!status)
		status = supervise(plan);
	cgroup_remove_own();
	return status;
}

static enum status run_in_child(struct plan *plan)
{
	enum status status;
	int pipe_fds[2];
	pid_t child = pipe2(pipe_fds, O_CLOEXEC) < 0 ? -1 : fork();

	if (child < 0)
		return print_error("cannot start a process: %m");
	close(pipe_fds[child ? 1 : 0]);
	if (!child)
		_exit(run_as_child(plan, pipe_fds[1]));
	if (read(pipe_fds[0], &status, sizeof(status)) == sizeof(status))
		return status;
	print_error("the setup was killed, and is undone");
	undo(plan);
	return FAILED;
}

enum status bring_up(const struct up_words *given)
{
	static struct plan plan;
	enum status status = plan_make(given, &plan);
	sigset_t interrupts;

	if (!status)
		status = choose_name(&plan);
	if (status)
		return status;

	/* These would leave the work half done. */
	stop_signals(&interrupts);
	sigaddset(&interrupts, SIGPIPE);
	sigprocmask(SIG_BLOCK, &interrupts, NULL);
	if (plan.use != USE_SERVE)
		return plan.is_service && is_notifying() ?
			       run_as_service(&plan) :
			       run_in_child(&plan);
	status = start_server(&plan);
	if (status)
		return status;
	if (plan.settings.transport != TRANSPORT_UBLK)
		printf("%s\n", plan.report.uri);
	else if (!(status = attach(&plan)))
		printf("%s\n", plan.device);
	return status;
}
