/* SPDX-License-Identifier: MIT */
/* Making all devices safe for a suspend or a hibernation, and undoing that. */
#ifndef ZSRAM_SUSPEND_H
#define ZSRAM_SUSPEND_H

#include "zsram/tool.h"

enum status sleep_begin(bool hibernates);
void sleep_end(bool hibernates);

/* Programs cannot then be paused. */
bool ptrace_is_forbidden(void);

#endif
