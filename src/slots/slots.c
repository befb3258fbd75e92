// SPDX-License-Identifier: MIT
/*
 * Loads slots.bpf.c, and drops the slots that it marks. The store honours a
 * mark whenever it touches a block, so the sweeper decides only how soon memory
 * comes back.
 */
#include <bpf/libbpf.h>
#include <fcntl.h>
#include <malloc.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/sysmacros.h>

#include "kernels.h"
#include "slots.bpf.h"
#include "zsram/disks.h"
#include "zsram/pages.h"
#include "zsram/protect.h"
#include "zsram/slots.h"
#include "zsram/thread.h"

/*
 * libbpf frees what it is given, which the analyser cannot see in a system
 * header.
 */
#ifdef __clang_analyzer__
#define bpf_object__destroy_skeleton free
#endif
#include "slots.skel.h"

#define KERNEL_MINOR_BITS 20

/* Batch the marks, so that the sweeper does not wake for each page fault. */
#define BATCH_MS 10

/* The links keep the programs loaded and attached. */
enum descriptor {
	FD_MARKS,
	FD_WAKEUPS,
	FD_VARIABLES,
	FD_LINKS,
};
_Static_assert(FD_LINKS + HOOKS == SLOTS_FDS, "a link for each hook");

struct slots {
	void (*drop)(void *arg, uint64_t word);
	void *arg;
	int fds[SLOTS_FDS];
	struct slots_bpf__bss *variables;
	struct ring_buffer *wakeups;
	struct thread sweeper;
	_Atomic uint64_t *marks;
	uint64_t level_start[MARK_LEVELS + 1];
};

static void sweep_word(struct slots *slots, int level, uint64_t word)
{
	uint64_t bits;

	if (!level) {
		protect_serving();
		slots->drop(slots->arg, word);
		return;
	}
	bits = atomic_exchange(&slots->marks[slots->level_start[level] + word],
			       0);
	for (; bits; bits &= bits - 1)
		sweep_word(slots, level - 1, word * 64 + __builtin_ctzll(bits));
}

static void *sweep(void *arg)
{
	struct slots *slots = arg;
	const uint64_t *top = &slots->level_start[MARK_LEVELS - 1];
	struct pollfd events[] = {
		{ .fd = slots->sweeper.wake_fd, .events = POLLIN },
		{ .fd = slots->fds[FD_WAKEUPS], .events = POLLIN },
	};

	protect_stack();

	/* A sweeper that died may have cleared the summaries of these marks. */
	for (uint64_t word = 0; word < slots->level_start[1]; word++)
		if (load_relaxed(&slots->marks[word]))
			sweep_word(slots, 0, word);
	for (;;) {
		ring_buffer__consume(slots->wakeups);
		__atomic_store_n(&slots->variables->wakeup_pending, 0,
				 __ATOMIC_SEQ_CST);
		for (uint64_t word = 0; word < top[1] - top[0]; word++)
			sweep_word(slots, MARK_LEVELS - 1, word);
		if (!thread_sleep(&slots->sweeper, BATCH_MS))
			return NULL;
		poll(events, ARRAY_SIZE(events), -1);
	}
}

static int ignore_wakeup(void *arg, void *data, size_t size)
{
	return 0;
}

static size_t marks_bytes(const struct slots *slots)
{
	return slots->level_start[MARK_LEVELS] * sizeof(*slots->marks);
}

/* Programs that have no function in this kernel are not loaded. */
static int set_targets(struct slots_bpf *skeleton, const struct hook *hooks)
{
	struct bpf_program *program;
	int err = 0;

	bpf_object__for_each_program(program, skeleton->obj)
		bpf_program__set_autoload(program, false);
	for (size_t i = 0; !err && i < HOOKS; i++) {
		program = bpf_object__find_program_by_name(skeleton->obj,
							   hooks[i].program);
		bpf_program__set_autoload(program, true);
		err = bpf_program__set_attach_target(program, 0,
						     hooks[i].function);
	}
	return err;
}

static int load(struct slots_bpf *program, const struct slots *slots,
		const struct hook *hooks, uint64_t blocks)
{
	uint64_t blocks_per_slot = system_page_bytes() / PAGE_BYTES;
	int err = set_targets(program, hooks);

	if (err)
		return err;
	program->rodata->blocks_per_slot = blocks_per_slot;
	program->rodata->slot_count = blocks / blocks_per_slot;
	bpf_map__set_max_entries(program->maps.wakeups, system_page_bytes());
	for (int level = 0; level < MARK_LEVELS; level++)
		program->rodata->level_start[level] = slots->level_start[level];
	bpf_map__set_max_entries(program->maps.marks,
				 slots->level_start[MARK_LEVELS]);
	return slots_bpf__load(program);
}

static int copy_descriptor(struct slots *slots, size_t which, int fd)
{
	slots->fds[which] = fcntl(fd, F_DUPFD_CLOEXEC, 0);
	return slots->fds[which] < 0 ? negative_errno(errno) : 0;
}

