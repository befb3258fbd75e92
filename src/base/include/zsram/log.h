/* SPDX-License-Identifier: MIT */
/*
 * The server's log. Whoever reads it may be swapped out to this very device,
 * so between log_start() and log_stop() no caller waits for the sink.
 */
#ifndef ZSRAM_LOG_H
#define ZSRAM_LOG_H

#include "zsram/util.h"

enum log_level {
	LOG_LEVEL_NOTICE,
	LOG_LEVEL_WARNING,
};

typedef void log_sink(enum log_level level, const char *line);

/* Lines go to standard error until this is called. */
void log_set_sink(log_sink *sink);
int log_start(void);
void log_stop(void);

void log_line(enum log_level level, const char *format, ...) PRINTF_LIKE(2, 3);
#define log_notice(...) log_line(LOG_LEVEL_NOTICE, __VA_ARGS__)
#define log_warning(...) log_line(LOG_LEVEL_WARNING, __VA_ARGS__)

/*
 * A rate limit, initialised to zero. log_allows() returns true at most
 * `per_minute` times a minute.
 */
struct log_limit {
	_Atomic uint64_t minute, count;
};
bool log_allows(struct log_limit *limit, unsigned int per_minute);

#endif
