// SPDX-License-Identifier: MIT
/* The figures as JSON. */
#include "zsramctl.h"

void print_json(struct json_object *object)
{
	puts(json_object_to_json_string_ext(
		object, JSON_C_TO_STRING_PRETTY | JSON_C_TO_STRING_SPACED |
				JSON_C_TO_STRING_NOSLASHESCAPE));
	json_object_put(object);
}

struct json_object *json_object_with(const char *key, struct json_object *value)
{
	struct json_object *object = json_object_new_object();

	json_object_object_add(object, key, value);
	return object;
}

void json_add_number(struct json_object *object, const char *key,
		     uint64_t number)
{
	json_object_object_add(object, key, json_object_new_uint64(number));
}

void json_add_text(struct json_object *object, const char *key,
		   const char *text)
{
	json_object_object_add(object, key,
			       json_object_new_string(as_utf8(text).text));
}

static void add_level(struct json_object *object, const char *key,
		      const char *codec)
{
	json_object_object_add(
		object, key, json_object_new_int(reported_codec(codec).level));
}

struct json_object *report_as_json(const struct report *report)
{
	struct json_object *object = json_object_new_object();

#define ADD(name, help) json_add_text(object, #name, report->name);
	FACTS(ADD)
#undef ADD
#define ADD(name, ...) json_add_number(object, #name, report->c.name);
	COUNTERS(ADD)
#undef ADD
	add_level(object, "algorithm_level", report->algorithm);
	add_level(object, "cold_algorithm_level", report->cold_algorithm);
	add_level(object, "deep_algorithm_level", report->deep_algorithm);
	json_add_number(object, "read_p50_ns",
			latency_percentile(report->latency[0], 0.5));
	json_add_number(object, "read_p99_ns",
			latency_percentile(report->latency[0], 0.99));
	json_add_number(object, "write_p50_ns",
			latency_percentile(report->latency[1], 0.5));
	json_add_number(object, "write_p99_ns",
			latency_percentile(report->latency[1], 0.99));
	return object;
}
