// SPDX-License-Identifier: MIT
/* What is wrong with the machine's setup, and the command that mends each. */
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "zsram/file.h"
#include "zsram/host.h"
#include "zsramctl.h"

#define LEAST_SWAPPINESS 100
#define LEAST_PAGE_CLUSTER 3

static unsigned int findings;

/* Returns true for a finding, which print_fix() must follow. */
static PRINTF_LIKE(3, 4) bool report_check(bool wrong, const char *topic,
					   const char *format, ...)
{
	char line[2048];
	va_list args;

	va_start(args, format);
	vsnprintf(line, sizeof(line), format, args);
	va_end(args);
	printf("%-4s  %-12s  %s\n", wrong ? "MEND" : "ok", topic,
	       shown(line).text);
	findings += wrong;
	return wrong;
}

#define print_fix(format, ...) printf("%20s$ " format "\n", "", ##__VA_ARGS__)

/* Names may be anything, and these lines get pasted into shells. */
static struct shown quoted(const char *word)
{
	struct shown safe;
	struct text out = TEXT(safe.text);

	text_add(&out, "'");
	for (; *word; word++)
		text_add(&out, *word == '\'' ? "'\\'%c" : "%c", *word);
	text_add(&out, "'");
	return safe;
}

static void check_driver(void)
{
	bool loaded = access("/sys/module/nbd", F_OK) == 0;
	struct error unused;
	bool installed =
		loaded ||
		!run_program(WORDS("modprobe", "--dry-run", "nbd"), true);

	if (!loaded && !ublk_check(&unused)) {
		report_check(false, "ublk module", "loaded");
		return;
	}
	if (!report_check(
		    !loaded, "nbd module", "%s",
		    loaded ?
			    "loaded" :
		    installed ?
			    "not loaded" :
			    "this kernel has none, so there can be no swap; nbdfuse still gives a RAM disk"))
		return;
	if (installed)
		print_fix("sudo modprobe nbd");
	else
		print_fix(
			"sudo apt install linux-image-$(dpkg --print-architecture) && sudo reboot");
}

static void check_rights(void)
{
	char bytes[512];
	struct text missing = TEXT(bytes);
	struct error error;
	int err;

	protect_explain(PROTECT_ESSENTIAL & ~protect_probe(), &missing);
	if (report_check(*bytes, "rights", "%s%s",
			 *bytes ? "swap would lack the " :
				  "this user may lock memory and be real-time",
			 bytes))
		print_fix("sudo zsramctl up --swap");
	err = slots_check_kernel(&error);
	if (report_check(err, "BPF", "%s",
			 err ? error.text :
			       "the freed-slot hook knows this kernel"))
		print_fix(
			"sudo zsramctl up --swap    # it turns on discard, the next best");
}

static void check_memory_settings(void)
{
	char value[32];
	bool is_on = !read_text(value, sizeof(value),
				"/sys/module/zswap/parameters/enabled") &&
		     *value == 'Y';

	if (report_check(
		    is_on, "zswap", "%s",
		    is_on ? "it sits in front, so pages are compressed twice" :
			    "off"))
		print_fix(
			"echo N | sudo tee /sys/module/zswap/parameters/enabled");
	if (!read_text(value, sizeof(value), "/proc/sys/vm/swappiness") &&
	    report_check(
		    strtol(value, NULL, 10) < LEAST_SWAPPINESS, "swappiness",
		    "%s; above 100 suits swap that is quicker than the disk",
		    value))
		print_fix("sudo sysctl vm.swappiness=180");
	if (!read_text(value, sizeof(value), "/proc/sys/vm/page-cluster") &&
	    report_check(strtol(value, NULL, 10) < LEAST_PAGE_CLUSTER,
			 "page-cluster",
			 "%s; unlike zram, NBD gains from reading ahead",
			 value))
		print_fix("sudo sysctl vm.page-cluster=%d", LEAST_PAGE_CLUSTER);
}

static bool is_installed(const char *file)
{
	static const char *const places[] = { "/etc/systemd",
					      "/usr/local/lib/systemd",
					      "/usr/lib/systemd",
					      "/lib/systemd" };
	char path[PATH_MAX];

	for (size_t i = 0; i < ARRAY_SIZE(places); i++) {
		snprintf(path, sizeof(path), "%s/%s", places[i], file);
		if (access(path, F_OK) == 0)
			return true;
	}
	return false;
}

static void check_sleep(void)
{
	bool is_hooked =
		is_installed("system-sleep/zsram") &&
		is_installed("system/systemd-hibernate.service.d/zsram.conf");

	if (!geteuid() &&
	    report_check(
		    ptrace_is_forbidden(), "suspend", "%s",
		    ptrace_is_forbidden() ?
			    "ptrace is forbidden, so 'zsramctl sleep' cannot pause programs" :
			    "'zsramctl sleep' can pause programs"))
		print_fix(
			"sudo sysctl kernel.yama.ptrace_scope=2    # at boot, as 3 cannot be lowered");
	if (systemd_is_running() &&
	    report_check(
		    !is_hooked, "sleep hook", "%s",
		    is_hooked ?
			    "installed" :
			    "not installed, so a suspend can fail, and hibernation can hang"))
		print_fix("sudo meson install -C build");
}

