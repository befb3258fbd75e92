// SPDX-License-Identifier: MIT
/* A server's reply to "stats", taken apart. Unknown names are passed over. */
#include <stdlib.h>
#include <string.h>

#include "zsram/client.h"
#include "zsram/settings.h"

#define STATS_TIMEOUT_MS 30000

static void read_buckets(uint64_t buckets[LATENCY_BUCKETS], char *text)
{
	for (size_t i = 0; i < LATENCY_BUCKETS; i++)
		buckets[i] = strtoull(text, &text, 10);
}

static void take_line(struct report *report, char *value)
{
	const char *key = strsep(&value, " ");

	if (!value)
		return;
#define TAKE(name, ...)                                                        \
	if (!strcmp(key, #name))                                               \
		report->c.name = strtoull(value, NULL, 10);
	COUNTERS(TAKE)
#undef TAKE
#define TAKE(name, help)                                                       \
	if (!strcmp(key, #name) && unescape(value))                            \
		report->name = value;
	FACTS(TAKE)
#undef TAKE
	if (!strcmp(key, "read_latency"))
		read_buckets(report->latency[0], value);
	if (!strcmp(key, "write_latency"))
		read_buckets(report->latency[1], value);
	if (!strcmp(key, "read_latency_sum_ns"))
		report->latency_sum_ns[0] = strtoull(value, NULL, 10);
	if (!strcmp(key, "write_latency_sum_ns"))
		report->latency_sum_ns[1] = strtoull(value, NULL, 10);
}

int report_fetch(const char *path, struct report *report, struct error *error)
{
	struct text reply = TEXT(report->bytes);
	char *rest = report->bytes;
	int err;

	memset(report, 0, offsetof(struct report, bytes));
#define CLEAR(name, help) report->name = "";
	FACTS(CLEAR)
#undef CLEAR
	set_reply_timeout(STATS_TIMEOUT_MS);
	err = ask(path, WORDS("stats"), &reply, error);
	set_reply_timeout(0);
	while (!err && rest)
		take_line(report, strsep(&rest, "\n"));
	return err;
}

double report_ratio(const struct report *report)
{
	const struct counters *c = &report->c;

	return (double)minus(c->orig_data_size, c->bd_count * BLOCK_BYTES) /
	       (double)MAX(c->mem_resident, 1);
}

struct codec_choice reported_codec(const char *fact)
{
	struct codec_choice choice = { CODEC_RAW };

	parse_codec(fact, &choice);
	return choice;
}

uint64_t latency_samples(const uint64_t buckets[LATENCY_BUCKETS])
{
	uint64_t total = 0;

	for (size_t i = 0; i < LATENCY_BUCKETS; i++)
		total += buckets[i];
	return total;
}

uint64_t latency_percentile(const uint64_t buckets[LATENCY_BUCKETS],
			    double share)
{
	uint64_t total = latency_samples(buckets), below = 0;

	for (size_t i = 0; total && i < LATENCY_BUCKETS; i++) {
		below += buckets[i];
		if ((double)below >= share * (double)total)
			return latency_limit_ns(i);
	}
	return 0;
}
