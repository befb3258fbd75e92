/* SPDX-License-Identifier: MIT */
/* What the files of "doctor" share. */
#ifndef ZSRAMCTL_DOCTOR_H
#define ZSRAMCTL_DOCTOR_H

#include "zsramctl.h"

/* findings.c. Returns true for a finding, which print_fix() must follow. */
bool report_check(bool wrong, const char *topic, const char *format, ...)
	PRINTF_LIKE(3, 4);
unsigned int count_findings(void);

#define print_fix(format, ...) printf("%20s$ " format "\n", "", ##__VA_ARGS__)

/* Names may be anything, and these lines get pasted into shells. */
struct shown quoted(const char *word);

/* doctor_device.c */
void check_device(const char *path, bool can_swap);

#endif
