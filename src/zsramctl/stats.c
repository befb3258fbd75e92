// SPDX-License-Identifier: MIT
/* The figures for a person: first what people ask most. */
#include <inttypes.h>
#include <string.h>

#include "zsram/disks.h"
#include "zsramctl.h"

#define U "%" PRIu64

static double percent(uint64_t part, uint64_t whole)
{
	return 100.0 * (double)part / (double)MAX(whole, 1);
}

static void print_answers(const struct report *r)
{
	const struct counters *c = &r->c;
	uint64_t in_ram = minus(c->orig_data_size, c->bd_count * BLOCK_BYTES);

	printf("Stored     %s of %s (%.0f%%)\n", SIZE(c->orig_data_size),
	       SIZE(c->disksize), percent(c->orig_data_size, c->disksize));
	printf("RAM taken  %s, by the whole server\n", SIZE(c->mem_resident));
	if (in_ram > c->mem_resident)
		printf("RAM spared %s, a ratio of %.2f\n",
		       SIZE(in_ram - c->mem_resident), report_ratio(r));
	else
		printf("RAM spared none yet\n");
	if (c->mem_limit)
		printf("Limit      %s of %s (%.0f%%)\n",
		       SIZE(c->mem_used_total), SIZE(c->mem_limit),
		       percent(c->mem_used_total, c->mem_limit));
	else
		printf("Limit      none\n");
	if (c->lost_blocks)
		printf("Lost       " U
		       " blocks, unreadable at a save; they give EIO until overwritten\n",
		       c->lost_blocks);
}

static void print_last_save(const struct report *r)
{
	time_t at = (time_t)r->c.last_save_time;
	char when[64] = "never";

	if (!*r->saved_to)
		return;
	if (at)
		strftime(when, sizeof(when), "%F %T", localtime(&at));
	printf("Last save  %s, to %s\n", when, shown(r->saved_to).text);
	if (r->c.last_save_failed)
		printf("  FAILED since then: %s\n",
		       shown(r->last_save_error).text);
}

static void print_protections(const struct counters *c)
{
	const struct {
		bool holds;
		const char *words;
	} all[] = {
		{ c->swap_memory_locked, "is never swapped out itself" },
		{ c->swap_realtime, "runs ahead of other programs" },
		{ c->swap_io_flusher, "waits for no disk to get memory" },
		{ c->swap_oom_immune, "is spared by the OOM killer" },
		{ c->swap_no_core_dump, "leaves no core dump" },
	};
	const char *lead = "the server";

	for (size_t i = 0; i < ARRAY_SIZE(all); i++) {
		if (!all[i].holds)
			continue;
		printf("  %10s %s\n", lead, all[i].words);
		lead = "";
	}
}

static void print_swap(const struct report *r)
{
	const char *why = strchr(r->freed_slots, ':');

	if (!strcmp(r->swap, "off")) {
		printf("Swap       %s\n",
		       is_swapped_on(r->block_device) ?
			       "NOT PROTECTED, as the setting swap is off: the machine can hang" :
			       "not in use as swap");
		return;
	}
	printf("Swap       %s\n",
	       r->c.swap_protected ? "protected against a hang" :
				     "NOT PROTECTED: the machine can hang");
	print_protections(&r->c);
	if (*r->swap_missing)
		printf("  missing: %s\n", r->swap_missing);
	if (r->c.swap_slot_hook)
		printf("  swap that programs free gives its RAM back at once\n");
	else
		printf("  swap that programs free gives its RAM back only with swapon --discard%s\n",
		       why ? why : "");
	if (*r->reclaim && strcmp(r->reclaim, "off") != 0)
		printf("Reclaim    %s of idle memory so far; it is %s\n",
		       SIZE(r->c.reclaimed_bytes), shown(r->reclaim).text);
}

static void print_codec(const char *fact, const char *tier)
{
	struct codec_choice choice = reported_codec(fact);

	if (*fact)
		printf("%s:%d %s", codecs[choice.codec].name, choice.level,
		       tier);
}

