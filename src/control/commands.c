// SPDX-License-Identifier: MIT
/* The control protocol's commands: from a line to its reply. */
#include "commands.h"

#include <inttypes.h>
#include <string.h>

#include "zsram/disks.h"
#include "zsram/protect.h"

#define U " %" PRIu64

/* The error for a malformed request, as opposed to one that failed. */
#define EUSAGE EBADRQC

static struct store *store_of(const struct request *request)
{
	return device_store(request->device);
}

static struct tiering *tiering_of(const struct request *request)
{
	return device_tiering(request->device);
}

static int misuse(struct request *request)
{
	return fail(&request->error, EUSAGE, "%s %s", request->command->name,
		    request->command->usage);
}

static int bad_word(struct request *request, const char *word)
{
	misuse(request);
	error_prefix(&request->error,
		     "'%.80s' is not understood; the form is: ", word);
	return -EUSAGE;
}

static int stats(struct request *request)
{
	device_report(request->device, &request->reply);
	return 0;
}

static int mm_stat(struct request *request)
{
	struct counters c;

	device_count(request->device, &c);
	text_add(&request->reply, "%" PRIu64 U U U U U U U U "\n",
		 c.orig_data_size, c.compr_data_size, c.mem_used_total,
		 c.mem_limit, c.mem_used_max, c.same_pages, c.pages_compacted,
		 c.huge_pages, c.huge_pages_since);
	return 0;
}

static int io_stat(struct request *request)
{
	struct counters c;

	device_count(request->device, &c);
	text_add(&request->reply, "%" PRIu64 U U U "\n", c.failed_reads,
		 c.failed_writes, c.invalid_io, c.notify_free);
	return 0;
}

static int bd_stat(struct request *request)
{
	struct counters c;

	device_count(request->device, &c);
	text_add(&request->reply, "%" PRIu64 U U "\n", c.bd_count, c.bd_reads,
		 c.bd_writes);
	return 0;
}

static int classes(struct request *request)
{
	struct text *reply = &request->reply;

	if (request->count && strcmp(request->words[0], "--legacy") != 0)
		return bad_word(request, request->words[0]);
	reply->length = zs_format_classes(store_pool(store_of(request)),
					  request->count ? ZS_TABLE_LEGACY :
							   ZS_TABLE_CURRENT,
					  reply->bytes, reply->size);
	return 0;
}

static int get(struct request *request)
{
	const struct setting *only = NULL;
	struct settings settings;

	if (request->count &&
	    !(only = setting_find(request->words[0], &request->error)))
		return -EINVAL;
	device_settings(request->device, &settings);
	if (only) {
		setting_show(&settings, only, &request->reply);
		text_add(&request->reply, "\n");
	} else {
		settings_show_all(&settings, &request->reply);
	}
	return 0;
}

/* Cuts the word at its '='. Returns what follows, or NULL. */
static char *value_of(char *word)
{
	char *equals = strchr(word, '=');

	if (!equals)
		return NULL;
	*equals = '\0';
	return equals + 1;
}

static int set_live(struct settings *settings, const char *name,
		    const char *value, struct error *error)
{
	const struct setting *setting = setting_find(name, error);

	if (setting && !setting->live)
		return fail(
			error, EPERM,
			"%s cannot change while the server runs; give it at the start",
			setting->name);
	return settings_set(settings, name, value, error);
}

/* Apply all of the settings, or none if one is bad. */
static int set(struct request *request)
{
	struct settings settings;
	bool resets_peak = false;
	int err = 0;

	device_settings(request->device, &settings);
	for (size_t i = 0; !err && i < request->count; i++) {
		const char *name = request->words[i],
			   *value = value_of(request->words[i]);

		if (!value)
			return bad_word(request, name);
		if (!names_match(name, "mem-used-max"))
			err = set_live(&settings, name, value, &request->error);
		else if (!(resets_peak = !strcmp(value, "0")))
			err = fail(
				&request->error, EINVAL,
				"bad value '%.80s' for mem-used-max; allowed: 0, which resets the peak",
				value);
	}
	if (err)
		return err;
	device_tune(request->device, &settings);
	if (resets_peak)
		zs_reset_peak(store_pool(store_of(request)));
	return 0;
}

