// SPDX-License-Identifier: MIT
#include "unit.h"

#include "zsram/settings.h"

/* name, typed, shown; NULL if it must be refused */
static const char *const values[][3] = {
	{ "size", "4G", "4294967296" },
	{ "size", "4g", "4294967296" },
	{ "size", "4GB", "4294967296" },
	{ "size", " 4 GiB ", "4294967296" },
	{ "size", "1.5G", "1610612736" },
	{ "size", ".5k", "4096" },
	{ "size", "4097", "8192" },
	{ "size", "16T", "17592186044416" },
	{ "size", "min(4G, 8G)", "4294967296" },
	{ "size", "MAX( min(9999%,1G) , 2M )", "1073741824" },
	{ "size", "min(1,5G)" },
	{ "size", "min()" },
	{ "size", "min(1G" },
	{ "size", "min(1G,)" },
	{ "size", "min(1G) 2" },
	{ "size", "1G)" },
	{ "size", "17T" },
	{ "size", "0" },
	{ "size", "-1G" },
	{ "size", "" },
	{ "size", "1,5G" },
	{ "size", "4.096" },
	{ "size", "4X" },
	{ "size", "1e9" },
	{ "size", "18446744073709555712" },
	{ "size", "99999999999T" },
	{ "mem_limit", "none", "0" },
	{ "MEM-LIMIT", "010", "10" },
	{ "mem-limit", "0.4" },
	{ "cold-after", "90", "90s" },
	{ "cold-after", "5m", "300s" },
	{ "cold-after", "1.5H", "5400s" },
	{ "cold-after", "Never", "never" },
	{ "cold-after", "5ms" },
	{ "cold-after", "0.5" },
	{ "algorithm", "ZSTD:9", "zstd:9" },
	{ "algorithm", "zstd:-3", "zstd:-3" },
	{ "algorithm", "lz4hc", "lz4hc" },
	{ "algorithm", "lzo" },
	{ "algorithm", "zstd:" },
	{ "algorithm", "zstd:23" },
	{ "algorithm", "zstd:85539" },
	{ "algorithm", "raw" },
	{ "chain-size", "16", "16" },
	{ "chain-size", "3" },
	{ "chain-size", "8.5" },
	{ "cold-group", "4K", "4096" },
	{ "cold-group", "128K" },
	{ "dedup", "YES", "on" },
	{ "dedup", "false", "off" },
	{ "dedup", "auto" },
	{ "swap", "true", "on" },
	{ "swap", "Auto", "auto" },
	{ "allow", "on" },
	{ "name", "a \"b\"", "a \"b\"" },
	{ "name", "../x" },
	{ "name", "a\nb" },
	{ "state", "/a b\n", "/a b\\x0a" },
	{ "backing", "nbd://host/x", "nbd://host/x" },
};

static void values_read_as_people_type_them(void **state)
{
	static struct settings settings;
	struct error error;

	settings_init(&settings);
	for (size_t i = 0; i < ARRAY_SIZE(values); i++) {
		char bytes[256];
		struct text shown = TEXT(bytes);

		if (!settings_set(&settings, values[i][0], values[i][1],
				  &error))
			setting_show(&settings,
				     setting_find(values[i][0], &error),
				     &shown);
		assert_string_equal(bytes, values[i][2] ? values[i][2] : "");
	}
}

static void percentages_are_of_ram(void **state)
{
	uint64_t bytes;

	assert_true(parse_size("25%", &bytes));
	assert_int_equal(bytes, machine_ram() / 4);
	assert_true(parse_size("200 %", &bytes));
	assert_int_equal(bytes, machine_ram() * 2);
	assert_false(parse_size("%", &bytes));
}

static void the_nearest_name_is_offered(void **state)
{
	static const char *const rows[][2] = {
		{ "memlimit", "'mem-limit'" },
		{ "algo", "'algorithm'" },
		{ "sise", "'size'" },
		{ "chain", "'chain-size'" },
		{ "disksize", "'size'" },
		{ "comp_algorithm", "algorithm'" },
	};
	struct error error;

	for (size_t i = 0; i < ARRAY_SIZE(rows); i++) {
		assert_null(setting_find(rows[i][0], &error));
		assert_non_null(
			strstr(strstr(error.text, "nearest"), rows[i][1]));
	}
}

static void any_word_survives_escaping(void **state)
{
	uint64_t seed = 1;

	for (int round = 0; round < 1000; round++) {
		char word[40] = "", bytes[200];
		struct text escaped = TEXT(bytes);

		random_fill(&seed, word, sizeof(word) - 1);
		text_add_escaped(&escaped, word, " ");
		assert_null(strpbrk(bytes, " \n\r\t"));
		assert_true(unescape(bytes));
		assert_string_equal(bytes, word);
	}
}

RUN_TESTS(TEST(values_read_as_people_type_them), TEST(percentages_are_of_ram),
	  TEST(the_nearest_name_is_offered), TEST(any_word_survives_escaping))