static int attach(struct slots_bpf *program, struct slots *slots,
		  const struct hook *hooks)
{
	const struct bpf_map *maps[FD_LINKS] = {
		[FD_MARKS] = program->maps.marks,
		[FD_WAKEUPS] = program->maps.wakeups,
		[FD_VARIABLES] = program->maps.bss,
	};
	int err = 0;

	for (size_t i = 0; !err && i < FD_LINKS; i++)
		err = copy_descriptor(slots, i, bpf_map__fd(maps[i]));
	for (size_t i = 0; !err && i < HOOKS; i++) {
		struct bpf_link *link =
			bpf_program__attach(bpf_object__find_program_by_name(
				program->obj, hooks[i].program));

		err = link ? copy_descriptor(slots, FD_LINKS + i,
					     bpf_link__fd(link)) :
			     negative_errno(errno);
		bpf_link__destroy(link);
	}
	return err;
}

/* Of all that libbpf has built, only copies of the descriptors are kept. */
static int load_and_attach(struct slots *slots, const struct hook *hooks,
			   uint64_t blocks)
{
	struct slots_bpf *program = slots_bpf__open();
	int err = program ? load(program, slots, hooks, blocks) :
			    negative_errno(errno);

	if (!err)
		err = attach(program, slots, hooks);
	slots_bpf__destroy(program);
	malloc_trim(0); /* the kernel's BTF was megabytes */
	return err;
}

static void *map_array(int fd, size_t bytes)
{
	void *start =
		mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

	return start == MAP_FAILED ? NULL : start;
}

static int map_all(struct slots *slots)
{
	slots->marks = map_array(slots->fds[FD_MARKS], marks_bytes(slots));
	slots->variables =
		map_array(slots->fds[FD_VARIABLES], sizeof(*slots->variables));
	if (slots->marks && slots->variables)
		slots->wakeups = ring_buffer__new(slots->fds[FD_WAKEUPS],
						  ignore_wakeup, NULL, NULL);
	return slots->wakeups ? 0 : negative_errno(errno);
}

int slots_open(const struct slots_config *config, struct slots **out,
	       struct error *error)
{
	const struct hook *hooks = NULL;
	uint64_t words = config->blocks;
	struct slots *slots;
	int err = config->inherited ? 0 : hooks_for_kernel(&hooks, error);

	if (err)
		return err;
	slots = calloc(1, sizeof(*slots));
	if (!slots)
		return fail(error, ENOMEM, "no memory for the BPF program");
	slots->drop = config->drop;
	slots->arg = config->arg;
	for (int level = 0; level < MARK_LEVELS; level++) {
		words = DIV_ROUND_UP(words, 64);
		slots->level_start[level + 1] =
			slots->level_start[level] + words;
	}
	for (size_t i = 0; i < SLOTS_FDS; i++)
		slots->fds[i] = config->inherited ? config->inherited[i] : -1;
	if (hooks)
		err = load_and_attach(slots, hooks, config->blocks);
	if (!err)
		err = map_all(slots);
	if (err) {
		slots_close(slots);
		if (err == -EPERM)
			return fail(
				error, EPERM,
				"the BPF program needs CAP_BPF and CAP_PERFMON");
		return fail(error, -err,
			    "the kernel refused the BPF program: %s",
			    strerror(-err));
	}
	*out = slots;
	return 0;
}

int slots_start(struct slots *slots)
{
	return thread_start(&slots->sweeper, "zsram-sweep", sweep, slots);
}

_Atomic uint64_t *slots_bitmap(struct slots *slots)
{
	return slots->marks;
}

const int *slots_descriptors(const struct slots *slots)
{
	return slots->fds;
}

void slots_close(struct slots *slots)
{
	thread_stop(&slots->sweeper);

	ring_buffer__free(slots->wakeups);
	if (slots->marks)
		munmap((void *)slots->marks, marks_bytes(slots));
	if (slots->variables)
		munmap(slots->variables, sizeof(*slots->variables));
	for (size_t i = 0; i < SLOTS_FDS; i++)
		if (slots->fds[i] >= 0)
			close(slots->fds[i]);
	free(slots);
}

static bool visit_nothing(const struct swap_line *line, void *arg)
{
	return false;
}

uint64_t slots_find_area(struct slots *slots, dev_t device)
{
	uint64_t encoded =
		(uint64_t)major(device) << KERNEL_MINOR_BITS | minor(device);

	/* Reading /proc/swaps makes area_shown() record each area's device. */
	each_swap_area(visit_nothing, NULL);
	for (int type = 0; type < SWAP_TYPES; type++) {
		const struct swap_area *area = &slots->variables->areas[type];
		uint64_t seen = __atomic_load_n(&area->seen_generation,
						__ATOMIC_SEQ_CST);

		/*
		 * Trust an area only if area_begins() saw its swapon. Otherwise
		 * the type could be reused without a new generation.
		 */
		if (seen > 1 && area->begun_generation + 1 == seen &&
		    __atomic_load_n(&area->device, __ATOMIC_SEQ_CST) ==
			    encoded &&
		    __atomic_load_n(&area->generation, __ATOMIC_SEQ_CST) + 1 ==
			    seen)
			return area_id(type, seen - 1);
	}
	return 0;
}

void slots_watch(struct slots *slots, uint64_t area)
{
	__atomic_store_n(&slots->variables->watched, area, __ATOMIC_SEQ_CST);
}

bool slots_hook_has_run(struct slots *slots, uint64_t area)
{
	return __atomic_load_n(&slots->variables->heard, __ATOMIC_SEQ_CST) ==
	       area;
}