static int compact(struct request *request)
{
	zs_compact(store_pool(store_of(request)));
	return 0;
}

static int idle(struct request *request)
{
	uint64_t seconds = 0;

	if (!names_match(request->words[0], "all") &&
	    !parse_time(request->words[0], &seconds))
		return bad_word(request, request->words[0]);
	tiering_mark_idle(tiering_of(request), seconds);
	return 0;
}

/* Returns CHOOSE_ALL for a word that names no kind of block. */
static unsigned int choice_of(const char *word)
{
	if (names_match(word, "idle"))
		return CHOOSE_IDLE;
	if (names_match(word, "huge"))
		return CHOOSE_HUGE;
	if (names_match(word, "huge_idle"))
		return CHOOSE_HUGE | CHOOSE_IDLE;
	return names_match(word, "incompressible") ? CHOOSE_INCOMPRESSIBLE :
						     CHOOSE_ALL;
}

static int recompress(struct request *request)
{
	unsigned int choice = CHOOSE_ALL;
	uint64_t most = UINT64_MAX;

	for (size_t i = 0; i < request->count; i++) {
		const char *name = request->words[i],
			   *value = value_of(request->words[i]);

		if (value && names_match(name, "type")) {
			choice = names_match(value, "deep") ? CHOOSE_DEEP :
							      choice_of(value);
			if (choice == CHOOSE_ALL ||
			    choice == CHOOSE_INCOMPRESSIBLE)
				return bad_word(request, value);
		} else if (!value || !names_match(name, "max_pages")) {
			return bad_word(request, name);
		} else if (!parse_number(value, &most)) {
			return bad_word(request, value);
		}
	}
	return most ? tiering_recompress(tiering_of(request), choice,
					 most == UINT64_MAX ? 0 : most,
					 request->progress, &request->error) :
		      0;
}

static int writeback(struct request *request)
{
	const char *word = request->words[0];
	unsigned int choice =
		choice_of(strncmp(word, "type=", 5) ? word : word + 5);

	if (choice == CHOOSE_ALL)
		return bad_word(request, word);
	device_note_change(request->device);
	return tiering_writeback(tiering_of(request), choice, request->progress,
				 &request->error);
}

static struct save_request save_request_of(struct request *request)
{
	return (struct save_request){ .progress = request->progress,
				      .warnings = &request->reply };
}

static int save(struct request *request)
{
	struct save_request wanted = save_request_of(request);

	wanted.path = request->count ? request->words[0] : NULL;
	if (wanted.path && *wanted.path != '/')
		return bad_word(request, wanted.path);
	return device_save(request->device, &wanted, &request->error);
}

static int update(struct request *request)
{
	struct save_request wanted = save_request_of(request);

	wanted.is_timed = names_match(request->words[0], "timed");
	if (!wanted.is_timed && !names_match(request->words[0], "asked"))
		return bad_word(request, request->words[0]);
	wanted.sync_failure = request->count > 1 ? request->words[1] : NULL;
	return device_save(request->device, &wanted, &request->error);
}

static int covered(struct request *request)
{
	return device_covered_directory(request->device, &request->reply,
					&request->error);
}

static int mirrored(struct request *request)
{
	return device_note_mirrored(request->device,
				    request->count ? request->words[0] : "",
				    &request->error);
}

static int supervise(struct request *request)
{
	bool is_swap = names_match(request->words[0], "swap");

	if (!is_swap && !names_match(request->words[0], "mount"))
		return bad_word(request, request->words[0]);
	device_set_supervisor(request->device, request->peer,
			      is_swap ? USE_SWAP : USE_MOUNT);
	return 0;
}

static int reclaimed(struct request *request)
{
	uint64_t bytes;

	if (!parse_number(request->words[0], &bytes))
		return bad_word(request, request->words[0]);
	device_note_reclaimed(request->device, bytes, request->words[1]);
	return 0;
}

