// SPDX-License-Identifier: MIT
/*
 * obstacle KIND FILE: programs that are hard to pause before a suspend. Each
 * creates FILE once it is in place, and runs until it is killed.
 *   console  owns the active virtual console, as logind does
 *   scanner  has to allow each execve() of /run/scanned, as a virus scanner
 * does exec     calls execve() when only some of its threads have been seized
 */
#include <err.h>
#include <fcntl.h>
#include <linux/vt.h>
#include <signal.h>
#include <string.h>
#include <sys/fanotify.h>
#include <sys/ioctl.h>

#include "zsram/file.h"
#include "zsram/thread.h"

#define IDLE_THREADS 200

static const char *ready_file;
static _Atomic pid_t watched_thread;

static void report_ready(void)
{
	close(open(ready_file, O_CREAT | O_WRONLY, 0600));
}

static void own_console(void)
{
	struct vt_mode mode = { .mode = VT_PROCESS, .relsig = SIGUSR1 };
	int fd = open("/dev/tty1", O_RDWR | O_NOCTTY);
	sigset_t release;

	sigemptyset(&release);
	sigaddset(&release, SIGUSR1);
	sigprocmask(SIG_BLOCK, &release, NULL);
	if (ioctl(fd, VT_SETMODE, &mode) < 0)
		err(2, "/dev/tty1");
	report_ready();
	for (;;)
		if (sigwaitinfo(&release, NULL) > 0 &&
		    ioctl(fd, VT_RELDISP, 1) == 0)
			warnx("released the console");
}

static void scan(void)
{
	int fd = fanotify_init(FAN_CLASS_CONTENT, O_RDONLY);
	struct fanotify_event_metadata event;

	if (fanotify_mark(fd, FAN_MARK_ADD, FAN_OPEN_EXEC_PERM, AT_FDCWD,
			  "/run/scanned") < 0)
		err(2, "fanotify");
	report_ready();
	while (read(fd, &event, sizeof(event)) > 0) {
		struct fanotify_response allow = { event.fd, FAN_ALLOW };

		if (write(fd, &allow, sizeof(allow)) < 0)
			err(2, "fanotify");
		close(event.fd);
	}
}

static void *idle(void *is_watched)
{
	if (is_watched)
		watched_thread = gettid();
	for (;;)
		pause();
	return NULL;
}

/*
 * Threads are seized in the order of their creation, and this one is the last.
 * It is real-time, and waits until the watched one is seized.
 */
static void *exec_once_traced(void *unused)
{
	char status[512];

	if (sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){ 1 }) < 0)
		err(2, "real-time priority");
	report_ready();
	do {
		sleep_ms(2);
		read_text(status, sizeof(status), "/proc/%d/status",
			  watched_thread);
	} while (!number_after(status, "TracerPid:"));
	execl("/busybox", "sleep", "999", NULL);
	err(2, "/busybox");
}

static void exec_while_seized(void)
{
	for (int i = 0; i < IDLE_THREADS; i++)
		if (thread_start_detached("idle", idle,
					  i == 2 ? &ready_file : NULL))
			errx(2, "no thread");
	if (thread_start_detached("exec", exec_once_traced, NULL))
		errx(2, "no thread");
	idle(NULL);
}

int main(int argc, char **argv)
{
	if (argc != 3)
		errx(2, "usage: obstacle console|scanner|exec FILE");
	ready_file = argv[2];
	if (!strcmp(argv[1], "console"))
		own_console();
	if (!strcmp(argv[1], "scanner"))
		scan();
	if (!strcmp(argv[1], "exec"))
		exec_while_seized();
	return 2;
}
