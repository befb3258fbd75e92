// SPDX-License-Identifier: MIT
/*
 * A swap server needs memory to free memory. Locking keeps its own pages out of
 * swap, and the kernel lets only real-time tasks dip into its last reserves, so
 * every thread that a request can wait for is real-time while it allocates.
 */
#include <errno.h>
#include <fcntl.h>
#include <link.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "interrupt.h"
#include "zsram/file.h"
#include "zsram/process.h"
#include "zsram/protect.h"
#include "zsram/thread.h"

#define STACK_IN_USE (96 * KIB)
/*
 * How much of each object's .bss is locked. nbdkit never touches most of its
 * own.
 */
#define STATIC_DATA_IN_USE (256 * KIB)
#define BACKGROUND_NICE 10
#define LONGEST_RUN_MS 50
#define THROTTLE_MS 3

static atomic_uint held;
static atomic_bool protecting;
static bool requests_use_nettle;

/* Initial-exec, as other models may call malloc() on first use. */
static __thread struct {
	bool has_stack, prepared, is_background;
	unsigned int boosts;
	uint64_t checked_ms;
	long switches;
} self __attribute__((tls_model("initial-exec")));

static bool set_policy(pid_t thread, int policy)
{
	struct sched_param param = { .sched_priority = policy == SCHED_RR };

	return sched_setscheduler(thread, policy, &param) == 0;
}

void protect_prepare(bool encrypts)
{
	struct rlimit limit;

	requests_use_nettle = encrypts;
	if (setrlimit(RLIMIT_MEMLOCK,
		      &(struct rlimit){ RLIM_INFINITY, RLIM_INFINITY }) &&
	    getrlimit(RLIMIT_MEMLOCK, &limit) == 0)
		setrlimit(RLIMIT_MEMLOCK,
			  &(struct rlimit){ limit.rlim_max, limit.rlim_max });
	if (getrlimit(RLIMIT_RTPRIO, &limit) == 0 && !limit.rlim_cur)
		setrlimit(RLIMIT_RTPRIO,
			  &(struct rlimit){ 1, MAX(limit.rlim_max, 1) });
}

/*
 * Under a finite RLIMIT_MEMLOCK, mlockall() would succeed and later allocations
 * fail. So test whether we can lock more than the limit.
 */
