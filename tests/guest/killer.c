// SPDX-License-Identifier: MIT
/*
 * killer [-2acr] [-p MS] CONTROL KILLS
 *
 * Kills a device's server at random instants, each time once a standby is
 * ready. It is locked and runs ahead of the server, so it can stop any
 * instruction, whatever the machine's memory.
 *   -p  wait up to this long before each kill (default 500)
 *   -2  after every fourth kill, kill the successor too, in its takeover
 *   -a  with SIGABRT, as in a crash, and not with SIGKILL
 *   -c  cut the kernel's NBD connection instead
 *   -r  read the disk all the while, and time the reads
 *
 * Prints a line for each kill: the ms until the successor served, and the
 * longest read. If a takeover takes 5 s, the kernel's log gets every task's
 * stack.
 */
#include <err.h>
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/socket.h>

#include "../support/random.h"
#include "zsram/client.h"
#include "zsram/takeover.h"
#include "zsram/thread.h"

static struct takeover takeover;
static uint64_t seed = 1;
static int deadly = SIGKILL;
static int sysrq;
static uint64_t too_slow_at = UINT64_MAX;
static _Atomic uint64_t reads, longest_read_ns;

static void *read_disk(void *unused)
{
	static _Alignas(BLOCK_BYTES) char block[BLOCK_BYTES];
	struct path disk = with_suffix("/dev/", takeover.record->disk);
	int fd = open(disk.text, O_RDONLY | O_DIRECT);

	for (;; reads++) {
		uint64_t began = monotonic_ns();

		if (pread(fd, block, sizeof(block), 0) != sizeof(block))
			err(1, "%s", disk.text);
		longest_read_ns = MAX(longest_read_ns, monotonic_ns() - began);
	}
}

static void pause_briefly(void)
{
	if (takeover.record->phase != PHASE_RUNNING)
		errx(1, "the device has ended");
	if (monotonic_ns() > too_slow_at && write(sysrq, "t", 1) == 1)
		too_slow_at = UINT64_MAX;
	sleep_ms(1);
}

static pid_t wait_for_standby(void)
{
	for (;; pause_briefly()) {
		pid_t standby = takeover_holder(&takeover, AS_STANDBY);
		pid_t server = takeover_holder(&takeover, AS_SERVER);

		if (standby && server && standby != server)
			return server;
	}
}

/* A successor claims the server's role before it gives up the standby's. */
static pid_t wait_for_successor(pid_t last)
{
	for (;; pause_briefly()) {
		pid_t standby = takeover_holder(&takeover, AS_STANDBY);
		pid_t server = takeover_holder(&takeover, AS_SERVER);

		if (server && server != last && server != standby)
			return server;
	}
}

/* Returns the ns until a successor served. */
static uint64_t kill_server(uint64_t pause_ms, bool twice)
{
	pid_t server = wait_for_standby();
	uint64_t began;

	usleep(random_below(&seed, pause_ms * 1000));
	began = monotonic_ns();
	too_slow_at = began + 5 * NS_PER_SECOND;
	kill(server, deadly);
	server = wait_for_successor(server);
	if (twice) {
		usleep(random_below(&seed, 100000));
		kill(server, deadly);
		wait_for_successor(server);
	}
	while (!takeover.record->is_serving)
		pause_briefly();
	too_slow_at = UINT64_MAX;
	return monotonic_ns() - began;
}

static void cut_connection(const char *control, uint64_t pause_ms)
{
	struct error error;
	int store = ask_fd_store(control, &error), fd;

	usleep(random_below(&seed, pause_ms * 1000));
	fd = fd_store_get(store, STORED_CONNECTION);
	if (shutdown(fd, SHUT_RDWR) < 0)
		err(1, "the connection");
	close(fd);
	close(store);
}

int main(int argc, char **argv)
{
	bool kills_twice = false, times_reads = false, cuts = false;
	uint64_t pause_ms = 500, kills;
	struct error error;
	int option;

	while ((option = getopt(argc, argv, "2acrp:")) != -1) {
		kills_twice |= option == '2';
		times_reads |= option == 'r';
		cuts |= option == 'c';
		if (option == 'a')
			deadly = SIGABRT;
		if (option == 'p')
			pause_ms = strtoull(optarg, NULL, 10);
	}
	if (argc - optind != 2)
		errx(2, "usage: killer [OPTION...] CONTROL KILLS");
	kills = strtoull(argv[optind + 1], NULL, 10);
	if (takeover_open(argv[optind], &takeover, &error))
		errx(2, "%s", error.text);
	if (times_reads)
		thread_start_detached("reader", read_disk, NULL);
	sysrq = open("/proc/sysrq-trigger", O_WRONLY);
	mlockall(MCL_CURRENT | MCL_FUTURE);
	sched_setscheduler(0, SCHED_FIFO, &(struct sched_param){ 50 });

	for (uint64_t i = 1; cuts && i <= kills; i++)
		cut_connection(argv[optind], pause_ms);
	for (uint64_t i = 1; !cuts && i <= kills; i++) {
		uint64_t ns = kill_server(pause_ms, kills_twice && i % 4 == 0);

		for (uint64_t seen = reads; times_reads && reads < seen + 2;)
			pause_briefly();
		printf("%ju %ju\n", (uintmax_t)(ns / NS_PER_MS),
		       (uintmax_t)(atomic_exchange(&longest_read_ns, 0) /
				   NS_PER_MS));
		fflush(stdout);
	}
	return 0;
}
