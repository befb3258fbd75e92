/* SPDX-License-Identifier: MIT */
/*
 * What zsramctl and the supervisor share as command-line programs. A function
 * that returns a status has already reported its failure.
 */
#ifndef ZSRAM_TOOL_H
#define ZSRAM_TOOL_H

#include <stdio.h>

#include "zsram/error.h"
#include "zsram/process.h"
#include "zsram/text.h"

enum status {
	DONE,
	FAILED,
	BAD_USAGE
};

/* messages.c */
enum status print_error(const char *format, ...) PRINTF_LIKE(1, 2);
void print_warning(const char *text);

/* Prints the error if `err` is one. */
enum status status_of(int err, const struct error *error);

/* `command` is the one of zsramctl's whose help is suggested, or NULL. */
enum status usage_error(const char *command, const char *format, ...)
	PRINTF_LIKE(2, 3);
enum status unexpected(const char *command, const char *word);
const char *last_error(void); /* of this thread */
void print_to_syslog(void);

/* Returns false, and draws no bar, unless standard error is a terminal. */
bool draw_progress(uint64_t done, uint64_t total);
void erase_progress(void);

/* At the end of main(). Returns `status`, unless the output was not written. */
enum status finish_output(enum status status);

/*
 * format.c. Results are returned by value, so `.text` lasts until the end of
 * the full expression.
 */
struct brief {
	char text[32];
};
struct brief size_brief(uint64_t bytes);
struct brief time_brief(uint64_t ns);
#define SIZE(bytes) size_brief(bytes).text

/* Made safe for a terminal. */
struct shown {
	char text[PATH_MAX];
};
struct shown shown(const char *text);

#define REPLACEMENT_CHARACTER "\xef\xbf\xbd"

/* With U+FFFD for each byte that is not UTF-8. */
struct shown as_utf8(const char *text);

/* programs.c */
enum status run_program(const char *const *words, bool quietly);
enum status wait_for_child(pid_t child); /* as fork() returned it */

/*
 * As spawn(), but a failure is reported. The second waits, and returns the exit
 * status.
 */
pid_t start_with_fds(const char *file, const char *const *words, const int *fds,
		     size_t fd_count);
int run_with_fds(const char *file, const char *const *words, const int *fds,
		 size_t fd_count);

/* For a process that keeps running in the background. */
void leave_terminal(void);
void stay_out_of_swap(void);

#endif
