// SPDX-License-Identifier: MIT
/* Would a device start again with the settings that it has now? */
#include "doctor.h"
#include "zsram/settings.h"
#include "zsram/takeover.h"

struct comparison {
	struct settings live, file;
	/* Without a takeover record, nobody knows what "up" was given. */
	struct takeover takeover;
};

/* "up" resolves some values: auto to a transport, and a link to a path. */
static bool is_comparable(const struct comparison *both,
			  const struct setting *setting)
{
	const struct takeover_record *record = both->takeover.record;
	const char *name = setting->name;

	if (record && takeover_lists(record->from_command, name))
		return false;
	if (!setting_is_given(&both->file, name))
		return record && setting->live;
	if (!strcmp(name, "transport"))
		return both->file.transport != TRANSPORT_AUTO;
	return !takeover_lists(" config  mount  name  control  standby ", name);
}

static void list_differences(const struct comparison *both, struct text *list)
{
	for (size_t i = 0; i < setting_count; i++) {
		const struct setting *setting = &setting_table[i];
		char live[PATH_MAX], file[PATH_MAX];
		struct text in_live = TEXT(live), in_file = TEXT(file);

		setting_show(&both->live, setting, &in_live);
		setting_show(&both->file, setting, &in_file);
		if (is_comparable(both, setting) && strcmp(live, file) != 0)
			text_add(list, "%s%s is %s, not %s",
				 list->length ? "; " : "", setting->name, live,
				 file);
	}
}

void check_config(const char *control, const struct report *r)
{
	static char bytes[CONTROL_MAX_REPLY];
	static struct comparison both;
	const char *path = both.live.config;
	struct text text = TEXT(bytes);
	struct error error;

	if (ask(control, WORDS("get"), &text, &error) ||
	    settings_load_all(&both.live, bytes, &error) || !*path)
		return;
	if (read_config(path, &both.file, &error)) {
		report_check(true, "config", "the next start would fail: %s",
			     error.text);
		print_fix("sudo zsramctl verify %s    # once it is edited",
			  quoted(path).text);
		return;
	}
	text = TEXT(bytes);
	takeover_open(control, &both.takeover, &error);
	list_differences(&both, &text);
	if (report_check(*bytes, "config", "the live settings %s %s%s%s",
			 *bytes ? "differ from" : "are those of", path,
			 *bytes ? ": " : "", bytes))
		print_fix(
			"sudoedit %s    # or apply it: sudo zsramctl reload %s",
			quoted(path).text, quoted(r->name).text);
	if (both.takeover.record)
		takeover_close(&both.takeover);
}
