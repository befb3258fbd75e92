// SPDX-License-Identifier: MIT
/* Evaluating the size expressions of zram-generator and zram-tools. */
#include <ctype.h>
#include <limits.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "size.h"

#define MAX_DEPTH 32
#define MAX_STEPS 10000
#define MAX_ARGUMENTS 32

struct parser {
	const char *at;
	enum dialect dialect;
	const struct variables *variables;
	int depth, steps;
	struct error *error;
};

enum operation {
	OR,
	AND,
	EQUAL,
	UNEQUAL,
	AT_MOST,
	AT_LEAST,
	LESS,
	MORE,
	ADD,
	SUBTRACT,
	MULTIPLY,
	DIVIDE,
	REMAINDER,
	POWER,
};

/*
 * The operators, with their precedence in each dialect, or 0 if that dialect
 * lacks them. Longer ones come first, so that they match first. In
 * zram-generator no two arithmetic operators have the same precedence.
 */
/* clang-format off */
static const struct sign {
	const char *text;
	enum operation operation;
	int rank[2];
} signs[] = {
	{ "||", OR, { 1 } },		{ "or", OR, { 1 } },
	{ "&&", AND, { 2 } },		{ "and", AND, { 2 } },
	{ "==", EQUAL, { 3 } },		{ "!=", UNEQUAL, { 3 } },
	{ "<=", AT_MOST, { 3 } },	{ ">=", AT_LEAST, { 3 } },
	{ "<", LESS, { 3 } },		{ ">", MORE, { 3 } },
	{ "**", POWER, { 0, 9 } },	{ "^", POWER, { 9 } },
	{ "+", ADD, { 4, 4 } },		{ "-", SUBTRACT, { 5, 4 } },
	{ "*", MULTIPLY, { 6, 6 } },	{ "/", DIVIDE, { 7, 6 } },
	{ "%", REMAINDER, { 8, 6 } },
};
/* clang-format on */

static double sign_of(double value)
{
	return copysign(1, value);
}

static const struct function {
	const char *name;
	double (*apply)(double);
} functions[] = {
	{ "int", trunc },   { "ceil", ceil },	{ "floor", floor },
	{ "round", round }, { "abs", fabs },	{ "sign", sign_of },
	{ "log", log10 },   { "sin", sin },	{ "cos", cos },
	{ "tan", tan },	    { "asin", asin },	{ "acos", acos },
	{ "atan", atan },   { "sinh", sinh },	{ "cosh", cosh },
	{ "tanh", tanh },   { "asinh", asinh }, { "acosh", acosh },
	{ "atanh", atanh },
};

static double compute(enum operation operation, double a, double b)
{
	const double results[] = {
		[OR] = a ? a : b,
		[AND] = a ? b : a,
		[EQUAL] = a == b,
		[UNEQUAL] = a != b,
		[AT_MOST] = a <= b,
		[AT_LEAST] = a >= b,
		[LESS] = a<b, [MORE] = a> b,
		[REMAINDER] = fmod(a, b),
		[POWER] = pow(a, b),
	};

	return results[operation];
}

static struct size operate(enum operation operation, const struct size *a,
			   const struct size *b)
{
	switch (operation) {
	case ADD:
	case SUBTRACT:
		return size_add(a, b, operation == ADD ? 1 : -1);
	case MULTIPLY:
		return size_multiply(a, b);
	case DIVIDE:
		return size_divide(a, b);
	default:
		return size_derived(compute(operation, a->here, b->here),
				    size_is_constant(a) && size_is_constant(b));
	}
}

static char peek(struct parser *parser)
{
	parser->at += strspn(parser->at, " \t\n");
	return *parser->at;
}

static bool take(struct parser *parser, const char *any_of)
{
	bool is_next = peek(parser) && strchr(any_of, *parser->at);

	parser->at += is_next;
	return is_next;
}

static int unexpected(struct parser *parser)
{
	if (!peek(parser))
		return fail(parser->error, EINVAL, "it ends too soon");
	return fail(parser->error, EINVAL, "'%.40s' is not understood",
		    parser->at);
}

static int read_expression(struct parser *parser, int least_rank,
			   struct size *result);

static void read_number(struct parser *parser, struct size *result)
{
	static const char suffixes[] = "pnumkKMGT";
	static const double factors[] = { 1e-12, 1e-9, 1e-6, 1e-3, 1e3,
					  1e3,	 1e6,  1e9,  1e12 };
	const char *suffix = NULL;
	double value;
	char *end;

	if (parser->dialect == DIALECT_SHELL) {
		value = (double)strtoull(parser->at, &end, 0);
	} else {
		value = strtod(parser->at, &end);
		suffix = *end ? strchr(suffixes, *end) : NULL;
	}
	*result = size_constant(suffix ? value * factors[suffix - suffixes] :
					 value);
	parser->at = suffix ? end + 1 : end;
}

/* Returns false if no function has that name and that many arguments. */
static bool call(const char *name, const struct size *arguments, size_t count,
		 struct size *result)
{
	bool is_min = !strcmp(name, "min"), is_constant = true;
	double first = arguments[0].here, second = arguments[1].here;

