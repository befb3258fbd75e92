// SPDX-License-Identifier: MIT
/*
 * strand DISK PID KIB PROGRAM [ARGUMENT...]
 *
 * Deadlocks the swap server of /dev/DISK. While the server is stopped, a read
 * is sent to it, PROGRAM uses up all memory, and vm.min_free_kbytes becomes
 * KIB. The reply then needs memory that only the writes behind it can free.
 * Exits as PROGRAM does, as a shell would tell it.
 */
#include <err.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

static int must_open(const char *format, const char *name, int flags)
{
	char path[128];
	int fd;

	snprintf(path, sizeof(path), format, name);
	fd = open(path, flags);
	if (fd < 0)
		err(2, "%s", path);
	return fd;
}

/* `column` is 0 for reads and 1 for writes. */
static void wait_for_requests(int inflight, int column)
{
	unsigned long counts[2] = { 0 };

	while (!counts[column]) {
		char text[64] = "", *rest;

		usleep(50000);
		if (pread(inflight, text, sizeof(text) - 1, 0) < 0)
			err(2, "inflight");
		counts[0] = strtoul(text, &rest, 10);
		counts[1] = strtoul(rest, NULL, 10);
	}
}

int main(int argc, char **argv)
{
	static _Alignas(4096) char buffer[128 << 10];
	int reserve, inflight, disk, status;
	pid_t server, program;

	if (argc < 5)
		errx(2, "usage: strand DISK PID KIB PROGRAM [ARGUMENT...]");
	reserve = must_open("/proc/sys/vm/%s", "min_free_kbytes", O_WRONLY);
	inflight = must_open("/sys/block/%s/inflight", argv[1], O_RDONLY);
	disk = must_open("/dev/%s", argv[1], O_RDONLY | O_DIRECT);
	server = (pid_t)strtol(argv[2], NULL, 10);
	kill(server, SIGSTOP);
	usleep(200000);
	if (!fork())
		_exit(read(disk, buffer, sizeof(buffer)) < 0);
	wait_for_requests(inflight, 0);
	program = fork();
	if (!program) {
		execvp(argv[4], argv + 4);
		err(2, "%s", argv[4]);
	}

	mlockall(MCL_CURRENT);
	wait_for_requests(inflight, 1);
	sleep(3);
	if (write(reserve, argv[3], strlen(argv[3])) < 0)
		warn("min_free_kbytes");
	kill(server, SIGCONT);
	waitpid(program, &status, 0);
	return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}
