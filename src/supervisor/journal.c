// SPDX-License-Identifier: MIT
/*
 * systemd-journald keeps its files open, and moves to /run when it is told to.
 */
#include <string.h>

#include "supervisor.h"

#define JOURNAL "/var/log/journal/"

enum journal journal_release(const char *directory)
{
	size_t length = strlen(directory);

	if (strncmp(JOURNAL, directory, length) != 0 ||
	    JOURNAL[length] != '/' ||
	    access("/run/systemd/journal/io.systemd.journal", F_OK) < 0)
		return JOURNAL_IS_ELSEWHERE;
	if (access("/run/systemd/journal/flushed", F_OK) < 0)
		return JOURNAL_WAS_IN_RUN;
	run_program(WORDS("journalctl", "--relinquish-var"), false);
	return JOURNAL_WAS_THERE;
}

/*
 * At shutdown the journal has let go already. The flush then saves its last
 * lines, and it lets go again if /var has yet to be unmounted.
 */
void journal_resume(enum journal journal)
{
	if (journal != JOURNAL_IS_ELSEWHERE)
		run_program(WORDS("journalctl", "--flush"), false);
	if (journal == JOURNAL_WAS_IN_RUN)
		run_program(WORDS("journalctl", "--smart-relinquish-var"),
			    false);
}
