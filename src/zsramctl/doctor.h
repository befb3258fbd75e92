/* SPDX-License-Identifier: MIT */
/* What the files of "doctor" share. */
#ifndef ZSRAMCTL_DOCTOR_H
#define ZSRAMCTL_DOCTOR_H

#include "zsramctl.h"

/*
 * findings.c. Print a check's result. Returns `wrong`; if it is true, the
 * caller must follow with print_fix().
 */
bool report_check(bool wrong, const char *topic, const char *format, ...)
	PRINTF_LIKE(3, 4);
unsigned int count_findings(void);

#define print_fix(format, ...) printf("%20s$ " format "\n", "", ##__VA_ARGS__)

/* Quote a word for the shell, since users paste the suggested commands. */
struct shown quoted(const char *word);

/* doctor_device.c */
void check_device(const char *path, bool can_swap);

#endif
