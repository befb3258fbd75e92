// SPDX-License-Identifier: MIT
/*
 * Telling which processes a suspend waits for, mostly by what they have open.
 * If one is missed and gets paused, the suspend stalls until the pause's time
 * limit, and then goes ahead.
 */
#include <fcntl.h>
#include <linux/vt.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/pidfd.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "sleep.h"
#include "zsram/address.h"
#include "zsram/file.h"
#include "zsram/process.h"
#include "zsram/takeover.h"
#include "zsram/text.h"

#define STAT_PARENT 4
#define STAT_FLAGS 9
#define PF_KTHREAD 0x200000
#define MAX_PIDS 512

struct pids {
	size_t count;
	pid_t pids[MAX_PIDS];
};

static struct {
	const struct attached *attached;
	pid_t command;		 /* "zsramctl sleep begin" itself */
	struct pids ancestors;	 /* of that command */
	struct pids servers;	 /* zsram's own */
	struct pids nbd_clients; /* that connected to other NBD servers */
	char console[32];	 /* see find_console() */
} machine;

struct process {
	pid_t pid;
	enum role role;
};

static void pids_add(struct pids *set, pid_t pid)
{
	if (set->count < MAX_PIDS)
		set->pids[set->count++] = pid;
}

static bool pids_have(const struct pids *set, pid_t pid)
{
	for (size_t i = 0; i < set->count; i++)
		if (set->pids[i] == pid)
			return true;
	return false;
}

static uint64_t stat_number(pid_t pid, int field)
{
	char text[1024];

	return strtoull(process_stat(pid, field, text, sizeof(text)), NULL, 10);
}

pid_t process_parent(pid_t pid)
{
	return (pid_t)stat_number(pid, STAT_PARENT);
}

/* Notes the process that attached an NBD disk, unless the disk is zsram's. */
static bool note_nbd_client(const char *name, void *unused)
{
	for (size_t i = 0; i < machine.attached->count; i++)
		if (!strcmp(name, machine.attached->disks[i].name))
			return false;
	pids_add(&machine.nbd_clients, (pid_t)disk_owner(name));
	return false;
}

/*
 * With some graphics drivers, a suspend first switches to another virtual
 * console. If the active one is in VT_PROCESS mode, the kernel waits for its
 * owner to agree: logind, seatd or an X server. Note its path in that case.
 */
static void find_console(void)
{
	int fd = open("/dev/tty0", O_RDONLY | O_NOCTTY | O_CLOEXEC);
	struct vt_mode mode;
	char name[16];

	if (fd < 0)
		return;
	if (ioctl(fd, VT_GETMODE, &mode) == 0 && mode.mode == VT_PROCESS &&
	    !read_text(name, sizeof(name), "/sys/class/tty/tty0/active"))
		snprintf(machine.console, sizeof(machine.console), "/dev/%s",
			 name);
	close(fd);
}

void roles_init(const struct attached *attached)
{
	machine.attached = attached;
	machine.command = getpid();
	for (pid_t pid = getppid(); pid; pid = process_parent(pid))
		pids_add(&machine.ancestors, pid);
	for (size_t i = 0; i < attached->count; i++) {
		const struct attached_disk *disk = &attached->disks[i];

		pids_add(&machine.servers, disk->server);
		if (disk->has_nbd_backing)
			pids_add(&machine.nbd_clients, disk->server);
	}
	each_nbd_disk(note_nbd_client, NULL);
	find_console();
}

/*
 * Could this socket be the server's end of an NBD connection? A Unix socket
 * remembers the process that connected to it. That is a known client, or it has
 * exited, as one that turns into a daemon does. TCP remembers no process, so
 * any peer on loopback counts.
 */
static bool may_serve_nbd(pid_t pid, int fd)
{
	int process = pidfd_open(pid, 0);
	int copy = pidfd_getfd(process, fd, 0);
	struct sockaddr_storage address = { 0 };
	struct ucred peer = { 0 };
	socklen_t address_size = sizeof(address), peer_size = sizeof(peer);

	if (copy >= 0) {
		getsockopt(copy, SOL_SOCKET, SO_PEERCRED, &peer, &peer_size);
		getpeername(copy, (struct sockaddr *)&address, &address_size);
		close(copy);
	}
	if (process >= 0)
		close(process);
	if (address.ss_family == AF_UNIX)
		return pids_have(&machine.nbd_clients, peer.pid) ||
		       (peer.pid && kill(peer.pid, 0) < 0);
	return is_loopback_address(&address);
}

