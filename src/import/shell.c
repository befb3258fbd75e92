// SPDX-License-Identifier: MIT
/*
 * The assignments in a shell fragment. Nothing is run, so a value that comes
 * from a command, or is set under a condition, is only marked as such.
 */
#include <string.h>

#include "internal.h"
#include "zsram/process.h"

#define NAME_CHARACTERS                                                        \
	"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_"
#define ENDS_A_WORD BLANKS "\n;&|"

struct reader {
	struct job *job;
	const char *at, *counted; /* next.line is that of `counted` */
	struct assignment next;
	int open_blocks;     /* of if, case, a loop or a function */
	bool is_conditional; /* after && or || */
};

static bool is_one_of(const char *word, const char *const *words)
{
	while (*words && strcmp(word, *words) != 0)
		words++;
	return *words;
}

/*
 * Expand the '$' at reader->at. For $((...)), only the '$' is skipped, and the
 * arithmetic is evaluated later.
 */
static void expand(struct reader *reader, struct text *word)
{
	const char *at = reader->at + 1;
	const struct assignment *earlier;
	bool is_braced = *at == '{';
	size_t length = strspn(at + is_braced, NAME_CHARACTERS);
	char name[64];

	if (*at == '(') {
		reader->next.needs_running |= at[1] != '(';
		reader->at = at;
		return;
	}
	snprintf(name, sizeof(name), "%.*s", (int)length, at + is_braced);
	earlier = assignment_find(reader->job, "", name);
	reader->at = at + is_braced + length;
	if (is_braced && *reader->at == '}')
		reader->at++;
	else if (is_braced)
		earlier = NULL;
	if (earlier)
		text_add(word, "%s", earlier->value);
	reader->next.needs_running |= !earlier || earlier->needs_running;
}

/*
 * Read a word, and remove its quotes. Returns false if a quote or a bracket is
 * not closed.
 */
static bool read_word(struct reader *reader, struct text *word)
{
	int brackets = 0;
	char quote = 0;

	while (*reader->at &&
	       (quote || brackets > 0 || !strchr(ENDS_A_WORD, *reader->at))) {
		char c = *reader->at;

		if (c == '$' && quote != '\'') {
			expand(reader, word);
			continue;
		}
		reader->at++;
		reader->next.needs_running |= c == '`' && quote != '\'';
		if (quote ? c == quote : strchr("'\"`", c) != NULL) {
			quote = (char)(quote ? 0 : c);
		} else if (c == '\\' && quote != '\'' && *reader->at) {
			if (*reader->at++ != '\n')
				text_add(word, "%c", reader->at[-1]);
		} else {
			brackets += quote ? 0 : (c == '(') - (c == ')');
			text_add(word, "%c", c);
		}
	}
	return !quote && brackets <= 0;
}

/* systemd reads the file too, and allows blanks around the '='. */
static bool read_name(struct reader *reader, struct text *name)
{
	size_t length = strspn(reader->at, NAME_CHARACTERS);
	const char *equals = reader->at + length, *word;

	equals += strspn(equals, BLANKS);
	if (!length || *equals != '=')
		return false;
	text_add(name, "%.*s", (int)length, reader->at);
	reader->at = equals + 1;
	word = reader->at + strspn(reader->at, BLANKS);
	if (*word != '#' && word[strspn(word, NAME_CHARACTERS)] != '=')
		reader->at = word;
	return true;
}

/* Returns whether the words that follow are this one's arguments. */
static bool note_command(struct reader *reader, const char *word)
{
	if (is_one_of(word, WORDS("export", "readonly", "declare", "-r", "-x",
				  "-i", "then", "else", "do")))
		return false;
	if (is_one_of(word, WORDS("fi", "esac", "done", "}"))) {
		reader->open_blocks = MAX(reader->open_blocks - 1, 0);
		return false;
	}
	reader->open_blocks += is_one_of(
		word, WORDS("if", "case", "for", "while", "until", "{"));
	put_warning(reader->job, &reader->next, "'%.40s' is not run", word);
	return !strchr(word, ')') && strcmp(word, "{") != 0;
}

static void skip_to_word(struct reader *reader, bool *in_arguments)
{
	for (; *reader->at && strchr(ENDS_A_WORD "#", *reader->at);
	     reader->at++) {
		char c = *reader->at;

		if (c == '#')
			reader->at += strcspn(reader->at, "\n") - 1;
		else if (!strchr(BLANKS, c))
			*in_arguments = false;
		if (strchr("&|\n;", c))
			reader->is_conditional = strchr("&|", c);
	}
	for (; reader->counted < reader->at; reader->counted++)
		reader->next.line += *reader->counted == '\n';
}

int shell_read(struct job *job, const char *file, char *text)
{
	char name[64], value[1024];
	struct reader reader = {
		job, text, text, { (char *)file, 1, "", name, value }
	};
	bool in_arguments = false;
	int err = 0;

	for (skip_to_word(&reader, &in_arguments); !err && *reader.at;
	     skip_to_word(&reader, &in_arguments)) {
		struct text in_name = TEXT(name), word = TEXT(value);
		bool assigns = !in_arguments && read_name(&reader, &in_name);

		reader.next.needs_running =
			reader.open_blocks || reader.is_conditional;
		if (!read_word(&reader, &word)) {
			error_format(job->error,
				     "a quote or a bracket is not closed");
			return blame(job, &reader.next);
		}
		if (assigns)
			err = assignment_add(job, reader.next);
		else if (!in_arguments)
			in_arguments = note_command(&reader, value);
	}
	return err;
}