static void print_tier(const char *name, uint64_t blocks, uint64_t bytes)
{
	printf("%-14s %10" PRIu64 " %8s %8s", name, blocks,
	       SIZE(blocks * BLOCK_BYTES), SIZE(bytes));
	if (bytes)
		printf(" %6.2f",
		       (double)(blocks * BLOCK_BYTES) / (double)bytes);
	printf("\n");
}

static void print_details(const struct report *r)
{
	const struct counters *c = &r->c;

	printf("\n%-14s %10s %8s %8s %6s\n", "Tier", "blocks", "data", "takes",
	       "ratio");
	print_tier("same-filled", c->same_pages, 0);
	print_tier("hot", c->hot_blocks, c->hot_bytes);
	print_tier("cold", c->cold_blocks - c->deep_blocks,
		   c->cold_bytes - c->deep_bytes);
	print_tier("deep", c->deep_blocks, c->deep_bytes);
	if (*r->backing)
		print_tier("written back", c->bd_count, c->backing_used);

	printf("Data is hot when written, cold once idle, and deep once long idle.\n"
	       "\nCodecs     ");
	print_codec(r->algorithm, "hot");
	printf(", ");
	print_codec(r->cold_algorithm, "cold");
	printf("%s", *r->deep_algorithm ? ", " : "");
	print_codec(r->deep_algorithm, "deep");
	printf("; " U " blocks do not compress\n", c->huge_pages);
	printf("Duplicates " U " blocks (%s) are stored only once\n",
	       c->dedup_blocks, SIZE(c->dedup_saved_bytes));
	printf("Memory     %s for data (peak %s, %s to compact), %s for the index\n",
	       SIZE(c->mem_used_total), SIZE(c->mem_used_max),
	       SIZE(c->mem_freeable), SIZE(c->mem_metadata));
	if (*r->backing)
		printf("Backing    %s: %s, %s of %s used, " U " errors\n",
		       shown(r->backing).text, r->backing_state,
		       SIZE(c->backing_used), SIZE(c->backing_size),
		       c->backing_errors);
	printf("Requests   " U " reads (%s), " U " writes (%s), " U " failed\n",
	       c->reads, SIZE(c->read_bytes), c->writes, SIZE(c->write_bytes),
	       c->failed_reads + c->failed_writes);
	printf("Server     %s%s%s, pid " U ", " U " connected, " U " refused\n",
	       shown(r->name).text, *r->block_device ? " on " : "",
	       r->block_device, c->pid, c->clients, c->clients_refused);
	if (*r->uri)
		printf("URI        %s\n", r->uri);
}

static void print_device(const struct report *r)
{
	print_answers(r);
	print_swap(r);
	print_last_save(r);
	print_details(r);
}

/* With one device its JSON is the whole output, and with several a list. */
static enum status show_all(const struct sockets *sockets, bool is_json)
{
	struct json_object *list =
		is_json && sockets->count > 1 ? json_object_new_array() : NULL;
	static struct report report;
	enum status status = DONE;
	struct error error;

	for (size_t i = 0; i < sockets->count; i++) {
		if (!is_json && sockets->count > 1)
			printf("%s== %s ==\n", i ? "\n" : "",
			       shown(name_of_socket(sockets->paths[i]).text)
				       .text);
		if (report_fetch(sockets->paths[i], &report, &error))
			status = print_error("%s", error.text);
		else if (list)
			json_object_array_add(list, report_as_json(&report));
		else if (is_json)
			print_json(report_as_json(&report));
		else
			print_device(&report);
	}
	if (list)
		print_json(json_object_with("devices", list));
	return status;
}

enum status stats_command(const struct invocation *call)
{
	const char *format = call->argv[1];
	const struct sockets *sockets;

	if (call->argc > 2)
		return unexpected(call->command, call->argv[2]);
	if (format && !strcmp(format, "--prometheus"))
		return print_metrics(call);
	if (format && strcmp(format, "--json") != 0)
		return unexpected(call->command, format);
	return find_some_sockets(call, &sockets) ?: show_all(sockets, format);
}