	if (count && (is_min || !strcmp(name, "max"))) {
		*result = arguments[0];
		for (size_t i = 1; i < count; i++)
			*result = is_min ? size_min(result, &arguments[i]) :
					   size_max(result, &arguments[i]);
		return true;
	}
	for (size_t i = 0; i < count; i++)
		is_constant &= size_is_constant(&arguments[i]);
	for (size_t i = 0; count == 1 && i < ARRAY_SIZE(functions); i++) {
		if (!strcmp(name, functions[i].name)) {
			*result = size_derived(functions[i].apply(first),
					       is_constant);
			return true;
		}
	}
	if (count == 2 && !strcmp(name, "log"))
		*result = size_derived(log2(second) / log2(first), is_constant);
	else if (count == 2 && !strcmp(name, "round"))
		*result = size_derived(round(second / first) * first,
				       is_constant);
	else if (!count && (!strcmp(name, "e") || !strcmp(name, "pi")))
		*result = size_constant(*name == 'e' ? M_E : M_PI);
	else
		return false;
	return true;
}

/* Parse a call's arguments, after its opening bracket, and evaluate it. */
static int read_call(struct parser *parser, const char *name,
		     struct size *result)
{
	struct size arguments[MAX_ARGUMENTS] = { 0 };
	size_t count = 0;

	while (!take(parser, ")]")) {
		int err =
			count == MAX_ARGUMENTS ||
					(count && !take(parser, ",;")) ?
				unexpected(parser) :
				read_expression(parser, 1, &arguments[count++]);

		if (err)
			return err;
	}
	if (call(name, arguments, count, result))
		return 0;
	return fail(parser->error, EINVAL,
		    "no function %s() of %zu argument%s is known", name, count,
		    count == 1 ? "" : "s");
}

static int read_whole(struct parser *parser, const char *text,
		      struct size *result)
{
	const char *outer = parser->at;
	int err;

	parser->at = text;
	err = read_expression(parser, 1, result);
	if (!err && peek(parser))
		err = unexpected(parser);
	parser->at = outer;
	return err;
}

static int read_name(struct parser *parser, struct size *result)
{
	const struct variables *variables = parser->variables;
	const char *start = parser->at, *value = NULL;
	char name[64];

	while (isalnum((unsigned char)*parser->at) || *parser->at == '_')
		parser->at++;
	snprintf(name, sizeof(name), "%.*s", (int)(parser->at - start), start);
	if (parser->dialect == DIALECT_GENERATOR && take(parser, "(["))
		return read_call(parser, name, result);
	if (parser->dialect == DIALECT_GENERATOR && !strcmp(name, "ram")) {
		*result = size_of_ram(floor((double)machine_ram() / MIB));
		return 0;
	}
	if (variables)
		value = variables->value_of(variables->arg, name);
	if (value)
		return read_whole(parser, value, result);
	return fail(parser->error, EINVAL,
		    "'%s' is unknown, or comes from a command, and none is run",
		    name);
}

static int read_operand(struct parser *parser, struct size *result)
{
	unsigned char first = peek(parser);
	int err;

	if (take(parser, "([")) {
		err = read_expression(parser, 1, result);
		return err || take(parser, ")]") ? err : unexpected(parser);
	}
	if (take(parser, "+-!")) {
		err = read_expression(parser, INT_MAX, result);
		if (!err && first != '+')
			*result = size_derived(first == '-' ? -result->here :
							      !result->here,
					       size_is_constant(result));
		return err;
	}
	if (isdigit(parser->at[first == '.'] & 0xff)) {
		read_number(parser, result);
		return 0;
	}
	return isalpha(first) || first == '_' ? read_name(parser, result) :
						unexpected(parser);
}

static const struct sign *next_sign(struct parser *parser)
{
	peek(parser);
	for (const struct sign *sign = signs; sign < signs + ARRAY_SIZE(signs);
	     sign++)
		if (sign->rank[parser->dialect] &&
		    !strncmp(parser->at, sign->text, strlen(sign->text)))
			return sign;
	return NULL;
}

static int read_expression(struct parser *parser, int least_rank,
			   struct size *result)
{
	const struct sign *sign;
	int err;

	if (++parser->depth > MAX_DEPTH || ++parser->steps > MAX_STEPS)
		return fail(parser->error, EINVAL,
			    "it is too long, or nested too deeply");
	*result = (struct size){ 0 };
	err = read_operand(parser, result);
	while (!err && (sign = next_sign(parser)) &&
	       sign->rank[parser->dialect] >= least_rank) {
		struct size right = { 0 };

		/* Only exponentiation is right-associative. */
		parser->at += strlen(sign->text);
		err = read_expression(parser,
				      sign->rank[parser->dialect] +
					      (sign->operation != POWER),
				      &right);
		if (!err)
			*result = operate(sign->operation, result, &right);
		if (!err && parser->dialect == DIALECT_SHELL)
			*result = size_constant(trunc(result->here));
	}
	parser->depth--;
	return err;
}

int expression_evaluate(const char *text, enum dialect dialect,
			const struct variables *variables, struct size *result,
			struct error *error)
{
	struct parser parser = { .dialect = dialect,
				 .variables = variables,
				 .error = error };
	int err = read_whole(&parser, text, result);

	if (!err && !(result->here >= 0 && isfinite(result->here)))
		return fail(error, EINVAL, "it comes to %g", result->here);
	return err;
}
