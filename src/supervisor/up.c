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
#include <sys/pidfd.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include "zsram/disks.h"
#include "zsram/file.h"
#include "zsram/fsreserve.h"
#include "zsram/nbd.h"
#include "zsram/protect.h"
#include "zsram/service.h"
#include "zsram/thread.h"

#define PROOF_TIMEOUT_MS 20000
#define POLL_MS 10

/* As after "swapoff -a". */
static bool has_unused_swap(const char *control, struct report *report)
{
	struct error unused;

	return !report_fetch(control, report, &unused) &&
	       is_unused_swap(report->block_device);
}

/*
 * "up --swap" with no other word asks for any swap, so an unused one will do.
 */
static void take_name_of_unused_swap(struct plan *plan)
{
	const struct sockets *live = find_sockets(NULL, NULL);

	for (size_t i = 0; !*plan->settings.name && i < live->count; i++)
		if (has_unused_swap(live->paths[i], &plan->report))
			snprintf(plan->settings.name,
				 sizeof(plan->settings.name), "%s",
				 plan->report.name);
}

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
	if (plan->use == USE_SWAP && !plan->has_settings)
		take_name_of_unused_swap(plan);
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
	return !plan->resumes && is_dead(settings->control) ?
		       clean_up_dead(settings->control) :
		       DONE;
}

/*
 * A server with a standby must not fork: it holds its role by a lock, and the
 * segment by a mapping. Returns once it has started its threads, or has ended.
 */
static enum status run_in_foreground(struct plan *plan, const int *fds,
				     size_t fd_count)
{
	const char *const *first = WORDS(SPARED_NBDKIT, IN_FOREGROUND);
	const char *words[ARRAY_SIZE(plan->words) + 4] = { 0 };
	struct takeover_record *record;
	size_t count = 0;
	pid_t pid;

	if (socket_is_live(plan->settings.control))
		return print_error("a running server has the control socket %s",
				   plan->settings.control);
	if (record_create(plan->settings.control, &plan->takeover))
		return FAILED;
	record = plan->takeover.record;
	memcpy(record->socket, plan->socket, sizeof(record->socket));
	record_programs(record, plan->plugin);
	list_names(plan->from_command, record->from_command);
	list_names(plan->from_file, record->from_file);

	while (*first)
		words[count++] = *first++;
	for (size_t i = 1; i < plan->count; i++)
		words[count++] = plan->words[i];
	words[count] = ROLE_PARAMETER "=server";
	pid = start_with_fds("nbdkit", words, fds, fd_count);
	while (pid > 0 && !record->is_serving &&
	       !wait_for_end(pid, -1, POLL_MS))
		;
	if (record->is_serving)
		return DONE;
	record_remove(plan->settings.control);

	/* The server stores its settings where nbdkit would have forked. */
	return *takeover_settings(&plan->takeover) ?
		       DONE :
		       print_error("nbdkit failed");
}

/* nbdkit exits once it has forked, and the server then makes a ublk disk. */
static enum status run_in_background(struct plan *plan, const int *fds,
				     size_t fd_count)
{
	if (plan->use != USE_SERVE)
		plan->words[0] = SPARED_NBDKIT;
	return run_with_fds("nbdkit", plan->words, fds, fd_count) ?
		       print_error("nbdkit failed") :
		       DONE;
}

static enum status run_nbdkit(struct plan *plan)
{
	const int fds[] = { NO_FD, NO_FD, STDERR_FILENO };
	struct error error;

	unlink(plan->socket);
	if (plan->settings.standby ?
		    run_in_foreground(plan, fds, ARRAY_SIZE(fds)) :
		    run_in_background(plan, fds, ARRAY_SIZE(fds)))
		return FAILED;
	if (!report_fetch(plan->settings.control, &plan->report, &error))
		return DONE;
	if (plan->may_fall_back)
		return plan_fall_back(plan) ?: run_nbdkit(plan);
	return print_error("the server did not start; the system log says why");
}

static enum status start_server(struct plan *plan)
{
	enum status status = run_nbdkit(plan);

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

static enum status attach_over_nbd(struct plan *plan)
{
	struct error error;
	char unused[16];

	if (nbd_attach(plan->socket, plan->device, &error))
		return print_error("%s", error.text);
	return ask_line(plan->settings.control,
			WORDS("attached", disk_name(plan->device)), unused,
			sizeof(unused));
}

static enum status attach(struct plan *plan)
{
	if (plan->use != USE_SERVE)
		announce_supervisor(plan);
	if ((plan->settings.transport == TRANSPORT_NBD &&
	     attach_over_nbd(plan)) ||
	    wait_for_proof(plan))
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

	if (mount_disk(plan) || start_reserve(plan))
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

	if (plan->takeover.record && plan->takeover.fd_store >= 0) {
		close(plan->takeover.fd_store);
		plan->takeover.fd_store = -1;
	}
	if (is_dead(control))
		clean_up_dead(control);
	else if (socket_is_live(control) &&
		 (*plan->device || !wait_for_proof(plan)))
		take_down(control, plan->device, false);
	else if (*plan->device)
		detach_disk(plan->device);
	remove_stale_socket(plan->socket);
}

static void print_outcome(const struct plan *plan)
{
	printf("%s: %s on %s, %s %s\n", plan->settings.name,
	       SIZE(plan->report.c.disksize), plan->device,
	       plan->use == USE_SWAP ? "in use as" : "mounted at",
	       plan->use == USE_SWAP ? "swap" :
				       shown(plan->settings.mount).text);
	fflush(stdout);
}

static enum status make_swap_or_disk(struct plan *plan)
{
	struct death_watch watch = { plan->settings.control,
				     pidfd_open((pid_t)plan->report.c.pid, 0) };
	enum status status = death_watch_start(&watch);

