/* SPDX-License-Identifier: MIT */
/* What the user is told. A fault that all files share is told of only a few. */
#ifndef MIRROR_MESSAGES_H
#define MIRROR_MESSAGES_H

#include "files.h"
#include "zsram/mirror.h"

#define MAX_TOLD 20

struct messages {
	const struct mirror *mirror;
	size_t warnings;

	/* Failures are kept until the end, as another pass may mend them. */
	size_t failures;
	int first_err;
	struct error failure[MAX_TOLD];
};

/* "PATH: " and the text. */
void warn_about(struct messages *messages, const struct name *name,
		const char *format, ...) PRINTF_LIKE(3, 4);

/* "cannot VERB PATH: " and the cause. `name` may be NULL. Returns `err`. */
int note_failure(struct messages *messages, const char *verb,
		 const struct name *name, int err);

void forget_failures(struct messages *messages);

/* Returns the first one's -errno, or 0. */
int tell_failures(struct messages *messages);

/* copy_attributes(), with a warning for what cannot be kept. */
int copy_attributes_or_warn(struct messages *messages, const struct name *name,
			    struct attribute_copy *copy);

#endif
