// SPDX-License-Identifier: MIT
/* The command "cgroups": whose memory is in swap. */
#include "shares.h"
#include "zsram/thread.h"

#define SAMPLE_MS 1000

static void print_table(const struct shares *shares)
{
	printf("%8s %8s %8s %8s  %s\n", "RESIDENT", "SWAPPED", "~SAVED",
	       "FAULTS/S", "CGROUP");
	for (const struct share *s = shares->all;
	     s < shares->all + shares->count; s++)
		printf("%8s %8s %8s %8.0f  %s\n", SIZE(s->resident),
		       SIZE(s->swapped), SIZE(s->saved), s->swap_ins_a_second,
		       shown(s->path).text);
	printf("\n~SAVED is an estimate: it takes every group's pages to compress alike.\n"
	       "FAULTS/S counts the pages that came back from swap in the last second.\n");
}

static void print_as_json(const struct shares *shares)
{
	struct json_object *all = json_object_new_array();

	for (const struct share *s = shares->all;
	     s < shares->all + shares->count; s++) {
		struct json_object *one = json_object_new_object();

		json_add_text(one, "cgroup", s->path);
		json_add_number(one, "resident", s->resident);
		json_add_number(one, "swapped", s->swapped);
		json_add_number(one, "saved_estimate", s->saved);
		json_add_number(one, "faults", s->swap_ins);
		json_add_number(one, "faults_per_second",
				(uint64_t)(s->swap_ins_a_second + 0.5));
		json_object_array_add(all, one);
	}
	print_json(json_object_with("cgroups", all));
}

enum status cgroups_command(const struct invocation *call)
{
	bool is_json = call->argc > 1 && !strcmp(call->argv[1], "--json");
	struct shares shares = { 0 };
	struct roster devices;
	struct error error;
	int err;

	if (call->argc > 1 + is_json)
		return unexpected(call->command, call->argv[1 + is_json]);
	if (roster_take(call, &devices))
		return FAILED;
	if (devices.lacks_rights)
		print_warning("the RAM saved is known only with sudo");
	err = shares_measure(&shares, &devices, &error);
	if (!err) {
		sleep_ms(SAMPLE_MS);
		err = shares_measure(&shares, &devices, &error);
	}
	if (!err && is_json)
		print_as_json(&shares);
	else if (!err)
		print_table(&shares);
	shares_free(&shares);
	roster_free(&devices);
	return status_of(err, &error);
}