static void check_ownership(const struct report *r)
{
	if (report_check(
		    !r->c.own_cgroup, "logout", "%s",
		    r->c.own_cgroup ?
			    "the server has a cgroup of its own" :
			    "the server may be in a terminal's cgroup, and die with it"))
		print_fix(
			"sudo zsramctl down %s    # and start it with zsramctl up",
			quoted(r->name).text);
}

static void check_saves(const struct report *r)
{
	if (*r->saved_to &&
	    report_check(r->c.last_save_failed, "save", "%s",
			 r->c.last_save_failed ? r->last_save_error :
						 "none has failed"))
		print_fix("sudo zsramctl -n %s save", quoted(r->name).text);
}

static void check_dead(const struct sockets *dead)
{
	for (size_t i = 0; i < dead->count; i++)
		if (report_check(true, "server", "the one at %s is dead",
				 dead->paths[i]))
			print_fix("sudo zsramctl -S %s down",
				  shown(quoted(dead->paths[i]).text).text);
}

static void check_queue(const struct report *r)
{
	const char *disk = r->block_device + strlen("/dev/");
	char value[128];

	read_text(value, sizeof(value), "/sys/block/%s/queue/scheduler", disk);
	if (report_check(strchr(value, '[') && !strstr(value, "[none]"),
			 "scheduler", "%s", value))
		print_fix("echo none | sudo tee /sys/block/%s/queue/scheduler",
			  disk);
	read_text(value, sizeof(value),
		  "/sys/block/%s/queue/logical_block_size", disk);
	if (report_check(strcmp(value, "4096") != 0, "block size",
			 "%s; writes of less than 4096 bytes cost a read too",
			 value))
		print_fix(
			"sudo nbd-client -b 4096 HOST %s    # after detaching it",
			r->block_device);
}

/* The kernel does not show whether swapon had --discard; the counter tells. */
static void check_discard(const struct report *r)
{
	const char *device = r->block_device;
	struct mount mount;
	bool lacks;

	if (find_mount(device, &mount)) {
		lacks = !has_option(&mount, "discard");
		if (report_check(lacks, "discard", "deleted files %s their RAM",
				 lacks ? "keep" : "give back"))
			print_fix("sudo mount -o remount,discard %s",
				  shown(quoted(mount.directory).text).text);
	} else if (is_swapped_on(device)) {
		lacks = !r->c.swap_slot_hook && !r->c.notify_free;
		if (report_check(lacks, "discard", "%sfreed slots by %s",
				 lacks ? "none seen yet; " : "",
				 r->freed_slots))
			print_fix("sudo swapoff %s && sudo swapon --discard %s",
				  device, device);
	}
}

static void check_device(const char *path)
{
	static struct report report;
	const struct report *r = &report;
	char allow[PATH_MAX];
	struct error error;

	if (report_fetch(path, &report, &error)) {
		printf("\n");
		report_check(true, "server", "%s", error.text);
		print_fix("sudo zsramctl doctor");
		return;
	}
	printf("\n%s%s%s:\n", shown(r->name).text,
	       *r->block_device ? " on " : "", r->block_device);
	ask_setting(path, "allow", allow);
	if (report_check(
		    r->c.listens_to_network, "listener", "%s",
		    !r->c.listens_to_network ?
			    "not open to the network" :
		    strcmp(allow, "any") ?
			    "open to the network, though strangers are refused" :
			    "open to the network with allow=any: without TLS, anyone can read and change the data"))
		print_fix(
			"zsramctl down %s && zsramctl up    # or: nbdkit -i localhost zsram",
			quoted(r->name).text);
	if (strcmp(r->swap, "off") != 0 &&
	    report_check(*r->swap_missing, "protection", "%s%s",
			 *r->swap_missing ? "missing: " : "complete",
			 r->swap_missing))
		print_fix("sudo zsramctl down %s && sudo zsramctl up --swap",
			  quoted(r->name).text);
	check_saves(r);
	if (*r->block_device) {
		check_ownership(r);
		check_queue(r);
		check_discard(r);
	} else {
		report_check(
			false, "queue",
			"not attached, so there is no scheduler, block size or discard to check");
	}
}

enum status doctor_command(const struct invocation *call)
{
	const struct sockets *sockets = find_sockets(call);

	if (call->argc > 1)
		return unexpected(call, call->argv[1]);
	check_driver();
	check_rights();
	check_memory_settings();
	check_sleep();
	check_dead(find_dead_sockets(call));
	for (size_t i = 0; i < sockets->count; i++)
		check_device(sockets->paths[i]);
	if (!sockets->count)
		printf("\nNo device is running, so no discard, scheduler, block size or listener was checked.\n");
	printf("\n%u to mend.\n", findings);
	return DONE;
}