static bool may_lock_without_limit(void)
{
	struct rlimit limit;
	size_t size;
	void *beyond;
	bool may;

	if (getrlimit(RLIMIT_MEMLOCK, &limit) < 0 ||
	    limit.rlim_cur == RLIM_INFINITY)
		return true;
	size = limit.rlim_cur + system_page_bytes();
	beyond = mmap(NULL, size, PROT_NONE,
		      MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
	if (beyond == MAP_FAILED)
		return false;
	may = mlock2(beyond, size, MLOCK_ONFAULT) == 0;
	munmap(beyond, size);
	return may;
}

unsigned int protect_probe(void)
{
	unsigned int would = may_lock_without_limit() ? PROTECT_MEMORY : 0;
	int policy = sched_getscheduler(0);

	if (policy == SCHED_RR || policy == SCHED_FIFO)
		return would | PROTECT_PRIORITY;
	if (!set_policy(0, SCHED_RR))
		return would;
	set_policy(0, policy);
	return would | PROTECT_PRIORITY;
}

/*
 * These libraries serve only the start, or TLS. What a TLS connection uses is
 * locked as its first requests touch it, long before memory is short.
 */
static bool is_off_the_request_path(const char *path)
{
	static const char *const libraries[] = {
		"/libconfig.",	"/libelf.",    "/libffi.",
		"/libgmp.",	"/libgnutls.", "/libhogweed.",
		"/libicu",	"/libidn2.",   "/libnettle.",
		"/libp11-kit.", "/libpcre2",   "/libselinux.",
		"/libstdc++.",	"/libtasn1.",  "/libunistring.",
		"/libsystemd.", "/libgcrypt.", "/libgpg-error.",
		"/libcap.",	"/libxml2.",   "/libz.",
	};

	if (requests_use_nettle && strstr(path, "/libnettle."))
		return false;
	for (size_t i = 0; i < ARRAY_SIZE(libraries); i++)
		if (strstr(path, libraries[i]))
			return true;
	return false;
}

static int fault_in_object(struct dl_phdr_info *object, size_t size,
			   void *unused)
{
	if (is_off_the_request_path(object->dlpi_name))
		return 0;
	for (size_t i = 0; i < object->dlpi_phnum; i++) {
		const ElfW(Phdr) *segment = &object->dlpi_phdr[i];

		if (segment->p_type == PT_LOAD)
			mlock((void *)(object->dlpi_addr + segment->p_vaddr),
			      MIN(segment->p_memsz,
				  segment->p_filesz + STATIC_DATA_IN_USE));
	}
	return 0;
}

/*
 * Unmap the pages of libraries that only startup used, or mlockall() would keep
 * them resident.
 */
static int drop_unused_code(struct dl_phdr_info *object, size_t size,
			    void *unused)
{
	if (!is_off_the_request_path(object->dlpi_name))
		return 0;
	for (size_t i = 0; i < object->dlpi_phnum; i++) {
		const ElfW(Phdr) *segment = &object->dlpi_phdr[i];
		uintptr_t start = object->dlpi_addr + segment->p_vaddr;

		if (segment->p_type == PT_LOAD && !(segment->p_flags & PF_W))
			madvise((void *)start, segment->p_memsz, MADV_DONTNEED);
	}
	return 0;
}

/* Follows /proc/self/smaps: a mapping's range, and then its figures. */
static void swap_in_mapping(const char *line, void *arg)
{
	uintptr_t *range = arg;
	char *rest;
	uintptr_t start = strtoull(line, &rest, 16);

	if (*rest == '-') {
		range[0] = start;
		range[1] = strtoull(rest + 1, &rest, 16);
		if (rest[strlen(" rwx")] != 'p')
			range[1] = range[0]; /* shared, as the pool is */
	} else if (number_after(line, "Swap:")) {
		mlock((void *)range[0], range[1] - range[0]);
	}
}

/*
 * MCL_ONFAULT leaves in swap what is there already. A standby starts while the
 * machine swaps, and would need such a page when nothing can read it.
 */
static void swap_in_private_memory(void)
{
	uintptr_t range[2] = { 0 };
	char status[4096];
	int fd;

	read_text(status, sizeof(status), "/proc/self/status");
	fd = number_after(status, "VmSwap:") ?
		     open("/proc/self/smaps", O_RDONLY | O_CLOEXEC) :
		     -1;
	if (fd < 0)
		return;
	each_line_of(fd, swap_in_mapping, range);
	close(fd);
}

static bool lock_memory(void)
{
	dl_iterate_phdr(drop_unused_code, NULL);
	if (!may_lock_without_limit() ||
	    mlockall(MCL_CURRENT | MCL_FUTURE | MCL_ONFAULT) < 0)
		return false;
	dl_iterate_phdr(fault_in_object, NULL);
	swap_in_private_memory();
	return true;
}

static bool promote_thread(int thread, void *unused)
{
	if (sched_getscheduler(thread) == SCHED_OTHER)
		set_policy(thread, SCHED_RR);
	return false;
}

/*
 * Make every thread real-time, but for background threads, which are in
 * SCHED_BATCH. New threads inherit the policy.
 */
static bool promote_threads(void)
{
	each_number_in("/proc/self/task", promote_thread, NULL);
	return set_policy(0, SCHED_RR);
}

static bool hasten_thread(int thread, void *unused)
{
	set_policy(thread, SCHED_RR);
	return false;
}

void protect_hasten_exit(pid_t pid)
{
	char threads[32];

	snprintf(threads, sizeof(threads), "/proc/%d/task", pid);
	each_number_in(threads, hasten_thread, NULL);
}

void run_ahead_of_programs(void)
{
	if (sched_getscheduler(0) == SCHED_OTHER)
		sched_setscheduler(0, SCHED_RR | SCHED_RESET_ON_FORK,
				   &(struct sched_param){ 1 });
}

bool become_io_flusher(void)
{
	return prctl(PR_SET_IO_FLUSHER, 1, 0, 0, 0) == 0;
}

void protect_children(bool is_on)
{
	set_policy(0, is_on ? SCHED_RR : SCHED_OTHER);
	setpriority(PRIO_PROCESS, gettid(), 0);
	prctl(PR_SET_IO_FLUSHER, is_on, 0, 0, 0);
}

void protect_from_kills(void)
{
	if (!write_text("-1000", "/proc/self/oom_score_adj"))
		held |= PROTECT_OOM;

	/* Job control must not stop the server: all I/O to it would hang. */
	signal(SIGTSTP, SIG_IGN);
	signal(SIGTTOU, SIG_IGN);
}

/* systemd spares a process of root's whose command line starts with '@'. */
void protect_from_final_kill(void)
{
	program_invocation_name[0] = '@';
}

/* The kernel refuses to hibernate while a memfd_secret() is open. */
int forbid_hibernation(void)
{
#ifdef SYS_memfd_secret
	return (int)syscall(SYS_memfd_secret, O_CLOEXEC);
#else
	errno = ENOSYS;
	return -1;
#endif
}

unsigned int protect_process(void)
{
	unsigned int now = 0;

	now |= lock_memory() ? PROTECT_MEMORY : 0;
	now |= promote_threads() ? PROTECT_PRIORITY : 0;
	now |= become_io_flusher() ? PROTECT_IO_FLUSHER : 0;
	now |= prctl(PR_SET_DUMPABLE, 0, 0, 0, 0) ? 0 : PROTECT_NO_CORE;
	setrlimit(RLIMIT_CORE, &(struct rlimit){ 0, 0 });

	protect_from_kills();
	held |= now;
	protecting = true;
	return held;
}

unsigned int protect_held(void)
{
	return held;
}

void protect_explain(unsigned int missing, struct text *text)
{
	static const char *const needs[] = {
		"memory lock (needs CAP_IPC_LOCK, or an unlimited RLIMIT_MEMLOCK)",
		"real-time priority (needs CAP_SYS_NICE, or RLIMIT_RTPRIO of 1)",
		"I/O flusher (needs CAP_SYS_RESOURCE)",
		"OOM immunity (needs CAP_SYS_RESOURCE)",
		"core dump guard (needs prctl)",
	};
	const char *separator = "";

	for (size_t i = 0; i < ARRAY_SIZE(needs); i++) {
		if (missing >> i & 1) {
			text_add(text, "%s%s", separator, needs[i]);
			separator = ", ";
		}
	}
}

static __attribute__((noinline)) void touch_stack(void)
{
	char stack[STACK_IN_USE];

	explicit_bzero(stack, sizeof(stack));
}

/* Only once: from a deeper frame, a second touch would need new pages. */
void protect_stack(void)
{
	if (!self.has_stack)
		touch_stack();
	self.has_stack = true;
}

/* Per-thread protection: the I/O flusher flag, and a resident stack. */
static void prepare_thread(void)
{
	if (self.prepared)
		return;
	become_io_flusher();
	protect_stack();
	self.prepared = true;
}

/*
 * Sleep briefly if the thread has not blocked lately, so that a busy real-time
 * thread cannot starve other programs.
 */
static void throttle_realtime(void)
{
	struct timespec now;
	struct rusage usage;
	uint64_t ms;

	clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
	ms = now.tv_sec * 1000 + now.tv_nsec / NS_PER_MS;
	if (ms < self.checked_ms + LONGEST_RUN_MS ||
	    getrusage(RUSAGE_THREAD, &usage) < 0)
		return;
	self.checked_ms = ms;
	if (usage.ru_nvcsw == self.switches) {
		sleep_ms(THROTTLE_MS);
		usage.ru_nvcsw++;
	}
	self.switches = usage.ru_nvcsw;
}

void protect_serving(void)
{
	if (likely(!load_relaxed(&protecting)))
		return;
	prepare_thread();
	if (load_relaxed(&held) & PROTECT_PRIORITY)
		throttle_realtime();
}

/*
 * Raise the nice value only if serving threads are real-time. Otherwise
 * priority inheritance would not boost a background thread that holds a lock.
 */
void protect_background(bool urgent)
{
	self.is_background = true;
	set_policy(0, SCHED_BATCH);
	if (held & PROTECT_PRIORITY && !geteuid())
		setpriority(PRIO_PROCESS, gettid(),
			    urgent ? -BACKGROUND_NICE : BACKGROUND_NICE);
	if (protecting)
		prepare_thread();
}

void protect_boost(void)
{
	if (!self.is_background || !(load_relaxed(&held) & PROTECT_PRIORITY))
		return;
	if (!self.boosts++)
		set_policy(0, SCHED_RR);
	prepare_thread();
	interrupt_allow();
}

void protect_unboost(void)
{
	if (self.boosts && !--self.boosts)
		set_policy(0, SCHED_BATCH);
}

bool protect_is_background(void)
{
	return self.is_background;
}
