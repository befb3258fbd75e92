// SPDX-License-Identifier: MIT
/*
 * Each round looks at every cgroup, asks law.c how much to take from it, and
 * asks the kernel for that through memory.reclaim. No limit is changed, so
 * nothing is left behind when this process dies.
 */
#include "zsram/proactive.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>

#include "law.h"
#include "obstacles.h"
#include "zsram/file.h"
#include "zsram/memcg.h"
#include "zsram/service.h"
#include "zsram/thread.h"

/* With no step in sight, the pause between rounds doubles up to this. */
#define LONGEST_PAUSE_NS (180 * NS_PER_SECOND)

#define MAX_ROUND_BYTES (64 * MIB)

/* What a read costs beyond the server's own time: the kernel and the link. */
#define REQUEST_NS 60000

#define WRITES_DONE_MS 50

struct proactive {
	const char *control;
	struct memcg_list list;
	struct history *histories; /* one for each of the list's groups */
	uint64_t listed_ns;
	struct report report;
	struct {
		uint64_t requests, bytes, timed, timed_ns;
	} reads; /* the report's, when page_in_ns was last set */
	uint64_t page_in_ns;
	size_t first;	   /* the group that the next round starts with */
	size_t preference; /* the first of preferences[] that may be known */
	struct error state;
};

/* For programs' memory and against file cache, the strongest first. */
static const char *const preferences[] = { " swappiness=max", " swappiness=200",
					   "" };

static void tell_server(struct proactive *p, uint64_t taken, const char *state)
{
	char bytes[32], number[32];
	struct text reply = TEXT(bytes);

	snprintf(number, sizeof(number), "%" PRIu64, taken);
	if ((taken || strcmp(state, p->state.text) != 0) &&
	    !ask(p->control, WORDS("reclaimed", number, state), &reply,
		 &(struct error){ 0 }))
		error_format(&p->state, "%s", state);
}

/* The server times a sample of its reads, and a read may bring many pages. */
static void measure_page_in(struct proactive *p)
{
	const struct report *r = &p->report;
	uint64_t timed = latency_samples(r->latency[0]);
	uint64_t new_timed = minus(timed, p->reads.timed);
	uint64_t pages =
		minus(r->c.read_bytes, p->reads.bytes) / system_page_bytes();
	uint64_t each;

	if (!new_timed || !pages)
		return;
	each = minus(r->latency_sum_ns[0], p->reads.timed_ns) / new_timed +
	       REQUEST_NS;
	p->page_in_ns = minus(r->c.reads, p->reads.requests) * each / pages;
	p->reads = (typeof(p->reads)){ r->c.reads, r->c.read_bytes, timed,
				       r->latency_sum_ns[0] };
}

/* The kernel's pressure figure misses much of the time that swap-ins take. */
static struct observation observe(const struct proactive *p,
				  const struct memcg_usage *before,
				  const struct memcg_usage *now)
{
	uint64_t swap_ins = minus(now->swap_ins, before->swap_ins);
	uint64_t stall_ns = minus(now->stall_ns, before->stall_ns);

	return (struct observation){
		.elapsed_ns = monotonic_ns() - p->listed_ns,
		.lost_ns = MAX(stall_ns, swap_ins * p->page_in_ns),
		.came_back = swap_ins * system_page_bytes(),
		.swapped = now->swapped,
	};
}

static int renew_list(struct proactive *p, struct error *error)
{
	struct history *histories;
	struct memcg_list list;
	int err = memcg_list(CGROUPS, &list, error);

	if (err)
		return err;
	histories = calloc(list.count, sizeof(*histories));
	if (!histories) {
		memcg_list_free(&list);
		return fail(error, ENOMEM, "no memory");
	}
	for (size_t i = 0; i < list.count; i++) {
		const struct memcg *now = &list.groups[i];
		const struct memcg *old = memcg_find(&p->list, now->id);

		histories[i] =
			old ? law_observe(
				      p->histories[old - p->list.groups],
				      observe(p, &old->usage, &now->usage)) :
			      law_begin();
	}
	memcg_list_free(&p->list);
	free(p->histories);
	p->list = list;
	p->histories = histories;
	p->listed_ns = monotonic_ns();
	return 0;
}

