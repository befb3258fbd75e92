// SPDX-License-Identifier: MIT
/*
 * Before a suspend the kernel freezes all tasks, in no order. If the server is
 * first, a task that waits for it cannot freeze, and the suspend fails. "sleep
 * begin" therefore pauses the programs that could send requests, and lets the
 * disks fall idle while the server still runs.
 *
 *   zsramctl      returns when the guard reports that all is ready
 *    '- guard     stays until "sleep end"; waits only with a timeout
 *        |- tracer   holds the pause; the kernel kills it at the time limit
 *        '- worker   chooses whom to pause, and syncs
 *
 * Any file operation may turn out to wait for a paused process, so only the
 * worker does any. If it is late, the suspend goes ahead without it.
 */
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/pidfd.h>

#include "sleep.h"
#include "zsram/file.h"
#include "zsram/protect.h"
#include "zsram/thread.h"

/* Both count from before the first process is paused. */
#define PAUSE_LIMIT_SECONDS 20
#define WORKER_LIMIT_SECONDS 15

#define STOP_TIMEOUT_MS 5000
#define BRIEF_PAUSE_SECONDS 3
#define IDLE_MS 150
#define MAX_IDLE_TRIES 30
#define OTHER_HOOKS_TIMEOUT_MS 60000
#define POLL_MS 20
#define MAX_FREED_BYTES (32 * MIB)
#define STAT_STATE 3

static const struct attached *attached;
static struct tracer tracer;

static bool is_disk_user(pid_t pid)
{
	return role_of(pid) == ROLE_DISK_USER;
}

static bool is_suspender(pid_t pid)
{
	return role_of(pid) == ROLE_SUSPENDER;
}

static bool may_pause(pid_t pid)
{
	enum role role = role_of(pid);

	return role == ROLE_OTHER || role == ROLE_DISK_USER;
}

/*
 * Allocate some memory and free it, so that the suspend's own allocations do
 * not wake kswapd while the server is frozen. The steps until then take up to
 * 3 MiB of it, even on a small machine.
 */
static void free_some_memory(void)
{
	size_t bytes = MIN(machine_ram() / 32, MAX_FREED_BYTES);
	void *pages = mmap(NULL, bytes, PROT_READ | PROT_WRITE,
			   MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);

	if (pages != MAP_FAILED)
		munmap(pages, bytes);
}

/*
 * The kernel's freezer interrupts system calls, and some then write to user
 * memory, as poll() does. That page may be in swap. A brief pause interrupts
 * the same calls now, which swaps it in while the server can still answer.
 */
static void swap_in_suspenders(void)
{
	struct tracer brief;

	if (!tracer_start(&brief, BRIEF_PAUSE_SECONDS))
		return;
	pause_chosen(&brief, is_suspender, BRIEF_PAUSE_SECONDS * 1000);
	tracer_stop(&brief);
}

/*
 * Any program can need swap. For RAM disks it is enough to pause those that
 * have one open, unless requests still arrive after that.
 */
static void run_worker(void)
{
	if (!attached->has_swap) {
		pause_chosen(&tracer, is_disk_user, STOP_TIMEOUT_MS);
		sync();
		if (attached_stay_idle(attached, IDLE_MS))
			return;
	}
	pause_chosen(&tracer, may_pause, STOP_TIMEOUT_MS);
	if (attached->has_swap) {
		free_some_memory();
		swap_in_suspenders();
	}
	sync();
	for (int tries = 0; tries < MAX_IDLE_TRIES; tries++)
		if (attached_stay_idle(attached, IDLE_MS))
			return;
}

/* A worker that is stuck in sync() cannot be reaped, so it is only killed. */
static void wait_for_worker(pid_t worker)
{
	struct pollfd exited = { pidfd_open(worker, 0), POLLIN };

	if (poll(&exited, 1, WORKER_LIMIT_SECONDS * 1000) > 0) {
		wait_for_exit(worker);
	} else {
		kill(worker, SIGKILL);
		print_warning(
			"the disks did not fall idle in time, so the suspend may be slow or fail");
	}
	close(exited.fd);
}

/* Always succeeds, so that the caller still tries to suspend. */
static bool pause_programs(void)
{
	pid_t worker = -1;

	if (attached->has_swap)
		forbid_hibernation(); /* until the guard exits */
	if (ptrace_is_forbidden()) {
		print_warning(
			"ptrace is forbidden, so programs cannot be paused, and the suspend may fail");
		return true;
	}
	if (tracer_start(&tracer, PAUSE_LIMIT_SECONDS))
		worker = fork_dependent(tracer.socket);
	if (!worker) {
		run_worker();
		_exit(EXIT_SUCCESS);
	}
	if (worker < 0)
		print_error(
			"cannot pause programs, so the suspend may fail: %m");
	else
		wait_for_worker(worker);
	return true;
}

static void resume_programs(void)
{
	tracer_stop(&tracer);
}

static const struct guard suspend = { ".suspend", PAUSE_LIMIT_SECONDS,
				      pause_programs, resume_programs };

static bool is_running_sibling(int pid, void *unused)
{
	char text[1024];

	return pid != getpid() && process_parent(pid) == getppid() &&
	       *process_stat(pid, STAT_STATE, text, sizeof(text)) != 'Z';
}

/*
 * systemd runs all sleep hooks in parallel, as children of "(sd-exec...)". The
 * others may need any service, so they have to finish before one is paused.
 */
static void wait_for_other_hooks(void)
{
	char parent[32];

	read_text(parent, sizeof(parent), "/proc/%d/comm", getppid());
	for (int ms = 0; !strncmp(parent, "(sd-exec", strlen("(sd-exec")) &&
			 ms < OTHER_HOOKS_TIMEOUT_MS &&
			 each_number_in("/proc", is_running_sibling, NULL);
	     ms += POLL_MS)
		sleep_ms(POLL_MS);
}

static bool begin_suspend(void)
{
	attached = attached_find();
	if (!attached->count)
		return true;
	wait_for_other_hooks();
	/* Write most dirty data now, so that it does not use up the pause. */
	sync();
	roles_init(attached);
	return guard_start(&suspend);
}

enum status sleep_begin(bool hibernates)
{
	sleep_end(hibernates);
	return (hibernates ? guard_start(&hibernation) : begin_suspend()) ?
		       DONE :
		       FAILED;
}

void sleep_end(bool hibernates)
{
	guard_end(hibernates ? &hibernation : &suspend);
}