	if (!status)
		status = plan->use == USE_SWAP ? make_swap(plan) :
						 make_disk(plan);
	thread_stop(&watch.thread);
	if (watch.ended >= 0)
		close(watch.ended);
	return status;
}

static enum status put_to_use(struct plan *plan)
{
	if (start_server(plan))
		return FAILED;
	if (attach(plan) || make_swap_or_disk(plan) ||
	    (plan->settings.standby && provide_standby(plan))) {
		undo(plan);
		return FAILED;
	}
	print_outcome(plan);
	return DONE;
}

static enum status swap_on_again(struct plan *plan)
{
	uint64_t priority = plan->settings.swap_priority;
	char value[PATH_MAX];
	struct error unused;

	if (!setting_is_given(&plan->settings, "swap-priority") &&
	    !ask_setting(plan->settings.control, "swap-priority", value,
			 &unused))
		parse_number(value, &priority);
	if (swap_on(plan->device, (int)priority))
		return FAILED;
	print_outcome(plan);
	return DONE;
}

/*
 * The name is taken. That is an error, but for swap that was turned off, and
 * for a unit whose last stop found the disk busy and left its server running.
 */
static enum status use_running(struct plan *plan, bool is_main)
{
	bool is_off = plan->use == USE_SWAP &&
		      has_unused_swap(plan->settings.control, &plan->report);

	flock(plan->lock, LOCK_UN);
	if ((is_off || is_main) && wait_for_proof(plan))
		return FAILED;
	if (!*plan->device)
		return print_error("a device named '%s' is running already",
				   plan->settings.name);
	if (plan->has_settings)
		print_error(
			"%s is still running, and keeps the settings that it was started with",
			plan->settings.name);
	return is_off ? swap_on_again(plan) : DONE;
}

static enum status resume(struct plan *plan)
{
	flock(plan->lock, LOCK_UN);
	if (adopt_device(plan))
		return FAILED;
	print_error(
		"every process of %s was dead; it is resumed, with its data and its old settings",
		plan->settings.name);
	return DONE;
}

static enum status start_or_resume(struct plan *plan)
{
	return plan->resumes ? resume(plan) : put_to_use(plan);
}

static enum status take_over_running(struct plan *plan)
{
	if (use_running(plan, true))
		return FAILED;
	return has_takeover_record(plan->settings.control) ?
		       adopt_device(plan) :
		       DONE;
}

static enum status run_as_service(struct plan *plan)
{
	prctl(PR_SET_NAME, SUPERVISOR_NAME);
	if (plan->is_running ? take_over_running(plan) : start_or_resume(plan))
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
	status = start_or_resume(plan);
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
	if (plan->resumes)
		return print_error("the new supervisor was killed");
	print_error("the setup was killed, and is undone");
	undo(plan);
	return FAILED;
}

/*
 * What stays on must not hold its caller's locks and pipes. A descriptor that a
 * setting names, as in config=/dev/fd/3, is kept for the server.
 */
static bool close_if_inherited(int fd, void *words)
{
	char ending[32];
	int length = snprintf(ending, sizeof(ending), "/fd/%d", fd);

	for (char **word = words; *word; word++)
		if (!strcmp(*word + minus(strlen(*word), length), ending))
			return false;
	if (fd > STDERR_FILENO && !(fcntl(fd, F_GETFD) & FD_CLOEXEC))
		close(fd);
	return false;
}

/* These would leave the work half done. */
static void block_interrupts(void)
{
	sigset_t interrupts;

	stop_signals(&interrupts);
	sigaddset(&interrupts, SIGPIPE);
	sigprocmask(SIG_BLOCK, &interrupts, NULL);
}

void begin_uninterrupted(void)
{
	each_number_in("/proc/self/fd", close_if_inherited, (char *[]){ NULL });
	block_interrupts();
}

enum status resume_device(const char *control)
{
	static struct plan plan = { .resumes = true, .lock = -1 };

	begin_uninterrupted();
	snprintf(plan.settings.control, PATH_MAX, "%s", control);
	return run_in_child(&plan);
}

enum status succeed_supervisor(const char *control, bool is_service)
{
	static struct plan plan;
	enum status status;

	prctl(PR_SET_NAME, SUPERVISOR_NAME);
	protect_children(false);
	block_interrupts();

	/* After a reload, the old server and standby may be our children. */
	while (waitpid(-1, NULL, WNOHANG) > 0)
		;
	if (!is_service)
		print_to_syslog();
	plan.is_service = is_service;
	snprintf(plan.settings.control, PATH_MAX, "%s", control);
	status = adopt_device(&plan) ?: supervise(&plan);
	cgroup_remove_own();
	return status;
}

enum status bring_up(const struct up_words *given)
{
	static struct plan plan;
	enum status status;

	each_number_in("/proc/self/fd", close_if_inherited, given->words);
	status = plan_make(given, &plan);
	if (!status)
		status = choose_name(&plan);
	if (status)
		return status;
	block_interrupts();
	if (plan.is_service && is_notifying())
		return run_as_service(&plan);
	if (plan.is_running)
		return use_running(&plan, false);
	if (plan.use != USE_SERVE || plan.resumes)
		return run_in_child(&plan);
	status = start_server(&plan);
	if (status)
		return status;
	if (plan.settings.transport != TRANSPORT_UBLK)
		printf("%s\n", plan.report.uri);
	else if (!(status = attach(&plan)))
		printf("%s\n", plan.device);
	return status;
}
