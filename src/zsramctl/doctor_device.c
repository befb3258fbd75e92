// SPDX-License-Identifier: MIT
/* What is wrong with a running device, and the command that mends each. */
#include <inttypes.h>
#include <string.h>

#include "doctor.h"
#include "zsram/disks.h"
#include "zsram/file.h"
#include "zsram/settings.h"

/* A pool within this, plus a 32nd of mem-limit, of the limit counts as full. */
#define NEAR_LIMIT_BYTES (512 * KIB)

/* So does a swap area with less than this share free. */
#define NEAR_FULL_ONE_IN 16

#define RECENT_SECONDS 3600

/* A stop loses the data of a disk that is not saved, so that is saved first. */
static void print_restart(const struct report *r, const char *how)
{
	struct shown name = quoted(r->name);

	if (*r->saved_to || !r->c.orig_data_size || strcmp(r->swap, "off") != 0)
		print_fix("sudo zsramctl down %s    # and %s", name.text, how);
	else
		print_fix(
			"sudo zsramctl -n %s save disk.zsram && sudo zsramctl down %s    # and %s, with state=disk.zsram",
			name.text, name.text, how);
}

static void check_ownership(const struct report *r)
{
	if (report_check(
		    !r->c.own_cgroup, "logout", "%s",
		    r->c.own_cgroup ?
			    "the server is in a cgroup that no logout kills" :
			    "the server may be in a terminal's cgroup, and die with it"))
		print_restart(r, "start it by zsramctl up");
}

static bool has_standby(const struct report *r)
{
	return *r->standby && strcmp(r->standby, "off") != 0;
}

static void check_version(const struct report *r)
{
	bool is_old = strverscmp(r->version, ZSRAM_VERSION) < 0;

	if (!report_check(is_old, "version", "%s%s", r->version,
			  is_old ? ", older than the installed " ZSRAM_VERSION :
				   ""))
		return;
	if (has_standby(r))
		print_fix("sudo zsramctl reload %s", quoted(r->name).text);
	else
		print_restart(r, "start it again");
}

/* A takeover leaves nothing to mend, so it is only shown. */
static void check_standby(const struct report *r)
{
	if (!has_standby(r)) {
		report_check(false, "standby",
			     "none, so the data ends with the server");
		return;
	}
	if (report_check(!r->c.standby_pid, "standby", "%s",
			 r->c.standby_pid ? "ready to take over" :
					    "none is ready"))
		print_fix(
			"sudo journalctl -t nbdkit    # if it stays so, this names the cause");
	if (r->c.takeovers)
		report_check(false, "takeovers",
			     "%" PRIu64 "; the last one's cause: %s",
			     r->c.takeovers, r->last_takeover);
}

static void check_swap_is_on(const struct report *r)
{
	if (is_unused_swap(r->block_device) &&
	    report_check(true, "swap", "it is turned off, as after swapoff -a"))
		print_fix("sudo zsramctl -n %s up --swap",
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

static void check_queue(const struct report *r)
{
	const char *disk = r->block_device + strlen("/dev/");
	char value[128];

	report_check(false, "transport", "%s",
		     disk_is_ublk(disk) ? "ublk" : "NBD");
	read_text(value, sizeof(value), "/sys/block/%s/queue/scheduler", disk);
	if (report_check(disk_has_scheduler(disk), "scheduler", "%s", value))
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

/* The kernel does not show whether swapon had --discard, so use notify_free. */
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
				  quoted(mount.directory).text);
	} else if (is_swapped_on(device)) {
		lacks = !r->c.swap_slot_hook && !r->c.notify_free;
		if (report_check(
			    lacks, "discard", "%s",
			    lacks ? "freed swap has given no RAM back yet" :
				    "freed swap gives its RAM back"))
			print_fix("sudo swapoff %s && sudo swapon --discard %s",
				  device, device);
	}
}

static bool is_full_swap(const char *device)
{
	struct swap_line area;

	return find_swap_area(device, &area) &&
	       area.size - area.used <= area.size / NEAR_FULL_ONE_IN;
}

static void print_larger_swap(const struct report *r)
{
	print_fix(
		"sudo zsramctl down %s && sudo zsramctl up --swap    # or leave size out of its config file",
		quoted(r->name).text);
}