static int attached(struct request *request)
{
	const char *name = request->words[0];

	if (strlen(name) >= DISK_NAME_BYTES || strchr(name, '/'))
		return bad_word(request, name);
	device_set_disk(request->device, name);
	return 0;
}

static int detaching(struct request *request)
{
	device_release_disk(request->device);
	return 0;
}

static int descriptors(struct request *request)
{
	request->fd = device_fd_store(request->device);
	request->has_fd = request->fd >= 0;
	return request->has_fd ? 0 :
				 fail(&request->error, ENOENT,
				      "the device has no standby");
}

/*
 * The supervisor sets a file system's free space from this reply. Go real-time,
 * so that busy writers cannot delay the next one.
 */
static int room(struct request *request)
{
	run_ahead_of_programs();
	text_add(&request->reply, "%" PRIu64 "\n",
		 device_room(request->device));
	return 0;
}

static int reset(struct request *request)
{
	return device_reset(request->device, &request->error);
}

static int stop(struct request *request)
{
	struct save_request wanted = save_request_of(request);

	if (request->count && !names_match(request->words[0], "discard"))
		return bad_word(request, request->words[0]);
	return device_quit(request->device, request->count ? NULL : &wanted,
			   &request->error);
}

/*
 * Prints a line for each codec, the current one first: its name, ns per block,
 * and the pool's pages for each chain size.
 */
static int forecast(struct request *request)
{
	struct survey surveys[BLOCK_CODEC_COUNT];
	struct settings settings;
	size_t count = 1;
	int err;

	device_settings(request->device, &settings);
	surveys[0].codec = settings.tuning.algorithm;
	for (int codec = CODEC_LZ4; codec < BLOCK_CODEC_COUNT; codec++)
		if (codec != surveys[0].codec.codec ||
		    codecs[codec].usual != surveys[0].codec.level)
			surveys[count++].codec =
				(struct codec_choice){ (int16_t)codec,
						       codecs[codec].usual };
	err = survey_store(store_of(request), surveys, count, request->progress,
			   &request->error);

	for (size_t i = 0; !err && i < count; i++) {
		show_codec(surveys[i].codec, &request->reply);
		text_add(&request->reply, U, surveys[i].ns_per_block);
		for (unsigned int chain = ZS_MIN_CHAIN; chain <= ZS_MAX_CHAIN;
		     chain++)
			text_add(&request->reply, U,
				 zs_forecast_pages(chain, surveys[i].objects));
		text_add(&request->reply, "\n");
	}
	return err;
}

static int check(struct request *request)
{
	const char *broken = store_check(store_of(request));

	return broken ? fail(&request->error, EUCLEAN, "%s", broken) : 0;
}

static int framed(struct request *request)
{
	return 0;
}

static int help(struct request *request);

