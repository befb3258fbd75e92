// SPDX-License-Identifier: MIT
/* The table of settings, and what is done by walking it. */
#include <string.h>

#include "internal.h"

#define AT(field) offsetof(struct settings, field)
#define LIVE true
#define FIXED false

/* clang-format off */
const struct setting setting_table[] = {
	{ "size", &size_type, AT(size), "50%", FIXED,
	  "device size; also the bare argument" },
	{ "algorithm", &codec_type, AT(tuning.algorithm), "lz4", LIVE,
	  "codec for incoming blocks: lz4, lz4hc or zstd[:LEVEL]" },
	{ "chain-size", &chain_type, AT(chain_size), "8", FIXED,
	  "most pages in a zspage, 4 to 16" },
	{ "mem-limit", &limit_type, AT(tuning.mem_limit), "0", LIVE,
	  "cap on pool memory; 0 for none" },
	{ "cold-after", &time_type, AT(tuning.cold_after), "60s", LIVE,
	  "idle time before a block is recompressed, or never" },
	{ "cold-algorithm", &codec_type, AT(tuning.cold_algorithm), "zstd:8", LIVE,
	  "codec for idle blocks" },
	{ "cold-group", &group_type, AT(tuning.cold_group), "64K", LIVE,
	  "most idle data compressed together, 4K to 64K" },
	{ "deep-after", &time_type, AT(tuning.deep_after), "1h", LIVE,
	  "idle time before cold data is packed as tightly as can be, or never" },
	{ "deep-algorithm", &deep_codec_type, AT(tuning.deep_algorithm), "word:3", LIVE,
	  "codec for that: word[:LEVEL], lzma[:LEVEL], or one of the others" },
	{ "dedup", &switch_type, AT(dedup), "on", FIXED,
	  "identical idle blocks share storage" },
	{ "backing", &backing_type, AT(backing), NULL, FIXED,
	  "file, block device or NBD URI for writeback" },
	{ "encrypt", &switch_type, AT(encrypt), "on", FIXED,
	  "encrypt what goes to the backing store, with a key that stays in RAM" },
	{ "writeback-after", &time_type, AT(tuning.writeback_after), "never", LIVE,
	  "idle time before a block goes to the backing store" },
	{ "writeback-limit", &limit_type, AT(tuning.writeback_limit), "0", LIVE,
	  "most bytes written back per day; 0 for no limit" },
	{ "state", &path_type, AT(state), NULL, FIXED,
	  "file restored at start and saved at a clean stop" },
	{ "save-every", &time_type, AT(save_every), "never", LIVE,
	  "how often the state file or the mirror is brought up to date" },
	{ "swap", &swap_type, AT(swap), "auto", FIXED,
	  "swap protection: on, off or auto" },
	{ "max-stall", &time_type, AT(tuning.max_stall), "0s", LIVE,
	  "how long packing may hold up the machine before an OOM kill, or never" },
	{ "reclaim", &switch_type, AT(reclaim), "off", LIVE,
	  "move programs' idle memory into swap before there is a shortage" },
	{ "oom-after", &time_type, AT(oom_after), "5s", FIXED,
	  "how long full swap stalls the machine before an OOM kill" },
	{ "allow", &allow_type, AT(allow), "owner", FIXED,
	  "who may connect: owner or any" },
	{ "name", &name_type, AT(name), NULL, FIXED,
	  "the device's name; the first free zsramN by default" },
	{ "control", &path_type, AT(control), NULL, FIXED,
	  "control socket; /run/zsram/NAME.ctl by default" },
	{ "config", &path_type, AT(config), NULL, FIXED,
	  "file of settings; the command line wins over it" },
	{ "transport", &transport_type, AT(transport), "nbd", FIXED,
	  "how zsramctl up attaches the device: nbd, ublk or auto" },
	{ "standby", &switch_type, AT(standby), "on", FIXED,
	  "keep a second server ready for a device that zsramctl up attaches" },
	{ "mount", &path_type, AT(mount), NULL, FIXED,
	  "where the systemd unit mounts it, instead of swapping" },
	{ "fs-type", &fs_type_type, AT(fs_type), "ext4", FIXED,
	  "the file system that zsramctl up makes" },
	{ "mount-options", &options_type, AT(mount_options), NULL, FIXED,
	  "what zsramctl up adds to the mount option discard" },
	{ "mirror", &switch_type, AT(mirror), "off", FIXED,
	  "start with the covered directory's files, and write changes back" },
	{ "mirror-except", &directories_type, AT(mirror_except), NULL, FIXED,
	  "directories below the mount that stay on the covered file system" },
	{ "swap-priority", &priority_type, AT(swap_priority), "100", FIXED,
	  "priority that zsramctl up gives to swapon" },
};
/* clang-format on */

