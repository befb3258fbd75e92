// SPDX-License-Identifier: MIT
/* What a job does with one entry. */
#include "pass.h"

static bool is_weaker(const struct group *group, struct codec_choice than)
{
	struct codec_choice has = group->format.choice;

	if (has.codec != than.codec)
		return has.codec != CODEC_RAW && has.codec < than.codec;
	return has.codec != CODEC_LZ4 && has.level < than.level;
}

static bool has_holes(const struct group *group, unsigned int one_in)
{
	return group_has_holes(group, one_in) &&
	       group_gains_by_repacking(group);
}

/*
 * Evacuating a pinned group frees nothing while the pin lasts. And since blocks
 * that are written back share members only within a batch, evacuating a group
 * with more blocks than that would write its members many times over.
 */
static bool can_evacuate(const struct job *job, const struct group *group)
{
	return !load_relaxed(&group->pins) &&
	       (!job->kind.evict ||
		load_relaxed(&group->blocks) <= BATCH_MAX_BLOCKS);
}

static bool wants_only_raw(const struct job *job)
{
	return job->choice & (CHOOSE_HUGE | CHOOSE_INCOMPRESSIBLE);
}

bool is_in_pool(const struct entry *entry)
{
	return entry->kind == ENTRY_HOT ||
	       (entry->kind == ENTRY_COLD &&
		entry_group(entry)->place == GROUP_IN_POOL);
}

static bool could_go_deep(const struct group *group, struct codec_choice codec)
{
	return is_weaker(group, codec) && !load_relaxed(&group->no_gain) &&
	       group->format.size < DEEP_MAX_INPUT_BYTES;
}

enum effort effort_needed(const struct pass *pass, const struct entry *entry)
{
	if (entry->kind == ENTRY_HOT)
		return entry->hot.no_gain ? EFFORTS : EFFORT_FAST;
	if (is_weaker(entry_group(entry), pass->cold_codec))
		return EFFORT_COLD;
	return could_go_deep(entry_group(entry), pass->deep_codec) ?
		       EFFORT_DEEP :
		       EFFORTS;
}

static enum action select_hot(const struct job *job, const struct entry *entry)
{
	if (entry->stamp >= job->before || job->kind.deep ||
	    (wants_only_raw(job) && entry->hot.codec != CODEC_RAW))
		return ACTION_SKIP;
	return job->kind.evict || job->kind.thorough || !entry->hot.no_gain ?
		       ACTION_COPY :
		       ACTION_SKIP;
}

static bool is_too_large(const struct job *job, const struct group *group)
{
	return job->max_units &&
	       group->format.size > job->max_units * PAGE_BYTES;
}

/* A group is written back whole, unless it has recent members or many holes. */
static enum action select_eviction(const struct job *job,
				   const struct entry *entry)
{
	const struct group *group = entry_group(entry);

	if (group->place != GROUP_IN_POOL || entry->stamp >= job->before ||
	    (wants_only_raw(job) && !group_is_raw(group)))
		return ACTION_SKIP;
	if (load_relaxed(&group->stamp) >= job->before)
		return ACTION_COPY;
	if (has_holes(group, job->kind.repack) || is_too_large(job, group))
		return can_evacuate(job, group) ? ACTION_EVACUATE :
						  ACTION_WRITE_BACK;
	return ACTION_WRITE_BACK;
}

static enum action select_repacking(const struct pass *pass,
				    const struct group *group)
{
	const struct job *job = pass->job;

	if (group->place !=
		    (job->kind.in_backing ? GROUP_IN_BACKING : GROUP_IN_POOL) ||
	    group->serial > job->last_serial || !can_evacuate(job, group))
		return ACTION_SKIP;
	if (job->kind.repack && has_holes(group, job->kind.repack))
		return ACTION_EVACUATE;
	if (load_relaxed(&group->stamp) < job->before && !wants_only_raw(job) &&
	    (job->kind.deep ? could_go_deep(group, pass->codec) :
			      !job->kind.fast && is_weaker(group, pass->codec)))
		return ACTION_EVACUATE;
	if (group->format.is_deep && job->kind.urgent)
		return ACTION_SKIP;
	return job->kind.merge && 2 * group->format.count <= pass->capacity ?
		       ACTION_MERGE :
		       ACTION_SKIP;
}

enum action select_action(const struct pass *pass, const struct entry *entry)
{
	const struct job *job = pass->job;

	if (entry->kind == ENTRY_HOT)
		return select_hot(job, entry);
	if (entry->kind != ENTRY_COLD)
		return ACTION_SKIP;
	return job->kind.evict && !job->kind.in_backing ?
		       select_eviction(job, entry) :
		       select_repacking(pass, entry_group(entry));
}

bool select_evacuates(const struct pass *pass, const struct group *group)
{
	return select_repacking(pass, group) != ACTION_SKIP;
}