/* Returns 0, -EAGAIN if the kernel found less than that, or another error. */
static int ask_kernel(struct proactive *p, const char *path, uint64_t bytes)
{
	for (;; p->preference++) {
		char request[64];
		int err;

		snprintf(request, sizeof(request), "%" PRIu64 "%s", bytes,
			 preferences[p->preference]);
		err = write_text(request, CGROUPS "%s/memory.reclaim", path);
		if (err != -EINVAL || !*preferences[p->preference])
			return err;
	}
}

static uint64_t swapped_now(const char *path)
{
	int group = open(with_suffix(CGROUPS, path).text,
			 O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	struct memcg_usage usage;

	memcg_read_usage(group, &usage);
	if (group >= 0)
		close(group);
	return usage.swapped;
}

/* Returns the bytes that went to swap. It renews the report. */
static uint64_t take(struct proactive *p, size_t index, uint64_t bytes)
{
	const struct memcg *group = &p->list.groups[index];
	const struct counters *now = &p->report.c, before = *now;
	int err = ask_kernel(p, group->path, bytes);
	uint64_t taken, raw;

	sleep_ms(WRITES_DONE_MS);
	report_fetch(p->control, &p->report, &(struct error){ 0 });
	taken = minus(swapped_now(group->path), group->usage.swapped);
	raw = minus(now->huge_pages_since, before.huge_pages_since) *
	      BLOCK_BYTES;
	p->histories[index] = law_record_step(
		p->histories[index], taken,
		!err && raw <= minus(now->write_bytes, before.write_bytes) / 2);
	return taken;
}

/* Sets `wait_ns` for the earliest next step. Returns an obstacle, or NULL. */
static const char *take_steps(struct proactive *p, uint64_t *taken,
			      uint64_t *wait_ns)
{
	const char *obstacle = find_obstacle(&p->report);

	for (size_t n = 0;
	     !obstacle && n < p->list.count && *taken < MAX_ROUND_BYTES; n++) {
		size_t index = p->first++ % p->list.count;
		const struct memcg *group = &p->list.groups[index];
		uint64_t available = group->usage.anon, step;

		if (law_wait_ns(p->histories[index], available) != NO_STEP)
			available = MIN(available,
					memcg_allowance(CGROUPS, group->path));
		step = law_step(p->histories[index], available);
		if (step) {
			uint64_t safe = largest_safe_step(&p->report);

			*taken += take(p, index, MIN(step, safe));
			obstacle = find_obstacle(&p->report);
		}
		*wait_ns = MIN(*wait_ns,
			       law_wait_ns(p->histories[index], available));
	}
	return obstacle;
}

/* Returns how long until there may be a step, or NO_STEP. */
static uint64_t run_round(struct proactive *p)
{
	uint64_t taken = 0, wait_ns = NO_STEP;
	const char *obstacle;
	struct error state;

	if (report_fetch(p->control, &p->report, &state))
		return NO_STEP;
	measure_page_in(p);
	if ((!p->list.count && proactive_check_machine(&state)) ||
	    renew_list(p, &state))
		error_prefix(&state, "unavailable: ");
	else if ((obstacle = take_steps(p, &taken, &wait_ns)))
		error_format(&state, "paused: %s", obstacle);
	else
		error_format(&state, "on");
	tell_server(p, taken, state.text);
	return wait_ns;
}

void proactive_run(const char *control)
{
	static struct proactive p = { .page_in_ns = REQUEST_NS };
	uint64_t pause_ns = STEP_PERIOD_NS;

	p.control = control;
	for (;;) {
		uint64_t wait_ns = run_round(&p);

		pause_ns = MIN(MIN(2 * pause_ns, wait_ns), LONGEST_PAUSE_NS);
		pause_ns = MAX(pause_ns, STEP_PERIOD_NS);
		sleep_ms(pause_ns / NS_PER_MS);
	}
}
