// SPDX-License-Identifier: MIT
/* The figures in Prometheus's text format: every device, each metric once. */
#include <inttypes.h>

#include "shares.h"

enum kind {
	GAUGE,
	TOTAL
};
enum unit {
	PLAIN,
	BYTES,
	NANOSECONDS
};

static const struct metric {
	const char *name;
	enum kind kind;
	enum unit unit;
	const char *help;
	size_t offset;
} device_metrics[] = {
#define ROW(name, kind, unit, help)                                            \
	{ #name, kind, unit, help, offsetof(struct counters, name) },
	COUNTERS(ROW)
#undef ROW
}, cgroup_metrics[] = {
	{ "cgroup_resident", GAUGE, BYTES, "RAM that is charged to the group",
	  offsetof(struct share, resident) },
	{ "cgroup_swapped", GAUGE, BYTES, "Its memory that is only in swap",
	  offsetof(struct share, swapped) },
	{ "cgroup_saved", GAUGE, BYTES, "An estimate of the RAM that this saves",
	  offsetof(struct share, saved) },
	{ "cgroup_faults", TOTAL, PLAIN, "Its pages that came back from swap",
	  offsetof(struct share, swap_ins) },
};

#define for_each_answer(entry, roster)                                         \
	for (const struct roster_entry *entry = (roster)->all;                 \
	     entry < (roster)->all + (roster)->count; entry++)                 \
		if (entry->report)

/*
 * A byte that is not UTF-8 becomes U+FFFD and its two hexadecimal digits. So do
 * the bytes of U+FFFD itself, so that no two values give the same label.
 */
static void print_label(char lead, const char *name, const char *value)
{
	printf("%c%s=\"", lead, name);
	for (int length; *value; value += MAX(length, 1)) {
		length = has_prefix(value, REPLACEMENT_CHARACTER) ?
				 0 :
				 utf8_length(value);
		if (!length)
			printf(REPLACEMENT_CHARACTER "%02x", (uint8_t)*value);
		else if (strchr("\\\"\n", *value))
			printf("\\%c", *value == '\n' ? 'n' : *value);
		else
			printf("%.*s", length, value);
	}
	putchar('"');
}

static void print_header(const char *name, const char *type, const char *help)
{
	printf("# HELP %s %s.\n# TYPE %s %s\n", name, help, name, type);
}

/* Prometheus keeps the endings _total and _count for other kinds of metric. */
static struct path begin_metric(const struct metric *metric)
{
	static const char *const endings[] = { "_total", "_bytes", "_count",
					       "_ns" };
	static const char *const units[] = { "", "_bytes", "_seconds" };
	const char *last = strrchr(metric->name, '_');
	size_t length = strlen(metric->name);
	struct path name;

	for (size_t i = 0; last && i < ARRAY_SIZE(endings); i++)
		if (!strcmp(last, endings[i]))
			length = last - metric->name;
	snprintf(name.text, sizeof(name.text), "zsram_%.*s%s%s%s", (int)length,
		 metric->name, last && !strcmp(last, "_count") ? "_blocks" : "",
		 units[metric->unit], metric->kind == TOTAL ? "_total" : "");
	print_header(name.text, metric->kind == TOTAL ? "counter" : "gauge",
		     metric->help);
	return name;
}

static void print_seconds(uint64_t ns)
{
	printf("%" PRIu64 ".%09" PRIu64, ns / NS_PER_SECOND,
	       ns % NS_PER_SECOND);
}

static void print_sample(const char *name, const char *label, const char *whose,
			 const struct metric *metric, const void *figures)
{
	uint64_t value =
		*(const uint64_t *)((const char *)figures + metric->offset);

	printf("%s", name);
	print_label('{', label, whose);
	printf("} ");
	if (metric->unit == NANOSECONDS)
		print_seconds(value);
	else
		printf("%" PRIu64, value);
	printf("\n");
}

static void print_presence(const struct roster *roster)
{
	print_header("zsram_devices", "gauge",
		     "Devices that run, have died, or have an enabled unit");
	printf("zsram_devices %zu\n", roster->count);
	print_header(
		"zsram_up", "gauge",
		"1 for a device that answers, 0 for one that is dead or silent");
	for (size_t i = 0; i < roster->count; i++) {
		printf("zsram_up");
		print_label('{', "device", roster->all[i].name);
		printf("} %d\n", roster->all[i].report != NULL);
	}
	print_header("zsram_info", "gauge",
		     "The device's version, codecs and state");
	for_each_answer(entry, roster) {
		const struct report *r = entry->report;

		printf("zsram_info");
		print_label('{', "device", entry->name);
		print_label(',', "version", r->version);
		print_label(',', "algorithm", r->algorithm);
		print_label(',', "cold_algorithm", r->cold_algorithm);
		print_label(',', "deep_algorithm", r->deep_algorithm);
		print_label(',', "backing", r->backing);
		print_label(',', "backing_state", r->backing_state);
		print_label(',', "swap", r->swap);
		print_label(',', "standby", r->standby);
		printf("} 1\n");
	}
}

static void begin_series(const char *name, const char *ending,
			 const char *device)
{
	printf("%s_%s", name, ending);
	print_label('{', "device", device);
}

/* Only the limits that are powers of two get a bucket. */
static void print_latencies(const struct roster *roster, const char *name,
			    int direction)
{
	print_header(name, "histogram",
		     "The server's time for a sample of the requests");
	for_each_answer(entry, roster) {
		const uint64_t *buckets = entry->report->latency[direction];
		uint64_t below = 0, all = latency_samples(buckets);

		for (unsigned int i = 0; i < LATENCY_BUCKETS; i += 2) {
			begin_series(name, "bucket", entry->name);
			printf(",le=\"");
			print_seconds(latency_limit_ns(i));
			printf("\"} %" PRIu64 "\n", below + buckets[i]);
			below += buckets[i] + buckets[i + 1];
		}
		begin_series(name, "bucket", entry->name);
		printf(",le=\"+Inf\"} %" PRIu64 "\n", all);
		begin_series(name, "count", entry->name);
		printf("} %" PRIu64 "\n", all);
		begin_series(name, "sum", entry->name);
		printf("} ");
		print_seconds(entry->report->latency_sum_ns[direction]);
		printf("\n");
	}
}

/* Groups come and go with each login, so only those that swap get series. */
static void print_cgroups(const struct roster *roster)
{
	struct shares shares = { 0 };

	if (shares_measure(&shares, roster, &(struct error){ 0 }))
		return;
	for (size_t m = 0; m < ARRAY_SIZE(cgroup_metrics); m++) {
		struct path name = begin_metric(&cgroup_metrics[m]);

		for (const struct share *s = shares.all;
		     s < shares.all + shares.count; s++)
			if (s->swapped || s->swap_ins)
				print_sample(name.text, "cgroup", s->path,
					     &cgroup_metrics[m], s);
	}
	shares_free(&shares);
}

/* A device that is down is a figure like any other, unless it was asked for. */
enum status print_metrics(const struct invocation *call)
{
	bool is_named = call->name || call->socket;
	struct roster roster;
	enum status status = roster_take(call, &roster);

	if (status)
		return status;
	if (roster.lacks_rights) {
		roster_free(&roster);
		return print_error(
			"no permission to ask a server; run this with sudo");
	}
	print_presence(&roster);
	for (size_t m = 0; m < ARRAY_SIZE(device_metrics); m++) {
		struct path name = begin_metric(&device_metrics[m]);

		for_each_answer(entry, &roster)
			print_sample(name.text, "device", entry->name,
				     &device_metrics[m], &entry->report->c);
	}
	print_latencies(&roster, "zsram_read_latency_seconds", 0);
	print_latencies(&roster, "zsram_write_latency_seconds", 1);
	if (!is_named)
		print_cgroups(&roster);
	else if (!roster.all->report)
		status = print_error("%s is not running, or does not answer",
				     roster.all->name);
	roster_free(&roster);
	return status;
}
