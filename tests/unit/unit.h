/* SPDX-License-Identifier: MIT */
/* cmocka, with the headers that it wants first. */
#ifndef TESTS_UNIT_H
#define TESTS_UNIT_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#include <cmocka.h>
#undef fail /* the project has its own */
#undef fail_msg

#include "../support/random.h"

#define assert_sound(broken)                                                   \
	do {                                                                   \
		const char *why = (broken);                                    \
		assert_string_equal(why ? why : "sound", "sound");             \
	} while (0)

/* cmocka 1 and 2 have no name for this in common that is not deprecated. */
#define assert_between(value, least, most)                                     \
	do {                                                                   \
		uint64_t seen = (value);                                       \
		assert_int_equal(seen, MIN(MAX(seen, least), most));           \
	} while (0)

#define TEST(name) cmocka_unit_test(name)

#define RUN_TESTS(...)                                                         \
	int main(int argc, char **argv)                                        \
	{                                                                      \
		const struct CMUnitTest tests[] = { __VA_ARGS__ };             \
		if (argc > 1)                                                  \
			cmocka_set_test_filter(argv[1]);                       \
		return cmocka_run_group_tests(tests, NULL, NULL);              \
	}

#endif
