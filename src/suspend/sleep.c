// SPDX-License-Identifier: MIT
/*
 * Before a suspend the kernel freezes all tasks, in no order. If the server is
 * first, a task that waits for it cannot freeze, and the suspend fails. So
 * "sleep begin" pauses the other programs while the server still runs.
 */
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "sleep.h"
#include "zsram/client.h"
#include "zsram/disks.h"
#include "zsram/file.h"
#include "zsram/protect.h"
#include "zsram/thread.h"

#define STAT_STATE 3
#define MOST_ANCESTORS 64
#define QUIET_MS 150
#define MOST_QUIET_TRIES 30
#define OTHER_HOOKS_MS 60000
#define POLL_MS 20
#define MOST_HEADROOM (32 * MIB)

static struct {
	pid_t ancestors[MOST_ANCESTORS]; /* the caller first */
	size_t count;
	bool has_swap;
} machine;

static bool is_fuse(int fd, void *pid)
{
	char link[64], target[16] = "";

	snprintf(link, sizeof(link), "/proc/%d/fd/%d", *(pid_t *)pid, fd);
	return readlink(link, target, sizeof(target) - 1) > 0 &&
	       !strcmp(target, "/dev/fuse");
}

/*
 * Others may have to wait for it, as may the kernel's sync before the suspend.
 */
static bool serves_storage(pid_t pid)
{
	char text[64];

	read_text(text, sizeof(text), "/proc/%d/comm", pid);
	if (!strcmp(text, "nbdkit") || !strcmp(text, "qemu-nbd") ||
	    !strcmp(text, "nbd-server") || !strcmp(text, "zsram-sleep"))
		return true;
	snprintf(text, sizeof(text), "/proc/%d/fd", pid);
	return each_number_in(text, is_fuse, &pid);
}

/* After its hooks, systemd-sleep asks systemd-homed to lock, over D-Bus. */
static bool serves_caller(pid_t pid, void *unused)
{
	char name[32];

	for (size_t i = 0; i < machine.count; i++)
		if (machine.ancestors[i] == pid)
			return true;
	read_text(name, sizeof(name), "/proc/%d/comm", pid);
	return !strncmp(name, "dbus-", strlen("dbus-")) ||
	       !strcmp(name, "systemd-homed");
}

static bool may_pause(pid_t pid, void *unused)
{
	return !serves_caller(pid, NULL) && !serves_storage(pid);
}

/* The requests so far of all attached devices, and 1; or 0 if there is none. */
static uint64_t count_requests(void)
{
	const struct sockets *sockets = find_sockets(NULL, NULL);
	static struct report report;
	struct error unused;
	uint64_t sum = 0;

	for (size_t i = 0; i < sockets->count; i++) {
		if (report_fetch(sockets->paths[i], &report, &unused) ||
		    !*report.block_device)
			continue;
		sum += 1 + report.c.reads + report.c.writes;
		machine.has_swap |=
			disk_holds_swap(disk_name(report.block_device), NULL) ==
			YES;
	}
	return sum;
}

/* Free a little, so that nothing wakes kswapd while the server is frozen. */
static void make_headroom(void)
{
	size_t bytes = MIN(machine_ram() / 64, MOST_HEADROOM);
	void *pages = mmap(NULL, bytes, PROT_READ | PROT_WRITE,
			   MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);

	if (pages != MAP_FAILED)
		munmap(pages, bytes);
}

static void wait_for_quiet(void)
{
	uint64_t before = 0, now;

	for (int tries = 0;
	     tries < MOST_QUIET_TRIES && (now = count_requests()) != before;
	     tries++) {
		before = now;
		sleep_ms(QUIET_MS);
	}
}

/*
 * Those that serve the caller run on. A task that the freezer wakes may
 * write to its stack, as poll() does, so a short pause now brings that page in.
 */
static void wake_unpaused(void)
{
	pid_t child = fork();

	if (!child) {
		pause_processes(serves_caller, NULL);
		_exit(EXIT_SUCCESS);
	}
	if (child > 0)
		wait_for_exit(child);
}

static enum status pause_others(void)
{
	sync();
	if (ptrace_is_forbidden())
		return print_error(
			"ptrace is forbidden, so programs cannot be paused, and the suspend may fail");
	pause_processes(may_pause, NULL);
	if (machine.has_swap) {
		forbid_hibernation();
		make_headroom();
		wake_unpaused();
	}
	sync();
	wait_for_quiet();
	return DONE;
}

static const struct guard suspend = { ".suspend", 20, pause_others };

static bool is_running_sibling(int pid, void *unused)
{
	char text[1024];

	return pid != getpid() && parent_of(pid) == getppid() &&
	       *process_stat(pid, STAT_STATE, text, sizeof(text)) != 'Z';
}

/* systemd runs its hooks at once, and the others may need any service. */
static void wait_for_other_hooks(void)
{
	char parent[32];

	read_text(parent, sizeof(parent), "/proc/%d/comm", getppid());
	for (int ms = 0; !strncmp(parent, "(sd-exec", strlen("(sd-exec")) &&
			 ms < OTHER_HOOKS_MS &&
			 each_number_in("/proc", is_running_sibling, NULL);
	     ms += POLL_MS)
		sleep_ms(POLL_MS);
}

static enum status begin_suspend(void)
{
	if (!count_requests())
		return DONE;
	wait_for_other_hooks();
	for (pid_t pid = getpid(); pid && machine.count < MOST_ANCESTORS;
	     pid = parent_of(pid))
		machine.ancestors[machine.count++] = pid;
	return guard_start(&suspend);
}

enum status sleep_begin(bool hibernates)
{
	sleep_end(hibernates);
	return hibernates ? guard_start(&hibernation) : begin_suspend();
}

void sleep_end(bool hibernates)
{
	guard_end(hibernates ? &hibernation : &suspend);
}
