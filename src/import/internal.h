/* SPDX-License-Identifier: MIT */
/*
 *   import.c   finds the files, and tells their format
 *   ini.c, shell.c   read them into assignments
 *   generator.c, zramswap.c   decide what each assignment means for zsram
 *   output.c   writes that
 */
#ifndef IMPORT_INTERNAL_H
#define IMPORT_INTERNAL_H

#include "size.h"
#include "zsram/import.h"

#define BLANKS " \t"
#define MAX_ASSIGNMENTS 4096

/* One NAME=VALUE from a file. The job owns the strings. */
struct assignment {
	char *file;
	int line;
	char *section, *name, *value; /* a section's title has no name */
	bool needs_running;	      /* only a shell could tell the value */
};

struct job {
	const struct import *import;
	struct error *error;
	struct assignment assignments[MAX_ASSIGNMENTS];
	size_t count;
	uint64_t size, mem_limit; /* as written, in bytes on this machine */
};

/* assignments.c. assignment_find() returns the last match, or NULL. */
int assignment_add(struct job *job, struct assignment borrowed);
const struct assignment *assignment_find(const struct job *job,
					 const char *section, const char *name);
void assignments_free(struct job *job);

/* Put the file and the line before the job's error. Returns -EINVAL. */
int blame(struct job *job, const struct assignment *at);

/* Cuts the blanks off both ends, in place. */
char *trim(char *text);

/* These change `text`. */
int ini_read(struct job *job, const char *file, char *text);
int shell_read(struct job *job, const char *file, char *text);

int generator_convert(struct job *job, const char *file);
int zramswap_convert(struct job *job, const char *file);

/* output.c. `at` may be NULL. */
void put_comment(struct job *job, const char *format, ...) PRINTF_LIKE(2, 3);
void put_warning(struct job *job, const struct assignment *at,
		 const char *format, ...) PRINTF_LIKE(3, 4);

/* Each of these writes a warning instead, if zsram has no such value. */
bool put_setting(struct job *job, const struct assignment *at, const char *name,
		 const char *value);
void put_codec(struct job *job, const struct assignment *at, const char *name,
	       const char *codec);
void put_priority(struct job *job, const struct assignment *at,
		  const char *value);

/* Fails if the setting cannot have that size. */
int put_size(struct job *job, const struct assignment *at, const char *name,
	     const struct size *size);

/* For swap, after put_size(): warns if the size is too small to gain from. */
void judge_swap_size(struct job *job);

#endif
