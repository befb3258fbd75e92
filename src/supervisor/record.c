// SPDX-License-Identifier: MIT
/* Making a device's takeover record, and removing it with the segment. */
#include <stdlib.h>
#include <string.h>

#include "standby.h"
#include "zsram/disks.h"
#include "zsram/segment.h"

/* The record comes first, so that no crash leaves a segment with no name. */
enum status record_create(const char *control, struct takeover *takeover)
{
	struct error error;
	uint64_t segment;

	takeover_close(takeover);
	if (record_remove(control))
		return FAILED;
	if (segment_new_id(&segment, &error) ||
	    takeover_create(control, segment, takeover, &error))
		return print_error("%s", error.text);
	takeover_claim(takeover, AS_SUPERVISOR);
	takeover->record->usual_reserve = UINT64_MAX;
	return DONE;
}

enum status record_remove(const char *control)
{
	uint64_t segment = takeover_segment(control);
	struct error error;

	if (segment && segment_remove(segment, &error))
		return print_error("%s", error.text);
	unlink(with_suffix(control, TAKEOVER_RECORD_SUFFIX).text);
	return DONE;
}

/* Only "down --discard" may give up what another version could still resume. */
bool can_resume(const char *control)
{
	struct takeover takeover = { 0 };
	const struct takeover_record *record;
	struct segment_status segment;
	struct error unused;
	bool is_waiting;
	int err = is_dead(control) ?
			  takeover_open(control, &takeover, &unused) :
			  -EBUSY;

	record = takeover.record;
	if (!record)
		return err == -EPROTO;
	is_waiting = record->phase == PHASE_RUNNING && record->is_attached &&
		     disk_owner(record->disk) == record->disk_owner &&
		     !segment_inspect(record->segment, &segment, &unused);
	takeover_close(&takeover);
	return is_waiting;
}

void record_programs(struct takeover_record *record, const char *plugin)
{
	snprintf(record->plugin, sizeof(record->plugin), "%s", plugin);
	find_companion("/proc/self/exe", ZSRAM_LIBEXECDIR, SUPERVISOR_NAME,
		       ZSRAM_LIBEXECDIR "/" SUPERVISOR_NAME,
		       record->supervisor);
}

void list_names(uint64_t given, char list[SETTING_NAMES_BYTES])
{
	struct text text = text_in(list, SETTING_NAMES_BYTES);

	for (size_t i = 0; i < setting_count; i++)
		if (given >> i & 1)
			text_add(&text, " %s ", setting_table[i].name);
}

enum status find_plugin(char path[PATH_MAX])
{
	if (find_companion("/proc/self/exe", ZSRAM_LIBEXECDIR, "zsram.so",
			   ZSRAM_PLUGINDIR "/nbdkit-zsram-plugin.so", path))
		return DONE;
	return print_error("the plugin is not at %s; install zsram again",
			   path);
}
