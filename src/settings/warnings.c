// SPDX-License-Identifier: MIT
/* Settings that are accepted, but that cannot be what the user meant. */
#include "internal.h"

/* Kernel zram with zstd holds about this much for each byte of RAM. */
#define LEAST_SWAP_PER_RAM 4

uint64_t least_swap_size(uint64_t mem_limit)
{
	return LEAST_SWAP_PER_RAM * MIN(machine_ram(), mem_limit ?: UINT64_MAX);
}

static void warn_of_units(const struct settings *settings,
			  void (*warn)(const char *line))
{
	for (size_t i = 0; i < setting_count; i++) {
		unsigned int number = settings->without_unit[i];
		struct error line;

		if (!number)
			continue;
		error_format(
			&line,
			"%u in %s has no unit, so it counts bytes; write %uM for MiB, or %uB for bytes",
			number, setting_table[i].name, number, number);
		warn(line.text);
	}
}

void settings_warn(const struct settings *settings, enum use use,
		   void (*warn)(const char *line))
{
	static const char no_backing[] =
		"there is no backing store; give backing";
	static const char no_mount[] =
		"only 'zsramctl up --mount' and the systemd unit mount a device";
	static const char only_for_swap[] =
		"it is only for swap with protection";
	const struct tuning *tuning = &settings->tuning;
	bool is_saved = *settings->state || settings->mirror;
	bool is_unmounted = use != USE_MOUNT;
	bool is_never_swap = use == USE_MOUNT || settings->swap == SWAP_OFF;
	const struct {
		const char *name;
		bool has_no_effect;
		const char *why;
	} rules[] = {
		{ "writeback-after",
		  tuning->writeback_after != NEVER && !*settings->backing,
		  no_backing },
		{ "writeback-limit",
		  tuning->writeback_limit && !*settings->backing, no_backing },
		{ "encrypt", settings->encrypt && !*settings->backing,
		  "it is for the backing store, and there is none; state files are not encrypted" },
		{ "mem-limit", tuning->mem_limit > machine_ram(),
		  "it is more than the machine's RAM, and caps the data after compression; size caps it before" },
		{ "save-every", settings->save_every != NEVER && !is_saved,
		  "there is nothing to save to; give state, or mirror=on" },
		{ "mount", *settings->mount && is_unmounted, no_mount },
		{ "mirror", settings->mirror && is_unmounted, no_mount },
		{ "mirror-except",
		  *settings->mirror_except && !settings->mirror,
		  "there is no mirror; give mirror=on" },
		{ "mount-options", *settings->mount_options && is_unmounted,
		  no_mount },
		{ "fs-type", is_unmounted, no_mount },
		{ "swap-priority", use != USE_SWAP,
		  "only 'zsramctl up --swap' and the systemd unit run swapon" },
		{ "reclaim", settings->reclaim && use != USE_SWAP,
		  RECLAIM_NEEDS },
		{ "max-stall", is_never_swap, only_for_swap },
		{ "standby", settings->standby && use == USE_SERVE,
		  "only swap and RAM disks of 'zsramctl up' and the systemd unit have one" },
		{ "oom-after", is_never_swap, only_for_swap },
	};

	warn_of_units(settings, warn);
	for (size_t i = 0; i < ARRAY_SIZE(rules); i++) {
		struct error line;

		if (!rules[i].has_no_effect ||
		    !setting_is_given(settings, rules[i].name))
			continue;
		error_format(&line, "%s does nothing: %s", rules[i].name,
			     rules[i].why);
		warn(line.text);
	}
}
