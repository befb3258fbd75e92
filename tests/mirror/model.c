// SPDX-License-Identifier: MIT
/*
 * mirror-model FIRST_SEED COUNT, in an empty directory.
 *
 * Each seed makes a tree, loads it, and changes it. The write-back is then
 * stopped at each of its system calls in turn, by an error and by a kill, from
 * the same start each time. At each stop the covered directory must hold all
 * that the source still has. After more changes, a whole write-back must make
 * the two equal, with no warning.
 */
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>

#include "../support/random.h"
#include "changes.h"
#include "picture.h"
#include "stops.h"
#include "zsram/mirror.h"

#define SOURCE "source"
#define COVERED "covered"
#define ROUNDS_IN_A_ROW 30

static struct picture old, new, covered;
static uint64_t first_seed;
static struct stop stop;
static struct error last_message;
static size_t warnings;

static void tell(void *arg, enum mirror_message kind, const char *text)
{
	warnings += kind == MIRROR_WARNING;
	error_format(&last_message, "%s", text);
}

static struct mirror mirror = { -1, -1, COVERED, "record", tell };

static void expect(bool holds, const char *what, const char *path)
{
	if (holds)
		return;
	fprintf(stderr,
		"seed %ju, stopped at call %zu by %d%s: %s: %s\nlast message: %s\n",
		(uintmax_t)first_seed, stop.call, stop.how,
		stop.lasts ? " from then on" : "", what, path,
		last_message.text);
	exit(1);
}

static bool starts_with(const struct item *whole, const struct item *start)
{
	return (whole->status.st_mode & S_IFMT) ==
		       (start->status.st_mode & S_IFMT) &&
	       whole->size >= start->size &&
	       !memcmp(whole->bytes, start->bytes, start->size);
}

static bool is_equal(const struct item *a, const struct item *b)
{
	return a->size == b->size && starts_with(a, b);
}

/* The old content, the new, or an append that is under way. */
static bool is_version(const struct item *item, const struct item *from,
		       const struct item *to)
{
	return is_equal(item, from) || is_equal(item, to) ||
	       (from->size && starts_with(item, from) && starts_with(to, item));
}

/* Temporary files are not loaded, so they do not count. */
static bool is_visible(const struct item *item)
{
	return !strstr(item->path, "/.zsram-new");
}

static bool has_version(const struct item *from, const struct item *to)
{
	for_each_item(item, &covered)
		if (is_visible(item) && is_version(item, from, to))
			return true;
	return false;
}

static bool has_data_of(const struct item *from)
{
	for_each_item(item, &covered)
		if (is_visible(item) && starts_with(item, from))
			return true;
	return false;
}

static bool has_stayed(const struct item *from)
{
	const struct item *to = find_item(&new, from->path);
	char parent[ITEM_PATH_BYTES];

	if (from == old.items)
		return true;
	snprintf(parent, sizeof(parent), "%.*s",
		 (int)(strrchr(from->path, '/') - from->path), from->path);
	return to && to->id == from->id && has_stayed(find_item(&old, parent));
}

static void check_old_file(const struct item *from)
{
	const struct item *there = find_item(&covered, from->path);

	if (has_stayed(from))
		expect(there && is_version(there, from,
					   find_item(&new, from->path)),
		       "a file that stayed is not at its path", from->path);
	for_each_item(to, &new) {
		if (to->id == from->id)
			expect(has_version(from, to), "a file is lost",
			       from->path);
		else if (S_ISREG(from->status.st_mode) && from->size >= 8 &&
			 starts_with(to, from))
			expect(has_data_of(from), "a copied file is lost",
			       from->path);
	}
}

static bool is_whole(const struct item *item)
{
	for_each_item(from, &old)
		for_each_item(to, &new)
			if (is_version(item, from, to))
				return true;
	return false;
}

static void check_nothing_is_lost(void)
{
	take_picture(COVERED, &covered);
	for_each_item(from, &old)
		check_old_file(from);
	for_each_item(item, &covered)
		expect(!is_visible(item) || is_whole(item), "a file is torn",
		       item->path);
}

