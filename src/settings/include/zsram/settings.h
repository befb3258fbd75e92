/* SPDX-License-Identifier: MIT */
/* The settings, whether from the command line, a file or the control socket. */
#ifndef ZSRAM_SETTINGS_H
#define ZSRAM_SETTINGS_H

#include <limits.h>

#include "zsram/text.h"
#include "zsram/tiering.h"

#define NAME_BYTES 48
#define OPTIONS_BYTES 1024
#define CONFIG_MAX_BYTES MIB
#define MAX_SETTINGS 64
#define NO_BREAK_SPACE "\xc2\xa0"

/*
 * If this is set, zsramctl has printed the warnings, and the server does not.
 */
#define WARNED_VARIABLE "ZSRAM_WARNED"

/*
 * The size of swap that "up" makes, if none is given. Programs' memory packs to
 * a sixth or a seventh, so RAM runs out before such swap does.
 */
#define DEFAULT_SWAP_SIZE "min(800%, 16T)"

#define RECLAIM_NEEDS                                                          \
	"it is only for swap from 'zsramctl up --swap' or the systemd unit"

/* What the device is started for. */
enum use {
	USE_SERVE,
	USE_SWAP,
	USE_MOUNT
};

enum swap_mode {
	SWAP_OFF,
	SWAP_ON,
	SWAP_AUTO
};
enum transport {
	TRANSPORT_NBD,
	TRANSPORT_UBLK,
	TRANSPORT_AUTO
};
enum allow {
	ALLOW_OWNER,
	ALLOW_ANY
};

/* Paths are absolute, or empty for none. */
struct settings {
	uint64_t size, chain_size, swap_priority, oom_after, save_every;
	struct tuning tuning;
	unsigned int dedup, swap, allow, mirror, transport, standby;
	unsigned int reclaim, encrypt;
	char name[PATH_MAX], control[PATH_MAX], config[PATH_MAX];
	char backing[PATH_MAX], state[PATH_MAX], mount[PATH_MAX];
	char fs_type[NAME_BYTES + 1], mount_options[OPTIONS_BYTES];
	/* Directories, separated by commas with no spaces. */
	char mirror_except[PATH_MAX];
	uint64_t given; /* a bit for each row of the table that the user set */
	/* For each row of the table, its number_without_unit(). */
	uint32_t without_unit[MAX_SETTINGS];
};

struct setting {
	const char *name;
	const struct value_type *type;
	size_t offset;
	const char *initial;
	bool live;
	const char *help;
};

extern const struct setting setting_table[];
extern const size_t setting_count;

void settings_init(struct settings *settings);

/* If there is no such setting, returns NULL and suggests the nearest name. */
const struct setting *setting_find(const char *name, struct error *error);

/* On an error the settings are unchanged. */
int setting_set(struct settings *settings, const struct setting *setting,
		const char *value, struct error *error);
int settings_set(struct settings *settings, const char *name, const char *value,
		 struct error *error);
bool setting_is_given(const struct settings *settings, const char *name);

/*
 * Call after the last setting: reads the `config` file for those that were not
 * given, and checks for conflicts.
 */
int settings_finish(struct settings *settings, struct error *error);

/* Fails if the settings rule out that use. */
int settings_check_use(const struct settings *settings, enum use use,
		       struct error *error);

/*
 * Call warn() for each given setting that has no effect or seems to lack a
 * unit.
 */
void settings_warn(const struct settings *settings, enum use use,
		   void (*warn)(const char *line));

/* Smaller swap is full before zsram holds more than kernel zram could. */
uint64_t least_swap_size(uint64_t mem_limit);

/* Read a file into a malloc()ed string, with every line ending in '\n'. */
int text_file_read(const char *path, char **text, struct error *error);

/* The value, as it could be typed. */
void setting_show(const struct settings *settings,
		  const struct setting *setting, struct text *text);
void settings_help(struct text *text);

/* A line of name=value for each. Loading passes over unknown names. */
void settings_show_all(const struct settings *settings, struct text *text);
int settings_load_all(struct settings *settings, const char *text,
		      struct error *error);

/* These return false if the whole text is not such a value. */
bool parse_number(const char *text, uint64_t *number);
bool parse_size(const char *text, uint64_t *bytes);
bool parse_time(const char *text, uint64_t *seconds);
bool parse_codec(const char *text, struct codec_choice *choice);
void show_codec(struct codec_choice choice, struct text *text);

#endif
