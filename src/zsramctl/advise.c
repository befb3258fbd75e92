// SPDX-License-Identifier: MIT
/* What the live data would take under other settings, and which to choose. */
#include <stdlib.h>
#include <string.h>

#include "zsram/pages.h"
#include "zsram/zsmalloc.h"
#include "zsramctl.h"

#define CHAINS (ZS_MAX_CHAIN - ZS_MIN_CHAIN + 1)

/* Smaller savings are not worth a restart, or slower writes. */
#define CHAIN_GAIN 0.02
#define CODEC_GAIN 0.10

struct forecast {
	const char *codec;
	uint64_t ns_per_block, bytes[CHAINS];
};

struct advice {
	struct forecast
		forecasts[BLOCK_CODEC_COUNT]; /* the current codec first */
	size_t count, chain;		      /* less ZS_MIN_CHAIN */
	bool has_cold_tier;
	struct report report;
	char reply[4 * KIB], setting[32], reason[256];
};

static void parse(struct advice *advice)
{
	for (char *rest = advice->reply;
	     rest && *rest && advice->count < BLOCK_CODEC_COUNT;) {
		struct forecast *forecast = &advice->forecasts[advice->count];
		char *line = strsep(&rest, "\n");

		forecast->codec = strsep(&line, " ");
		if (!line)
			continue;
		forecast->ns_per_block = strtoull(line, &line, 10);
		for (size_t i = 0; i < CHAINS; i++)
			forecast->bytes[i] =
				strtoull(line, &line, 10) * PAGE_BYTES;
		advice->count++;
	}
}

static double gain(uint64_t from, uint64_t to)
{
	return (double)minus(from, to) / (double)MAX(from, 1);
}

static void recommend(struct advice *advice)
{
	const struct forecast *now = advice->forecasts, *densest = now;
	struct text setting = TEXT(advice->setting),
		    reason = TEXT(advice->reason);
	size_t chain = advice->chain, best = chain;
	double by_codec, by_chain;

	for (size_t i = 0; i < CHAINS; i++)
		if (now->bytes[i] < now->bytes[best])
			best = i;
	for (size_t i = 0; i < advice->count; i++)
		if (advice->forecasts[i].bytes[chain] < densest->bytes[chain])
			densest = &advice->forecasts[i];
	by_codec = gain(now->bytes[chain], densest->bytes[chain]);
	by_chain = gain(now->bytes[chain], now->bytes[best]);

	if (!now->bytes[chain]) {
		text_add(&reason, "there is no data to judge by yet");
	} else if (by_codec >= CODEC_GAIN && !advice->has_cold_tier) {
		text_add(&setting, "cold-after=60s");
		text_add(
			&reason,
			"%s would save %.0f%%, and the cold tier gains that with no slower writes",
			densest->codec, 100 * by_codec);
	} else if (by_chain >= CHAIN_GAIN) {
		text_add(&setting, "chain-size=%zu", best + ZS_MIN_CHAIN);
		text_add(
			&reason,
			"from the next start, hot blocks would take %.1f%% less",
			100 * by_chain);
	} else {
		text_add(&reason, "no chain size saves %.0f%%, and %s",
			 100 * CHAIN_GAIN,
			 advice->has_cold_tier ?
				 "idle blocks get the dense codec anyway" :
				 "no codec saves much");
	}
}

static void print_table(const struct advice *advice)
{
	const struct counters *c = &advice->report.c;

	printf("The pool has %s of data in %s now. With every block hot, it would take:\n\n%-12s",
	       SIZE(c->orig_data_size), SIZE(c->mem_used_total), "chain-size");
	for (size_t i = 0; i < advice->count; i++)
		printf(" %10s", advice->forecasts[i].codec);
	for (size_t chain = 0; chain < CHAINS; chain++) {
		printf("\n%-2zu %-9s", chain + ZS_MIN_CHAIN,
		       chain == advice->chain ? "(now)" : "");
		for (size_t i = 0; i < advice->count; i++)
			printf(" %9.2fM",
			       (double)advice->forecasts[i].bytes[chain] / MIB);
	}
	printf("\n%-12s", "time a block");
	for (size_t i = 0; i < advice->count; i++)
		printf(" %10s",
		       time_brief(advice->forecasts[i].ns_per_block).text);
	printf("\n\nRecommendation: %s; %s.\n",
	       *advice->setting ? advice->setting : "keep the settings",
	       advice->reason);
}

static void print_as_json(const struct advice *advice)
{
	struct json_object *top = json_object_new_object(),
			   *all = json_object_new_object();

	for (size_t i = 0; i < advice->count; i++) {
		const struct forecast *forecast = &advice->forecasts[i];
		struct json_object *one = json_object_new_object(),
				   *sizes = json_object_new_object();

		for (size_t chain = 0; chain < CHAINS; chain++) {
			char key[8];

			snprintf(key, sizeof(key), "%zu", chain + ZS_MIN_CHAIN);
			json_object_object_add(
				sizes, key,
				json_object_new_uint64(forecast->bytes[chain]));
		}
		json_object_object_add(
			one, "ns_per_block",
			json_object_new_uint64(forecast->ns_per_block));
		json_object_object_add(one, "bytes_by_chain_size", sizes);
		json_object_object_add(all, forecast->codec, one);
	}
	json_object_object_add(top, "codecs", all);
	json_object_object_add(top, "recommendation",
			       json_object_new_string(advice->setting));
	json_object_object_add(top, "reason",
			       json_object_new_string(advice->reason));
	print_json(top);
}

enum status advise_command(const struct invocation *call)
{
	bool as_json = call->argc > 1 && !strcmp(call->argv[1], "--json");
	static struct advice advice;
	struct text reply = TEXT(advice.reply);
	char value[PATH_MAX];
	struct error error;
	enum status status;
	const char *path;

	if (call->argc > 1 + as_json)
		return unexpected(call->command, call->argv[1 + as_json]);
	status = report_of_one(call, &path, &advice.report);
	if (status)
		return status;
	ask_setting(path, "chain-size", value, &(struct error){ 0 });
	advice.chain =
		MIN(minus(strtoul(value, NULL, 10), ZS_MIN_CHAIN), CHAINS - 1);
	ask_setting(path, "cold-after", value, &(struct error){ 0 });
	advice.has_cold_tier = strcmp(value, "never") != 0;
	if (ask(path, WORDS("forecast"), &reply, &error))
		return print_error("%s", error.text);

	parse(&advice);
	recommend(&advice);
	if (as_json)
		print_as_json(&advice);
	else
		print_table(&advice);
	return DONE;
}