static void check_equal(void)
{
	const char *path;

	take_picture(SOURCE, &new);
	take_picture(COVERED, &covered);
	path = find_difference(&new, &covered);
	expect(!path, "the trees differ", path);
}

static int write_back(void)
{
	return mirror_write_back(&mirror, mirror_clock());
}

static void write_back_whole(void)
{
	warnings = 0;
	expect(!write_back() && !warnings, "the write-back complained", "");
	check_equal();
}

static void remove_all(void)
{
	close(mirror.source);
	close(mirror.covered);
	remove_tree(SOURCE);
	remove_tree(COVERED);
	unlink(mirror.record);
}

/* Returns the state of the seed. */
static uint64_t load(void)
{
	uint64_t seed = first_seed;

	remove_all();
	must(mkdir(SOURCE, 0700) == 0 && mkdir(COVERED, 0755) == 0);
	mirror.source = open(SOURCE, O_RDONLY);
	mirror.covered = open(COVERED, O_RDONLY);
	populate_tree(COVERED, &seed);
	expect(!mirror_load(&mirror, (const char *[]){ NULL }),
	       "the load failed", "");
	return seed;
}

static void kill_write_back(void)
{
	pid_t child = fork();
	int status;

	if (!child) {
		run_stopped(write_back, &stop);
		_exit(0);
	}
	must(waitpid(child, &status, 0) == child);
	must(WIFSIGNALED(status) ? WTERMSIG(status) == SIGKILL : !status);
}

static void try_stop(struct stop wanted)
{
	uint64_t seed = load();

	stop = wanted;
	take_picture(SOURCE, &old);
	change_tree(SOURCE, &seed, 2 + (int)random_below(&seed, 6));
	take_picture(SOURCE, &new);
	warnings = 0;
	if (stop.how == KILL)
		kill_write_back();
	else
		run_stopped(write_back, &stop);
	check_nothing_is_lost();
	if (stop.how != KILL && !stop.result && !warnings)
		check_equal();

	seed += stop.call;
	change_tree(SOURCE, &seed, (int)random_below(&seed, 3));
	write_back_whole();
}

/* A kill after a call that only reads leaves what the kill before it left. */
static size_t stop_at_each_call(void)
{
	bool has_changed = true;
	size_t call;

	for (call = 0;; call++) {
		uint64_t seed = first_seed + call;
		struct stop failing = { call,
					random_below(&seed, 2) ? EIO : ENOSPC,
					random_below(&seed, 4) == 0 };

		if (has_changed)
			try_stop((struct stop){ call, KILL });
		try_stop(failing);
		if (!stop.was_reached)
			return call;
		has_changed = !stop.call_only_reads;
	}
}

/* With the clock's tick between them, files are known by their ctime alone. */
static void write_back_in_a_row(void)
{
	uint64_t seed = load();

	stop = (struct stop){ 0 };
	check_equal();
	for (int round = 0; round < ROUNDS_IN_A_ROW; round++) {
		int64_t changed_at;

		change_tree(SOURCE, &seed, (int)random_below(&seed, 8));
		changed_at = mirror_clock();
		while (round % 2 && mirror_clock() < changed_at + 2)
			usleep(1000);
		write_back_whole();
	}
}

/* The two threads take turns at each call, which is quicker on one CPU. */
static size_t on_one_cpu(size_t (*function)(void))
{
	cpu_set_t all, one;
	size_t result;

	sched_getaffinity(0, sizeof(all), &all);
	CPU_ZERO(&one);
	CPU_SET(sched_getcpu(), &one);
	sched_setaffinity(0, sizeof(one), &one);
	result = function();
	sched_setaffinity(0, sizeof(all), &all);
	return result;
}

int main(int argc, char **argv)
{
	size_t calls = 0;
	uint64_t end;

	must(argc == 3);
	first_seed = strtoull(argv[1], NULL, 10);
	end = first_seed + strtoull(argv[2], NULL, 10);
	for (; first_seed < end; first_seed++) {
		write_back_in_a_row();
		calls += on_one_cpu(stop_at_each_call);
	}
	remove_all();
	printf("stopped at %zu calls\n", calls);
	return 0;
}