static void check_swap_size(const struct report *r)
{
	uint64_t least = least_swap_size(r->c.mem_limit);

	if (!is_swapped_on(r->block_device))
		return;
	if (r->c.disksize >= least)
		report_check(false, "size", "%s leaves room to gain from zsram",
			     SIZE(r->c.disksize));
	else if (
		report_check(
			true, "size",
			"%s of swap is full long before RAM is; zsram gains from %s on",
			SIZE(r->c.disksize), SIZE(least)))
		print_larger_swap(r);
}

static void check_room(const struct report *r)
{
	const struct counters *c = &r->c;
	uint64_t room = minus(c->mem_limit, c->mem_used_total);
	bool is_full = c->mem_limit && (c->failed_writes || !room) &&
		       room <= NEAR_LIMIT_BYTES + c->mem_limit / 32;

	if (is_full_swap(r->block_device)) {
		report_check(true, "room", "its swap area is full");
		print_larger_swap(r);
		return;
	}
	if (report_check(is_full, "room", "%s; %" PRIu64 " writes have failed",
			 is_full ? "it is at its mem-limit" : "it is not full",
			 c->failed_writes))
		print_fix(
			"sudo zsramctl -n %s set mem-limit=%s    # or delete data",
			quoted(r->name).text,
			SIZE(2 * MAX(c->mem_limit, c->mem_used_total)));
}

/* A server of an older release does not say when its writes failed. */
static void check_refusals(const struct report *r)
{
	uint64_t ago = minus(time(NULL), r->c.last_refusal_time);
	bool is_old = !*r->reclaim;

	if (is_old ? !r->c.failed_writes : ago > RECENT_SECONDS)
		return;
	if (is_old)
		report_check(true, "refusals", "writes have found no room");
	else
		report_check(true, "refusals",
			     "a write found no room %" PRIu64 " s ago", ago);
	print_fix("sudo journalctl -t nbdkit    # it says what was short");
}

/* On battery, or while swap is filling, a pause is what was asked for. */
static void check_reclaim(const struct report *r)
{
	if (*r->reclaim && strcmp(r->reclaim, "off") != 0 &&
	    report_check(has_prefix(r->reclaim, "unavailable"), "reclaim", "%s",
			 r->reclaim))
		print_fix(
			"sudo zsramctl -n %s set reclaim=off    # or provide that",
			quoted(r->name).text);
}

static void check_backing(const struct report *r)
{
	bool is_limited = !strcmp(r->backing_state, "limited");

	if (!*r->backing ||
	    !report_check(strcmp(r->backing_state, "ok") != 0, "backing",
			  "%s is %s, after %" PRIu64 " errors", r->backing,
			  is_limited ? "at its writeback-limit" :
				       r->backing_state,
			  r->c.backing_errors))
		return;
	if (is_limited)
		print_fix("sudo zsramctl -n %s set writeback-limit=0",
			  quoted(r->name).text);
	else
		print_fix("sudo journalctl -t nbdkit    # it names the cause");
}

void check_device(const char *path, bool can_swap)
{
	static struct report report;
	const struct report *r = &report;
	char allow[PATH_MAX];
	struct error error;

	if (report_fetch(path, &report, &error)) {
		findings_begin_device(name_of_socket(path).text, "");
		report_check(true, "server", "%s", error.text);
		print_fix("sudo zsramctl doctor");
		return;
	}
	findings_begin_device(r->name, r->block_device);
	ask_setting(path, "allow", allow, &(struct error){ 0 });
	if (report_check(
		    r->c.listens_to_network, "listener", "%s",
		    !r->c.listens_to_network ?
			    "not open to the network" :
		    strcmp(allow, "any") ?
			    "open to the network, though strangers are refused" :
			    "open to the network with allow=any: without TLS, anyone can read and change the data"))
		print_restart(
			r,
			"start it by zsramctl up, or nbdkit -i localhost zsram");
	if (strcmp(r->swap, "off") != 0 &&
	    report_check(*r->swap_missing, "protection", "%s%s",
			 *r->swap_missing ? "missing: " : "complete",
			 r->swap_missing))
		print_fix("sudo zsramctl down %s && sudo zsramctl up %s",
			  quoted(r->name).text,
			  can_swap ? "--swap" : "swap=on");
	check_version(r);
	check_config(path, r);
	check_room(r);
	check_refusals(r);
	check_reclaim(r);
	check_backing(r);
	check_saves(r);
	if (*r->block_device) {
		check_swap_is_on(r);
		check_swap_size(r);
		check_standby(r);
		check_ownership(r);
		check_queue(r);
		check_discard(r);
	} else {
		report_check(
			false, "queue",
			"not attached, so there is no scheduler, block size or discard to check");
	}
}