const size_t setting_count = ARRAY_SIZE(setting_table);
_Static_assert(ARRAY_SIZE(setting_table) <= MAX_SETTINGS, "each has a bit");

/* What zram and its tools call them. */
static const struct synonym synonyms[] = {
	{ "size", "disksize zram-size percent " },
	{ "algorithm",
	  "algo comp-algorithm compression-algorithm compression " },
	{ "cold-algorithm", "recomp-algorithm " },
	{ "mem-limit", "zram-resident-limit limit " },
	{ "backing", "backing-dev writeback-device " },
	{ "mount", "mount-point mountpoint " },
	{ "fs-type", "type fs " },
	{ 0 },
};

static uint64_t bit_of(const struct setting *setting)
{
	return (uint64_t)1 << (setting - setting_table);
}

void settings_init(struct settings *settings)
{
	struct error unused;

	memset(settings, 0, sizeof(*settings));
	for (size_t i = 0; i < setting_count; i++)
		if (setting_table[i].initial)
			setting_set(settings, &setting_table[i],
				    setting_table[i].initial, &unused);
	settings->given = 0;
}

const struct setting *setting_find(const char *name, struct error *error)
{
	for (size_t i = 0; i < setting_count; i++)
		if (names_match(name, setting_table[i].name))
			return &setting_table[i];
	error_format(error, "unknown setting '%.80s'; the nearest is '%s'",
		     name,
		     name_for_synonym(name, synonyms) ?:
			     nearest_name(name, setting_table, setting_count,
					  sizeof(*setting_table)));
	return NULL;
}

int setting_set(struct settings *settings, const struct setting *setting,
		const char *value, struct error *error)
{
	const struct value_type *type = setting->type;
	size_t length = strlen(value);
	char bytes[PATH_MAX];
	struct text trimmed = TEXT(bytes);

	/* Spaces can belong to a path, but to no other value. */
	if (!type->is_path) {
		while (length && strchr(" \t\r\n", value[length - 1]))
			length--;
		for (; length && strchr(" \t", *value); length--)
			value++;
	}
	text_add(&trimmed, "%.*s", (int)length, value);
	if (trimmed.length < length ||
	    !type->parse(type, bytes, (char *)settings + setting->offset))
		return fail(error, EINVAL,
			    "bad value '%.200s' for %s; allowed: %s", bytes,
			    setting->name, type->allowed);
	settings->given |= bit_of(setting);
	if (type == &size_type || type == &limit_type)
		settings->without_unit[setting - setting_table] =
			number_without_unit(bytes);
	return 0;
}

int settings_set(struct settings *settings, const char *name, const char *value,
		 struct error *error)
{
	const struct setting *setting = setting_find(name, error);

	if (setting)
		return setting_set(settings, setting, value, error);
	error_prefix(error, "%.80s=%.200s: ", name, value);
	return -EINVAL;
}

bool setting_is_given(const struct settings *settings, const char *name)
{
	struct error unused;
	const struct setting *setting = setting_find(name, &unused);

	return setting && settings->given & bit_of(setting);
}

void setting_show(const struct settings *settings,
		  const struct setting *setting, struct text *text)
{
	setting->type->show(setting->type,
			    (const char *)settings + setting->offset, text);
}

void settings_help(struct text *text)
{
	for (size_t i = 0; i < setting_count; i++) {
		const struct setting *setting = &setting_table[i];

		text_add(text, "%s%s=%-*s %s", i ? "\n" : "", setting->name,
			 22 - (int)strlen(setting->name),
			 setting->initial ? setting->initial : "",
			 setting->help);
	}
}
