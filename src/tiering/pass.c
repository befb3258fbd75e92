// SPDX-License-Identifier: MIT
/* Running a job: window after window, and block after block in each. */
#include "pass.h"

/* Deduplicated blocks fill no batch, so a pass also polls after so many. */
#define POLL_EVERY_BLOCKS 128

#define ANY_SOURCE UINT16_MAX

void job_begin(struct job *job, struct store *store)
{
	job->end = store_blocks(store);
	job->last_serial = store_last_serial(store);
	job->oldest_left = STAMP_NONE;
}

static struct origin origin_of(const struct entry *entry, enum action action)
{
	struct origin origin = { .entry = *entry, .action = action };
	const struct group *group = entry_group(entry);

	if (entry->kind == ENTRY_HOT) {
		origin.pool_bytes = entry->hot.size;
		return origin;
	}
	origin.is_raw_member = group_is_raw(group);
	origin.filter = group->format.filter;
	origin.member_bytes = group->format.size / load_relaxed(&group->live);
	if (action == ACTION_EVACUATE && group->place == GROUP_IN_POOL)
		origin.pool_bytes = group->format.size / group->blocks;
	return origin;
}

/* Whether a raw hot block is incompressible shows only in its bytes. */
static bool is_excluded(const struct pass *pass, const struct entry *entry)
{
	return pass->job->choice & CHOOSE_INCOMPRESSIBLE &&
	       entry->kind == ENTRY_HOT && !entry->hot.no_gain &&
	       !looks_like_noise(pass->block);
}

static int copy_block(struct pass *pass, struct cursor *cursor,
		      enum action action)
{
	struct origin origin = origin_of(cursor->entry, action);

	/* A block that cannot be read stays as it is, and the job goes on. */
	cursor->entry->copied = true;
	if (cursor_read_and_close(cursor, pass->session, pass->block) ||
	    is_excluded(pass, &origin.entry))
		return 0;
	pass->job->copied++;
	return batch_add(pass, cursor->block, &origin);
}

static int move_block(struct pass *pass, uint64_t block)
{
	enum action action = ACTION_SKIP;
	struct cursor cursor;
	int err = 0;

	session_begin(pass->session);
	cursor_open(&cursor, pass->store, block);
	if (cursor.entry &&
	    !(pass->skips_hot && cursor.entry->kind == ENTRY_HOT))
		action = select_action(pass, cursor.entry);

	if (action == ACTION_SKIP) {
		cursor_close(&cursor);
	} else if (action == ACTION_WRITE_BACK) {
		struct group *group = entry_group(cursor.entry);

		group_pin(group);
		cursor_close(&cursor);
		err = evict_group(pass, group);
		group_unpin(pass->store, group);
	} else {
		err = copy_block(pass, &cursor, action);
	}
	session_end(pass->session);
	return err;
}

/* Poll while the batch is empty, as a stop would flush it as a small group. */
static int poll_between_batches(struct pass *pass)
{
	if (pass->ordinary.count && ++pass->since_poll < POLL_EVERY_BLOCKS)
		return 0;
	pass->since_poll = 0;
	return pass->job->poll(pass->job->arg);
}

/*
 * Move the candidates of one source, those with none (0), or ANY_SOURCE. One
 * source is moved whole, with no poll. Otherwise job.next follows the work.
 */
static int move_candidates(struct pass *pass, uint16_t source)
{
	const struct window *window = &pass->window;
	bool is_single = source && source != ANY_SOURCE;
	struct job *job = pass->job;
	int status = 0;

	for (size_t i = 0; !status && i < window->count; i++) {
		uint64_t block = window->candidates[i].block;

		if (source != ANY_SOURCE &&
		    source != window->candidates[i].source)
			continue;
		status = move_block(pass, block);
		if (!status && job_has_copied_enough(job))
			status = JOB_DONE;
		if (status || is_single)
			continue;
		if (i < window->in_stretch)
			job->next = block + 1;
		status = poll_between_batches(pass);
	}
	return status;
}

/*
 * In the order of the blocks, neighbours share a group and compress best. But a
 * source is freed only with its last block, so all the sources may then exist
 * twice. Source by source, the pool grows by two groups at most.
 */
static bool has_room_for_block_order(struct pass *pass)
{
	uint64_t pages = zs_total_pages(store_pool(pass->store));

	return !pass->job->kind.urgent && !pass->job->kind.in_backing &&
	       !pass->job->kind.deep &&
	       pages + pass->window.source_pages <=
		       store_budget(pass->store, BUDGET_PROMOTE);
}

static int end_batch(struct pass *pass)
{
	int status;

	/* A full batch has gone to a helper; a dispatch would wait for it. */
	if (!pass->ordinary.count)
		return 0;
	session_begin(pass->session);
	status = batch_dispatch(pass, &pass->ordinary);
	session_end(pass->session);
	return status;
}

static int move_window(struct pass *pass)
{
	int status = 0;

	if (has_room_for_block_order(pass))
		return move_candidates(pass, ANY_SOURCE);
	for (size_t source = 1; !status && source <= pass->window.source_count;
	     source++) {
		status = move_candidates(pass, source);
		if (!status && pass->job->kind.deep)
			status = end_batch(pass);
		if (!status)
			status = pass->job->poll(pass->job->arg);
	}
	return status ? status : move_candidates(pass, 0);
}

/* Empty both batches and the writeback queue, even if one of them fails. */
static int flush(struct pass *pass)
{
	int results[3];

	session_begin(pass->session);
	results[0] = batch_flush(pass, &pass->ordinary);
	results[1] = batch_flush(pass, &pass->noise);
	results[2] = evict_flush(pass);
	session_end(pass->session);
	return results[0] ? results[0] : results[1] ? results[1] : results[2];
}

static int run_window(struct pass *pass)
{
	const struct window *window = &pass->window;
	int status = scan_window(pass);
	/* Another window may list these blocks too: see the rule in pass.h. */
	bool overlaps = !status && window->count > window->in_stretch;

	if (overlaps)
		status = flush(pass);
	if (!status)
		status = move_window(pass);
	if (!status && overlaps)
		status = flush(pass);
	if (!status)
		pass->job->next = window->end;
	return status;
}

int pass_run(struct pass *pass, struct job *job)
{
	int status = 0, err;

	pass->job = job;
	pass->queued_bytes = 0;
	session_begin(pass->session);
	dedup_begin(pass);
	headroom_check(pass);
	session_end(pass->session);
	while (!status && job->next < job->end)
		status = run_window(pass);
	err = flush(pass);
	if (err && (status >= 0 || status == -EINTR))
		status = err;
	if (status && status != -EINTR)
		job->oldest_left = 0;
	return MIN(status, 0);
}