/* AT_STATX_DONT_SYNC keeps FUSE and NFS from asking their servers. */
static bool is_on_zsram(const char *path)
{
	struct statx file;
	dev_t device;

	if (statx(AT_FDCWD, path, AT_STATX_DONT_SYNC, STATX_TYPE, &file) < 0)
		return false;
	device = S_ISBLK(file.stx_mode) ?
			 makedev(file.stx_rdev_major, file.stx_rdev_minor) :
			 makedev(file.stx_dev_major, file.stx_dev_minor);
	for (size_t i = 0; i < machine.attached->count; i++)
		if (machine.attached->disks[i].number == device)
			return true;
	return false;
}

static enum role role_by_descriptor(pid_t pid, int fd)
{
	char link[64], target[32] = "";

	snprintf(link, sizeof(link), "/proc/%d/fd/%d", pid, fd);
	if (readlink(link, target, sizeof(target) - 1) <= 0)
		return ROLE_OTHER;
	if (!strcmp(target, "/dev/fuse") || has_prefix(target, "/dev/ublkc") ||
	    (machine.nbd_clients.count && has_prefix(target, "socket:") &&
	     may_serve_nbd(pid, fd)))
		return ROLE_STORAGE;
	/* A fanotify listener may have to allow each open() and execve(). */
	if (!strcmp(target, "anon_inode:[fanotify]"))
		return ROLE_SUSPENDER;
	/* Programs that merely started on the console have it as 0, 1 and 2. */
	if (fd > STDERR_FILENO && !strcmp(target, machine.console))
		return ROLE_SUSPENDER;
	return !machine.attached->has_swap && is_on_zsram(link) ?
		       ROLE_DISK_USER :
		       ROLE_OTHER;
}

static bool visit_descriptor(int fd, void *arg)
{
	struct process *process = arg;
	enum role role = role_by_descriptor(process->pid, fd);

	process->role = MAX(process->role, role);
	return role == ROLE_STORAGE;
}

static enum role role_by_name(pid_t pid)
{
	static const struct {
		const char *prefix;
		enum role role;
	} names[] = {
		/* These may serve through a proxy, which hides their client. */
		{ "nbdkit", ROLE_STORAGE },
		{ "nbd-server", ROLE_STORAGE },
		{ "qemu-nbd", ROLE_STORAGE },
		/* The server may die while programs are paused. */
		{ STANDBY_NAME, ROLE_STORAGE },
		/* After its hooks, systemd-sleep calls homed over D-Bus. */
		{ "dbus-", ROLE_SUSPENDER },
		{ "systemd-homed", ROLE_SUSPENDER },
		{ GUARD_NAME, ROLE_EXEMPT },
	};
	char name[32];

	read_text(name, sizeof(name), "/proc/%d/comm", pid);
	for (size_t i = 0; i < ARRAY_SIZE(names); i++)
		if (has_prefix(name, names[i].prefix))
			return names[i].role;
	return ROLE_OTHER;
}

/* A suspend waits for the programs that the kernel runs, such as modprobe. */
static bool descends_from_kernel(pid_t pid)
{
	for (; pid > 1; pid = process_parent(pid))
		if (stat_number(pid, STAT_FLAGS) & PF_KTHREAD)
			return true;
	return false;
}

enum role role_of(pid_t pid)
{
	struct process process = { pid };
	char descriptors[32];

	if (pid == machine.command || descends_from_kernel(pid))
		return ROLE_EXEMPT;
	if (pids_have(&machine.servers, pid) ||
	    pids_have(&machine.nbd_clients, pid))
		return ROLE_STORAGE;
	if (pids_have(&machine.ancestors, pid))
		return ROLE_SUSPENDER;
	process.role = role_by_name(pid);
	snprintf(descriptors, sizeof(descriptors), "/proc/%d/fd", pid);
	if (process.role == ROLE_OTHER)
		each_number_in(descriptors, visit_descriptor, &process);
	return process.role;
}
