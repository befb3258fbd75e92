/* SPDX-License-Identifier: MIT */
/* An error message, passed up to whoever can show it to the user. */
#ifndef ZSRAM_ERROR_H
#define ZSRAM_ERROR_H

#include <errno.h>

#include "zsram/util.h"

struct error {
	char text[1024];
};

void error_format(struct error *error, const char *format, ...)
	PRINTF_LIKE(2, 3);

/* Prepend context to the error's text. */
void error_prefix(struct error *error, const char *format, ...)
	PRINTF_LIKE(2, 3);

/* Format an error, and yield -code. `code` may be errno, and "%m" works. */
#define fail(error, code, ...)                                                 \
	(error_format(error, __VA_ARGS__), negative_errno(code))

static inline int negative_errno(int code)
{
	return code > 0 ? -code : -EIO;
}

#endif
