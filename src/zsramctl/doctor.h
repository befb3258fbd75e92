/* SPDX-License-Identifier: MIT */
/* What the files of "doctor" share. */
#ifndef ZSRAMCTL_DOCTOR_H
#define ZSRAMCTL_DOCTOR_H

#include "zsramctl.h"

/* findings.c */
void findings_use_json(void);
void findings_begin_device(const char *name, const char *disk);

/* Returns `wrong`. If that is true, the caller must follow with print_fix(). */
bool report_check(bool wrong, const char *topic, const char *format, ...)
	PRINTF_LIKE(3, 4);
void print_fix(const char *format, ...) PRINTF_LIKE(1, 2);

/* Returns how many there are to mend. */
unsigned int findings_end(bool has_devices);

/* Quote a word for the shell, since users paste the suggested commands. */
struct shown quoted(const char *word);

/* doctor_device.c */
void check_device(const char *path, bool can_swap);

/* doctor_config.c */
void check_config(const char *control, const struct report *report);

#endif
