// SPDX-License-Identifier: MIT
/*
 * Every device that there should be, with its report if it gives one in time.
 * Each is asked by a thread of its own, so that no server can delay the rest.
 */
#include <glob.h>
#include <pthread.h>
#include <stdlib.h>

#include "zsram/thread.h"
#include "zsramctl.h"

#define DEADLINE_SECONDS 2
#define UNIT_PREFIX "zsram@"
#define UNIT_SUFFIX ".service"

/* A thread that is late is left behind with this. */
struct question {
	struct report report; /* first, so that freeing it frees all */
	struct path socket;
	pthread_t thread;
	int err;
};

void each_enabled_unit(void (*visit)(const char *name, void *arg), void *arg)
{
	glob_t links;

	/* A unit's device is in the system's run directory, and no other. */
	if (getenv("ZSRAM_RUNTIME_DIR") ||
	    glob("/etc/systemd/system/*.wants/" UNIT_PREFIX "?*" UNIT_SUFFIX, 0,
		 NULL, &links) != 0)
		return;
	for (char **link = links.gl_pathv; *link; link++) {
		*strrchr(*link, '.') = '\0';
		visit(strrchr(*link, '/') + strlen("/" UNIT_PREFIX), arg);
	}
	globfree(&links);
}

static void add_name(const char *name, void *arg)
{
	struct roster *roster = arg;

	for (size_t i = 0; i < roster->count; i++)
		if (!strcmp(roster->all[i].name, name))
			return;
	if (roster->count < MAX_DEVICES)
		snprintf(roster->all[roster->count++].name,
			 sizeof(roster->all->name), "%s", name);
}

static void *ask_for_report(void *arg)
{
	struct question *question = arg;

	question->err = report_fetch(question->socket.text, &question->report,
				     &(struct error){ 0 });
	return NULL;
}

static struct question *begin_asking(const char *socket)
{
	struct question *question = calloc(1, sizeof(*question));

	if (!question)
		return NULL;
	question->socket = with_suffix(socket, "");
	if (!pthread_create(&question->thread, NULL, ask_for_report, question))
		return question;
	free(question);
	return NULL;
}

static struct report *await_report(struct roster *roster,
				   struct question *question,
				   const struct timespec *deadline)
{
	if (pthread_timedjoin_np(question->thread, NULL, deadline))
		return NULL;
	if (!question->err)
		return &question->report;
	roster->lacks_rights |= question->err == -EACCES;
	free(question);
	return NULL;
}

enum status roster_take(const struct invocation *call, struct roster *roster)
{
	const struct sockets *sockets =
		find_all_sockets(call->socket, call->name);
	struct question *questions[MAX_DEVICES];
	enum status status = DONE;
	struct timespec deadline;

	*roster = (struct roster){ calloc(MAX_DEVICES, sizeof(*roster->all)) };
	if (!roster->all)
		return print_error("no memory");
	clock_gettime(CLOCK_REALTIME, &deadline);
	deadline.tv_sec += DEADLINE_SECONDS;
	for (size_t i = 0; i < sockets->count; i++)
		questions[i] = begin_asking(sockets->paths[i]);
	for (; roster->count < sockets->count; roster->count++) {
		struct question *question = questions[roster->count];
		struct roster_entry *entry = &roster->all[roster->count];

		if (question)
			entry->report =
				await_report(roster, question, &deadline);
		else
			status = print_error("cannot start a thread");
		snprintf(entry->name, sizeof(entry->name), "%.*s", NAME_MAX,
			 entry->report ?
				 entry->report->name :
				 name_of_socket(sockets->paths[roster->count])
					 .text);
	}
	if (call->name)
		add_name(call->name, roster);
	else if (!call->socket)
		each_enabled_unit(add_name, roster);
	if (status)
		roster_free(roster);
	return status;
}

void roster_free(struct roster *roster)
{
	while (roster->count)
		free(roster->all[--roster->count].report);
	free(roster->all);
}
