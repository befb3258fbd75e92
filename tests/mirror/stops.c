// SPDX-License-Identifier: MIT
/*
 * The function runs in a thread whose seccomp filter hands each system call to
 * the first thread, which lets it through, fails it, or kills the process.
 */
#include "stops.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include "picture.h"

struct run {
	int (*function)(void);
	struct stop *stop;
	atomic_int listener;
	atomic_bool is_done;
};

static void *run_filtered(void *arg)
{
	struct sock_filter notify =
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_USER_NOTIF);
	struct run *run = arg;
	long listener;

	must(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
	listener = syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER,
			   SECCOMP_FILTER_FLAG_NEW_LISTENER,
			   &(struct sock_fprog){ 1, &notify });
	must(listener >= 0);
	run->listener = (int)listener;
	run->stop->result = run->function();
	run->is_done = true;
	return NULL;
}

static bool is_among(int call, const int *calls, size_t count)
{
	for (size_t i = 0; i < count; i++)
		if (calls[i] == call)
			return true;
	return false;
}

/* An allocator makes these when it likes, so they would shift the count. */
static bool is_counted(int call)
{
	static const int memory[] = { SYS_brk,		SYS_mmap,    SYS_munmap,
				      SYS_mprotect,	SYS_madvise, SYS_futex,
				      SYS_clock_gettime };

	return !is_among(call, memory, ARRAY_SIZE(memory));
}

static bool only_reads(int call)
{
	static const int calls[] = {
		SYS_openat2,
		SYS_close,
		SYS_fstat,
		SYS_newfstatat,
		SYS_statx,
		SYS_fstatfs,
		SYS_getdents64,
		SYS_pread64,
		SYS_lseek,
		SYS_fcntl,
		SYS_name_to_handle_at,
		SYS_readlinkat,
		SYS_listxattr,
		SYS_getxattr,
	};

	return is_among(call, calls, ARRAY_SIZE(calls));
}

void run_stopped(int (*function)(void), struct stop *stop)
{
	struct run run = { function, stop, -1 };
	struct seccomp_notif request;
	int failing = -1;
	pthread_t thread;
	size_t count = 0;

	stop->was_reached = false;
	must(pthread_create(&thread, NULL, run_filtered, &run) == 0);
	while (run.listener < 0)
		sched_yield();
	do {
		struct seccomp_notif_resp reply = { 0 };
		bool fails = false;

		request = (struct seccomp_notif){ 0 };
		must(ioctl(run.listener, SECCOMP_IOCTL_NOTIF_RECV, &request) ==
		     0);
		if (!run.is_done && is_counted(request.data.nr))
			fails = count++ == stop->call ||
				(stop->lasts && request.data.nr == failing);
		if (fails && !stop->was_reached) {
			failing = request.data.nr;
			stop->was_reached = true;
			stop->call_only_reads = only_reads(failing);
		}
		if (fails && stop->how == KILL)
			kill(getpid(), SIGKILL);

		/* Linux closes a descriptor even if close() fails. */
		if (fails && failing == SYS_close)
			close((int)request.data.args[0]);
		reply.id = request.id;
		reply.error = fails ? -stop->how : 0;
		reply.flags = fails ? 0 : SECCOMP_USER_NOTIF_FLAG_CONTINUE;
		must(ioctl(run.listener, SECCOMP_IOCTL_NOTIF_SEND, &reply) ==
		     0);
	} while (request.data.nr != SYS_exit);
	pthread_join(thread, NULL);
	close(run.listener);
}
