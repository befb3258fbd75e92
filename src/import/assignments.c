// SPDX-License-Identifier: MIT
/* The assignments of all files, in the order read. */
#include <stdlib.h>
#include <string.h>

#include "internal.h"

int assignment_add(struct job *job, struct assignment borrowed)
{
	struct assignment *own = &job->assignments[job->count];

	if (job->count == MAX_ASSIGNMENTS) {
		error_format(job->error, "there are more than %d settings",
			     MAX_ASSIGNMENTS);
		return blame(job, &borrowed);
	}
	job->count++;
	*own = borrowed;
	own->file = strdup(borrowed.file);
	own->section = strdup(borrowed.section);
	own->name = strdup(borrowed.name);
	own->value = strdup(borrowed.value);
	if (own->file && own->section && own->name && own->value)
		return 0;
	return fail(job->error, ENOMEM, "no memory");
}

const struct assignment *assignment_find(const struct job *job,
					 const char *section, const char *name)
{
	for (size_t i = job->count; i--;)
		if (!strcmp(job->assignments[i].section, section) &&
		    !strcmp(job->assignments[i].name, name))
			return &job->assignments[i];
	return NULL;
}

void assignments_free(struct job *job)
{
	while (job->count) {
		struct assignment *last = &job->assignments[--job->count];

		free(last->file);
		free(last->section);
		free(last->name);
		free(last->value);
	}
}

int blame(struct job *job, const struct assignment *at)
{
	if (at)
		error_prefix(job->error, "%.300s, line %d: ", at->file,
			     at->line);
	return -EINVAL;
}

char *trim(char *text)
{
	char *end = strchr(text, '\0');

	while (end > text && strchr(BLANKS, end[-1]))
		*--end = '\0';
	return text + strspn(text, BLANKS);
}
