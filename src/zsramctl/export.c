// SPDX-License-Identifier: MIT
/* The figures for programs: JSON, and Prometheus's text format. */
#include <inttypes.h>
#include <string.h>

#include "zsramctl.h"

enum kind {
	GAUGE,
	TOTAL
};
enum unit {
	PLAIN,
	BYTES
};

/* Takes over the object. */
void print_json(struct json_object *object)
{
	puts(json_object_to_json_string_ext(
		object, JSON_C_TO_STRING_PRETTY | JSON_C_TO_STRING_SPACED |
				JSON_C_TO_STRING_NOSLASHESCAPE));
	json_object_put(object);
}

static const struct metric {
	const char *name;
	enum kind kind;
	enum unit unit;
	const char *help;
	size_t offset;
} metrics[] = {
#define ROW(name, kind, unit, help)                                            \
	{ #name, kind, unit, help, offsetof(struct counters, name) },
	COUNTERS(ROW)
#undef ROW
};

static uint64_t value_of(const struct report *report,
			 const struct metric *metric)
{
	return *(const uint64_t *)((const char *)&report->c + metric->offset);
}

static void add_number(struct json_object *object, const char *key,
		       uint64_t number)
{
	json_object_object_add(object, key, json_object_new_uint64(number));
}

static void add_level(struct json_object *object, const char *key,
		      const char *codec)
{
	json_object_object_add(
		object, key, json_object_new_int(reported_codec(codec).level));
}

void print_stats_json(const struct report *report)
{
	struct json_object *object = json_object_new_object();

#define ADD(name, help)                                                        \
	json_object_object_add(                                                \
		object, #name,                                                 \
		json_object_new_string(as_utf8(report->name).text));
	FACTS(ADD)
#undef ADD
	for (size_t i = 0; i < ARRAY_SIZE(metrics); i++)
		add_number(object, metrics[i].name,
			   value_of(report, &metrics[i]));
	add_level(object, "algorithm_level", report->algorithm);
	add_level(object, "cold_algorithm_level", report->cold_algorithm);
	add_level(object, "deep_algorithm_level", report->deep_algorithm);
	add_number(object, "read_p50_ns",
		   latency_percentile(report->latency[0], 0.5));
	add_number(object, "read_p99_ns",
		   latency_percentile(report->latency[0], 0.99));
	add_number(object, "write_p50_ns",
		   latency_percentile(report->latency[1], 0.5));
	add_number(object, "write_p99_ns",
		   latency_percentile(report->latency[1], 0.99));
	print_json(object);
}

static void print_label(char lead, const char *name, const char *value)
{
	struct shown valid = as_utf8(value);

	printf("%c%s=\"", lead, name);
	for (const char *at = valid.text; *at; at++) {
		if (strchr("\\\"\n", *at))
			putchar('\\');
		putchar(*at == '\n' ? 'n' : *at);
	}
	putchar('"');
}

/* Prometheus keeps the endings _total and _count for other kinds of metric. */
static void name_metric(const struct metric *metric, struct text *name)
{
	static const char *const endings[] = { "_total", "_bytes", "_count" };
	const char *last = strrchr(metric->name, '_');
	size_t length = strlen(metric->name);

	for (size_t i = 0; last && i < ARRAY_SIZE(endings); i++)
		if (!strcmp(last, endings[i]))
			length = last - metric->name;
	text_add(name, "zsram_%.*s%s%s%s", (int)length, metric->name,
		 last && !strcmp(last, "_count") ? "_blocks" : "",
		 metric->unit == BYTES ? "_bytes" : "",
		 metric->kind == TOTAL ? "_total" : "");
}

void print_prometheus(const struct report *reports, size_t count)
{
	printf("# HELP zsram_info The device's version, codecs and state.\n"
	       "# TYPE zsram_info gauge\n");
	for (const struct report *r = reports; r < reports + count; r++) {
		printf("zsram_info");
		print_label('{', "device", r->name);
		print_label(',', "version", r->version);
		print_label(',', "algorithm", r->algorithm);
		print_label(',', "cold_algorithm", r->cold_algorithm);
		print_label(',', "deep_algorithm", r->deep_algorithm);
		print_label(',', "backing", r->backing);
		print_label(',', "backing_state", r->backing_state);
		printf("} 1\n");
	}
	for (const struct metric *m = metrics;
	     m < metrics + ARRAY_SIZE(metrics); m++) {
		char bytes[64];
		struct text name = TEXT(bytes);

		name_metric(m, &name);
		printf("# HELP %s %s.\n# TYPE %s %s\n", bytes, m->help, bytes,
		       m->kind == TOTAL ? "counter" : "gauge");
		for (const struct report *r = reports; r < reports + count;
		     r++) {
			printf("%s", bytes);
			print_label('{', "device", r->name);
			printf("} %" PRIu64 "\n", value_of(r, m));
		}
	}
}