static const struct command commands[] = {
	{ "stats", "", 0, 0, stats, RUN_AT_ONCE },
	{ "mm_stat", "", 0, 0, mm_stat, RUN_AT_ONCE },
	{ "io_stat", "", 0, 0, io_stat, RUN_AT_ONCE },
	{ "bd_stat", "", 0, 0, bd_stat, RUN_AT_ONCE },
	{ "classes", "[--legacy]", 0, 1, classes, RUN_AT_ONCE },
	{ "get", "[NAME]", 0, 1, get, RUN_AT_ONCE },
	{ "set", "NAME=VALUE...", 1, MAX_WORDS, set, RUN_AT_ONCE },
	{ "compact", "", 0, 0, compact, RUN_ON_MAINTENANCE_WORKER },
	{ "idle", "all|SECONDS", 1, 1, idle, RUN_AT_ONCE },
	{ "recompress", "[type=idle|huge|huge_idle|deep] [max_pages=N]", 0, 2,
	  recompress, RUN_ON_MAINTENANCE_WORKER },
	{ "writeback", "idle|huge|huge_idle|incompressible", 1, 1, writeback,
	  RUN_ON_MAINTENANCE_WORKER },
	{ "save", "[/PATH]", 0, 1, save, RUN_ON_SAVE_WORKER },
	{ "update", "asked|timed [ERROR]", 1, 2, update, RUN_ON_SAVE_WORKER },
	{ "covered", "", 0, 0, covered, RUN_AT_ONCE },
	{ "mirrored", "[ERROR]", 0, 1, mirrored, RUN_AT_ONCE },
	{ "supervise", "swap|mount", 1, 1, supervise, RUN_AT_ONCE },
	{ "reclaimed", "BYTES STATE", 2, 2, reclaimed, RUN_AT_ONCE },
	{ "attached", "DISK", 1, 1, attached, RUN_AT_ONCE },
	{ "detaching", "", 0, 0, detaching, RUN_AT_ONCE },
	{ "descriptors", "", 0, 0, descriptors, RUN_AT_ONCE },
	{ "room", "", 0, 0, room, RUN_AT_ONCE },
	{ "reset", "", 0, 0, reset, RUN_ON_MAINTENANCE_WORKER },
	{ "stop", "[discard]", 0, 1, stop, RUN_ON_SAVE_WORKER },
	{ "forecast", "", 0, 0, forecast, RUN_ON_MAINTENANCE_WORKER },
	{ "check", "", 0, 0, check, RUN_ON_MAINTENANCE_WORKER },
	{ "framed", "", 0, 0, framed, RUN_AT_ONCE },
	{ "help", "", 0, 0, help, RUN_AT_ONCE },
};

static int help(struct request *request)
{
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		text_add(&request->reply, "%s%s%s\n", commands[i].name,
			 *commands[i].usage ? " " : "", commands[i].usage);
	return 0;
}

static void finish_reply(struct request *request, int err)
{
	struct text *reply = &request->reply;

	if (err) {
		reply->length = 0;
		text_add(reply, "error: %s", err == -EUSAGE ? "usage: " : "");
		text_add_escaped(reply, request->error.text, "");
		text_add(reply, "\n");
	} else if (!reply->length) {
		text_add(reply, "ok\n");
	}
}

void request_refuse(struct request *request, const char *why)
{
	finish_reply(request, fail(&request->error, EINVAL, "%s", why));
}

static int find_command(struct request *request, const char *name)
{
	const char *nearest;

	for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
		request->command = &commands[i];
		if (names_match(name, commands[i].name))
			return 0;
	}

	/* A slip of the finger must not lead to a command that loses data. */
	nearest = nearest_name(name, commands, ARRAY_SIZE(commands),
			       sizeof(*commands));
	if (!strcmp(nearest, "reset") || !strcmp(nearest, "stop"))
		return fail(&request->error, EUSAGE,
			    "unknown command '%.80s'; 'help' lists them", name);
	return fail(
		&request->error, EUSAGE,
		"unknown command '%.80s'; the nearest is '%s', and 'help' lists them",
		name, nearest);
}

static int split(struct request *request, char *line, size_t length)
{
	static const char blanks[] = " \t\r";
	char *rest, *word;
	int err;

	if (strlen(line) != length)
		return fail(&request->error, EUSAGE, "the line has a NUL byte");
	word = strtok_r(line, blanks, &rest);
	err = find_command(request, word ? word : "");
	for (request->count = 0;
	     !err && (word = strtok_r(NULL, blanks, &rest));) {
		if (request->count == request->command->most)
			return bad_word(request, word);
		if (!unescape(word))
			return fail(&request->error, EUSAGE,
				    "a backslash must start \\xNN");
		request->words[request->count++] = word;
	}
	return !err && request->count < request->command->least ?
		       misuse(request) :
		       err;
}

bool request_parse(struct request *request, char *line, size_t length)
{
	int err = split(request, line, length);

	if (err)
		finish_reply(request, err);
	return !err;
}

void request_run(struct request *request)
{
	finish_reply(request, request->command->run(request));
}

bool request_is_framing(const struct request *request)
{
	return request->command->run == framed;
}
