// SPDX-License-Identifier: MIT
/* Converting zram-tools' /etc/default/zramswap to zsram's settings. */
#include <string.h>

#include "internal.h"

#define DEFAULT_MIB 256

/* An empty value is as good as none. */
static const struct assignment *given(const struct job *job, const char *name)
{
	const struct assignment *at = assignment_find(job, "", name);

	return at && (*at->value || at->needs_running) ? at : NULL;
}

static const char *value_of(void *job, const char *name)
{
	const struct assignment *at = given(job, name);

	return at && !at->needs_running ? at->value : NULL;
}

static int evaluate(struct job *job, const struct assignment *at,
		    struct size *number)
{
	if (at->needs_running)
		error_format(
			job->error,
			"%s depends on a command or a condition, and none is run; write a number there",
			at->name);
	else if (expression_evaluate(at->value, DIALECT_SHELL,
				     &(struct variables){ value_of, job },
				     number, job->error))
		error_prefix(job->error,
			     "%s=%.80s must be a whole number, with no unit: ",
			     at->name, at->value);
	else if (!number->here)
		error_format(job->error, "%s is 0, which makes no device",
			     at->name);
	else
		return 0;
	return blame(job, at);
}

static int convert_size(struct job *job)
{
	const struct assignment *percent = given(job, "PERCENT");
	const struct assignment *at = percent ? percent : given(job, "SIZE");
	struct size one_percent = size_of_ram((double)machine_ram() / MIB);
	struct size size = size_constant(DEFAULT_MIB);
	struct size hundred = size_constant(100);
	int err = at ? evaluate(job, at, &size) : 0;

	if (err)
		return err;
	one_percent = size_divide(&one_percent, &hundred);
	if (percent)
		size = size_multiply(&size, &one_percent);
	return put_size(job, at, "size", &size);
}

static const struct assignment *known(struct job *job, const char *name)
{
	const struct assignment *at = given(job, name);

	if (!at || !at->needs_running)
		return at;
	put_warning(job, at,
		    "%s is left out: it depends on a command or a condition",
		    name);
	return NULL;
}

int zramswap_convert(struct job *job, const char *file)
{
	static const char *const obsolete[] = { "ALLOCATION", "PERCENTAGE",
						"CORES" };
	const char *device = job->import->device;
	const struct assignment *at;
	int err;

	if (device && strcmp(device, "zram0") != 0)
		return fail(job->error, ENODEV, "%s makes only zram0", file);
	err = convert_size(job);
	if (err)
		return err;
	judge_swap_size(job);
	if ((at = known(job, "ALGO")))
		put_codec(job, at, "algorithm", at->value);
	if ((at = known(job, "PRIORITY")))
		put_priority(job, at, at->value);
	for (size_t i = 0; i < ARRAY_SIZE(obsolete); i++)
		if ((at = given(job, obsolete[i])))
			put_warning(
				job, at,
				"%s is left out, as zram-tools ignores it too",
				at->name);
	return 0;
}
