// SPDX-License-Identifier: MIT
/*
 * Symbolic arithmetic on sizes. A result stays a function of the machine's RAM
 * if zsram.conf can express it, and else has only its value on this machine.
 */
#include "size.h"

#include <math.h>
#include <stdio.h>

struct size size_constant(double mib)
{
	return (struct size){ mib, 1, { { INFINITY, mib } } };
}

struct size size_of_ram(double ram_mib)
{
	return (struct size){ ram_mib, 1, { { 1, INFINITY } } };
}

bool size_is_constant(const struct size *size)
{
	return size->count == 1 && isinf(size->terms[0].share);
}

static bool is_share(const struct size *size)
{
	return size->count == 1 && isfinite(size->terms[0].share) &&
	       isinf(size->terms[0].cap);
}

struct size size_derived(double here, bool is_constant)
{
	return is_constant ? size_constant(here) : (struct size){ here };
}

struct size size_add(const struct size *a, const struct size *b, int sign)
{
	struct size sum =
		size_derived(a->here + sign * b->here,
			     size_is_constant(a) && size_is_constant(b));
	double share = a->terms[0].share + sign * b->terms[0].share;

	if (is_share(a) && is_share(b) && share > 0)
		return (struct size){ sum.here, 1, { { share, INFINITY } } };
	return size_is_constant(b) && !b->here ? *a : sum;
}

static struct size scaled(struct size size, double factor, double here)
{
	if (size_is_constant(&size) || !(factor > 0 && isfinite(factor)))
		return size_derived(here, size_is_constant(&size) || !factor);
	size.here = here;
	for (size_t i = 0; i < size.count; i++) {
		size.terms[i].share *= factor;
		size.terms[i].cap *= factor;
	}
	return size;
}

struct size size_multiply(const struct size *a, const struct size *b)
{
	double here = a->here * b->here;

	if (size_is_constant(a))
		return scaled(*b, a->here, here);
	return size_is_constant(b) ? scaled(*a, b->here, here) :
				     size_derived(here, false);
}

struct size size_divide(const struct size *a, const struct size *b)
{
	double here = a->here / b->here;

	return size_is_constant(b) ? scaled(*a, 1 / b->here, here) :
				     size_derived(here, false);
}

static bool covers(struct term a, struct term b)
{
	return a.share >= b.share && a.cap >= b.cap;
}

/* Leaves out terms that are never the greatest. False if there is no room. */
static bool add_term(struct size *size, struct term term)
{
	size_t kept = 0;

	for (size_t i = 0; i < size->count; i++)
		if (covers(size->terms[i], term))
			return true;
	for (size_t i = 0; i < size->count; i++)
		if (!covers(term, size->terms[i]))
			size->terms[kept++] = size->terms[i];
	if (kept == MAX_TERMS)
		return false;
	size->terms[kept] = term;
	size->count = kept + 1;
	return true;
}

struct size size_min(const struct size *a, const struct size *b)
{
	struct size least = { fmin(a->here, b->here) };

	for (size_t i = 0; i < a->count * b->count; i++) {
		struct term x = a->terms[i / b->count],
			    y = b->terms[i % b->count];

		if (!add_term(&least, (struct term){ fmin(x.share, y.share),
						     fmin(x.cap, y.cap) }))
			return size_derived(least.here, false);
	}
	return least;
}

struct size size_max(const struct size *a, const struct size *b)
{
	struct size most = *a;
	bool is_general = a->count && b->count;

	most.here = fmax(a->here, b->here);
	for (size_t i = 0; is_general && i < b->count; i++)
		is_general = add_term(&most, b->terms[i]);
	return is_general ? most : size_derived(most.here, false);
}

static void show_mib(double mib, struct text *text)
{
	double count = floor(fmax(mib, 0) * MIB);
	const char *unit = "BKMGT";

	for (; count && unit[1] && !fmod(count, KIB); unit++)
		count /= KIB;
	text_add(text, "%.0f%c", count, *unit);
}

static void show_share(double share, struct text *text)
{
	char digits[64];
	int length = MIN(snprintf(digits, sizeof(digits), "%.6f", 100 * share),
			 (int)sizeof(digits) - 1);

	while (length > 1 && digits[length - 1] == '0')
		length--;
	text_add(text, "%.*s%%", length - (digits[length - 1] == '.'), digits);
}

static void show_term(struct term term, struct text *text)
{
	bool has_both = isfinite(term.share) && isfinite(term.cap);

	text_add(text, "%s", has_both ? "min(" : "");
	if (isfinite(term.share))
		show_share(term.share, text);
	text_add(text, "%s", has_both ? ", " : "");
	if (isfinite(term.cap))
		show_mib(term.cap, text);
	text_add(text, "%s", has_both ? ")" : "");
}

void size_show(const struct size *size, struct text *text)
{
	if (!size->count)
		show_mib(size->here, text);
	for (size_t i = 0; i < size->count; i++) {
		text_add(text, "%s", i ? ", " : size->count > 1 ? "max(" : "");
		show_term(size->terms[i], text);
	}
	text_add(text, "%s", size->count > 1 ? ")" : "");
}
