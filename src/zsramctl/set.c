// SPDX-License-Identifier: MIT
/*
 * The command "set". Its warnings come from here and not from the server, whose
 * reply programs compare with "ok".
 */
#include <string.h>

#include "zsram/proactive.h"
#include "zsram/settings.h"
#include "zsramctl.h"

/* Fetch the fixed settings that decide whether a live one has any effect. */
static void read_fixed(const char *control, struct settings *settings)
{
	char value[PATH_MAX];
	struct error unused;

	for (const char *const *name = WORDS("backing", "state", "mirror");
	     *name; name++)
		if (!ask_setting(control, *name, value, &unused) && *value)
			settings_set(settings, *name, value, &unused);
	settings->given = 0;
}

/* Of the live settings, only reclaim depends on it. */
static enum use use_of(const char *control)
{
	static struct report report;

	report_fetch(control, &report, &(struct error){ 0 });
	return strstr(report.reclaim, RECLAIM_NEEDS) ? USE_SERVE : USE_SWAP;
}

static void warn_of_limit(const char *control)
{
	static struct report report;
	const struct counters *c = &report.c;
	struct error unused;

	if (!report_fetch(control, &report, &unused) && c->mem_limit &&
	    c->mem_used_total > c->mem_limit)
		print_error(
			"warning: mem-limit is %s, but %s is in use; writes fail until enough is packed, written back or deleted",
			SIZE(c->mem_limit), SIZE(c->mem_used_total));
}

enum status set_command(const struct invocation *call)
{
	enum status status = relay_command(call);
	static struct settings settings;
	const char *control;
	struct error error;

	if (status || find_one_socket(call, &control))
		return status;
	settings_init(&settings);
	read_fixed(control, &settings);
	for (char **word = call->argv + 1; *word; word++) {
		char *value = *word;
		const char *name = strsep(&value, "=");

		settings_set(&settings, name, value, &error);
	}
	settings_warn(&settings, use_of(control), print_warning);
	if (settings.reclaim && proactive_check_machine(&error))
		print_error("warning: reclaim does nothing: %s", error.text);
	if (setting_is_given(&settings, "mem-limit"))
		warn_of_limit(control);
	return DONE;
}
