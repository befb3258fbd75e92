// SPDX-License-Identifier: MIT
/* What is wrong with the machine's setup, and the command that mends each. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "doctor.h"
#include "zsram/disks.h"
#include "zsram/file.h"
#include "zsram/protect.h"
#include "zsram/service.h"
#include "zsram/slots.h"
#include "zsram/suspend.h"

#define LEAST_SWAPPINESS 100
#define LEAST_PAGE_CLUSTER 3
#define SYSCTL_FILE "/etc/sysctl.d/99-zsram.conf"
#define TMPFILES_FILE "/etc/tmpfiles.d/zsram.conf"
#define ZSWAP_SWITCH "/sys/module/zswap/parameters/enabled"

static bool is_loadable(const char *module)
{
	return !run_program(WORDS("modprobe", "--dry-run", module), true);
}

/* Returns whether this kernel can swap to zsram at all. */
static bool check_driver(void)
{
	bool has_nbd = access("/sys/module/nbd", F_OK) == 0;
	bool has_ublk = access("/dev/ublk-control", F_OK) == 0;

	if (has_nbd)
		report_check(false, "nbd module", "loaded");
	if (has_ublk)
		report_check(false, "ublk module", "loaded");
	if (has_nbd || has_ublk)
		return true;
	if (is_loadable("nbd")) {
		report_check(true, "nbd module", "not loaded");
		print_fix("sudo modprobe nbd");
	} else if (is_loadable("ublk_drv")) {
		report_check(true, "nbd module",
			     "this kernel has none, but it has ublk");
		print_fix("sudo modprobe ublk_drv    # and set transport=ublk");
	} else if (geteuid()) {
		report_check(
			true, "nbd module",
			"not loaded, and only root can tell whether there is one");
		print_fix("sudo zsramctl doctor");
		return false;
	} else {
		report_check(
			true, "nbd module",
			"this kernel has none, so there can be no swap; nbdfuse still gives a RAM disk");
		print_fix(
			"sudo apt install linux-image-$(dpkg --print-architecture) && sudo reboot");
		return false;
	}
	return true;
}

static bool check_zram(const struct swap_line *area, void *unused)
{
	if (!strncmp(area->path, "/dev/zram", strlen("/dev/zram")) &&
	    report_check(
		    true, "zram",
		    "%s is still on as swap, with %s in use and priority %d",
		    area->path, SIZE(area->used), area->priority))
		print_fix(
			"sudo swapoff %s    # once zsram is on; zsramctl(8) has the whole switch",
			area->path);
	return false;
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
			       "freed swap can give its RAM back at once"))
		print_fix(
			"sudo zsramctl up --swap    # it turns on discard, the next best");
}

static void print_sysctl_fix(const char *name, int value)
{
	print_fix("echo %s=%d | sudo tee -a " SYSCTL_FILE
		  " && sudo sysctl -p " SYSCTL_FILE,
		  name, value);
}

static void check_memory_settings(void)
{
	char value[32];
	bool is_on =
		!read_text(value, sizeof(value), ZSWAP_SWITCH) && *value == 'Y';

	if (report_check(
		    is_on, "zswap", "%s",
		    is_on ? "it sits in front, so pages are compressed twice" :
			    "off"))
		print_fix("echo 'w " ZSWAP_SWITCH
			  " - - - - N' | sudo tee " TMPFILES_FILE
			  " && sudo systemd-tmpfiles --create " TMPFILES_FILE);
	if (!read_text(value, sizeof(value), "/proc/sys/vm/swappiness") &&
	    report_check(
		    strtol(value, NULL, 10) < LEAST_SWAPPINESS, "swappiness",
		    "%s; above 100 suits swap that is quicker than the disk",
		    value))
		print_sysctl_fix("vm.swappiness", 180);
	if (!read_text(value, sizeof(value), "/proc/sys/vm/page-cluster") &&
	    report_check(strtol(value, NULL, 10) < LEAST_PAGE_CLUSTER,
			 "page-cluster",
			 "%s; unlike zram, zsram gains from reading ahead",
			 value))
		print_sysctl_fix("vm.page-cluster", LEAST_PAGE_CLUSTER);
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
			"echo kernel.yama.ptrace_scope=2 | sudo tee -a " SYSCTL_FILE
			"    # and reboot, as 3 cannot be lowered");
	if (systemd_is_running() &&
	    report_check(
		    !is_hooked, "sleep hook", "%s",
		    is_hooked ?
			    "installed" :
			    "not installed, so a suspend can fail, and hibernation can hang"))
		print_fix("sudo meson install -C build");
}

static void check_dead(const struct sockets *dead)
{
	for (size_t i = 0; i < dead->count; i++) {
		bool has_data = has_takeover_record(dead->paths[i]);

		report_check(true, "server", "the one at %s is dead%s",
			     dead->paths[i],
			     has_data ? ", and its data waits to be resumed" :
					"");
		print_fix("sudo zsramctl -S %s %s", quoted(dead->paths[i]).text,
			  has_data ? "up" : "down");
	}
}

static void check_unit(const char *name, void *only)
{
	struct path unit;

	snprintf(unit.text, sizeof(unit.text), "zsram@%s.service", name);
	if ((!only || !strcmp(name, only)) &&
	    !run_program(WORDS("systemctl", "--quiet", "is-failed", unit.text),
			 true) &&
	    report_check(true, "unit", "%s is enabled, but has failed",
			 unit.text))
		print_fix("sudo journalctl -eu %s    # it names the cause",
			  quoted(unit.text).text);
}

enum status doctor_command(const struct invocation *call)
{
	const struct sockets *sockets = find_sockets(call->socket, call->name);
	bool can_swap, is_strict = false;
	const char *unused;

	for (char **word = call->argv + 1; *word; word++) {
		if (!strcmp(*word, "--json"))
			findings_use_json();
		else if (!strcmp(*word, "--strict"))
			is_strict = true;
		else
			return unexpected(call->command, *word);
	}
	if (call->name && !sockets->count &&
	    !find_dead_sockets(call->socket, call->name)->count)
		return find_one_socket(call, &unused);
	can_swap = check_driver();
	if (can_swap) {
		check_rights();
		each_swap_area(check_zram, NULL);
		check_memory_settings();
		check_sleep();
	}
	if (systemd_is_running() && !call->socket)
		each_enabled_unit(check_unit, (void *)call->name);
	check_dead(find_dead_sockets(call->socket, call->name));
	for (size_t i = 0; i < sockets->count; i++)
		check_device(sockets->paths[i], can_swap);
	return findings_end(sockets->count) && is_strict ? FAILED : DONE;
}
