/* SPDX-License-Identifier: MIT */
/* A number of MiB that may depend on the machine's RAM. */
#ifndef IMPORT_SIZE_H
#define IMPORT_SIZE_H

#include "zsram/error.h"
#include "zsram/text.h"

#define MAX_TERMS 8

/* The lesser of a share of RAM and a cap. Either may be infinite. */
struct term {
	double share, cap;
};

/*
 * `here` is the value on this machine. In general the value is the maximum of
 * the terms, which is the only form that zsram.conf can express. With no terms,
 * only `here` is known.
 */
struct size {
	double here;
	size_t count;
	struct term terms[MAX_TERMS];
};

struct size size_constant(double mib);
struct size size_of_ram(double ram_mib);
bool size_is_constant(const struct size *size);

/*
 * The result of any other operation: a constant if its inputs were, and else
 * valid only on this machine.
 */
struct size size_derived(double here, bool is_constant);

struct size size_add(const struct size *a, const struct size *b, int sign);
struct size size_multiply(const struct size *a, const struct size *b);
struct size size_divide(const struct size *a, const struct size *b);
struct size size_min(const struct size *a, const struct size *b);
struct size size_max(const struct size *a, const struct size *b);

/* In zsram.conf's syntax. */
void size_show(const struct size *size, struct text *text);

/* expression.c */
enum dialect {
	DIALECT_GENERATOR, /* floating point, with functions and `ram` */
	DIALECT_SHELL,	   /* whole numbers */
};

/* In a shell's arithmetic, a bare name is a variable. */
struct variables {
	const char *(*value_of)(void *arg, const char *name); /* or NULL */
	void *arg;
};

int expression_evaluate(const char *text, enum dialect dialect,
			const struct variables *variables, struct size *result,
			struct error *error);

#endif
