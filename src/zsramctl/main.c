// SPDX-License-Identifier: MIT
/* The table of commands, and the options that all of them take. */
#include <locale.h>
#include <string.h>

#include "zsramctl.h"

/* clang-format off */
static const struct tool tools[] = {
	{ "list", list_command, NAMED_BY_WORD,
	  "[-b] [-o COLUMNS] [--output-all] [--raw] [--noheadings] [--json]",
	  "show a row for each device (the default)",
	  "Columns:\n"
	  "  NAME, DEVICE, URI  the device, the kernel's disk, and where clients connect\n"
	  "  DISKSIZE           the most that it can store\n"
	  "  DATA, COMPR        what it stores, before and after compression\n"
	  "  TOTAL              RAM that the compressed data takes now\n"
	  "  MEM-USED           the peak of TOTAL, as in zramctl\n"
	  "  MEM-LIMIT          the cap on TOTAL\n"
	  "  COMP-RATIO         DATA over TOTAL\n"
	  "  RESIDENT           RAM that the whole server takes\n"
	  "  ALGORITHM          the codec for incoming blocks\n"
	  "  STREAMS            connections\n"
	  "  ZERO-PAGES         blocks of one repeated word, which take no RAM\n"
	  "  MIGRATED           pages that compaction has freed\n"
	  "  MOUNTPOINT, STATE  how it is used; running or dead",
	  "list -b -o NAME,DATA,TOTAL" },
	{ "stats", stats_command, NAMED_BY_WORD,
	  "[--json | --prometheus]",
	  "show what is stored, and the RAM that it takes",
	  "It covers every device, unless one is named. --prometheus also has those that\n"
	  "are dead or silent, and the cgroups, and answers within 3 s.",
	  "stats --json" },
	{ "top", top_command, NAMED_BY_WORD,
	  "[-d SECONDS]",
	  "watch the devices live",
	  "Tab goes to the next device, c switches between cgroups and size classes,\n"
	  "and q leaves.", "top -d 2" },
	{ "cgroups", cgroups_command, NAMED_BY_OPTION,
	  "[--json]",
	  "show whose memory is in swap",
	  "It watches for a second, to count the faults. The RAM saved is an estimate.",
	  "cgroups" },
	{ "up", up_command, NAMED_BY_OPTION,
	  "[--swap | --mount DIR [--type FS] | --service] [NAME] [SIZE] [SETTING=VALUE...]",
	  "start a device, as swap or as a RAM disk",
	  "With no option it only serves, and prints the NBD URI. --service mounts\n"
	  "the device if the setting 'mount' is given, and swaps to it if not.\n"
	  "The settings are listed in zsram.conf(5).",
	  "up --swap size=8G mem-limit=2G" },
	{ "down", down_command, NAMED_BY_WORD,
	  "[--discard] [--service]",
	  "swap off or unmount, detach, and stop a device",
	  "If a step fails, the server stays up with its data, and saves it. After a\n"
	  "dead server, this cleans up; a device that can be resumed is resumed first.\n"
	  "--discard saves and resumes nothing. --service is for the systemd unit, and\n"
	  "stops only a server that is in the caller's cgroup.",
	  "down zsram0" },
	{ "reload", reload_command, NAMED_BY_WORD,
	  "",
	  "switch to the installed server, and apply the config file",
	  "The device stays in use. A bad file, or a server that does not start, changes\n"
	  "nothing. Settings that cannot change are named, and the exit status is then 1.",
	  "reload swap" },
	{ "verify", verify_command, NAMED_BY_OPTION,
	  "FILE",
	  "check a config file, and start nothing",
	  "The exit status is 1 if the systemd unit could not start with it.",
	  "verify /etc/zsram/swap.conf" },
	{ "import", import_command, NAMED_BY_OPTION,
	  "[--device ZRAM] [--root DIR | FILE]",
	  "print the zsram.conf that matches a setup of zram",
	  "FILE is a zram-generator.conf or an /etc/default/zramswap; by default, the one\n"
	  "in use here, or below DIR. --device picks one of several, such as zram1.\n"
	  "Nothing in the file is run, and nothing is changed.",
	  "import > swap.conf" },
	{ "sleep", sleep_command, NAMED_BY_OPTION,
	  "begin|end [hibernate]",
	  "make all devices safe for a suspend, and undo that",
	  "'begin' pauses other programs, for 20 s at most. 'begin hibernate' goes\n"
	  "before it, and turns zsram's swap off. systemd calls these by itself.",
	  "sleep begin && echo mem > /sys/power/state; zsramctl sleep end" },
	{ "generate", generate_command, NAMED_BY_OPTION,
	  "DIRECTORY",
	  "write what each systemd unit must wait for",
	  "systemd runs this at boot, and at each daemon-reload.",
	  "generate /run/systemd/generator" },
	{ "doctor", doctor_command, NAMED_BY_WORD,
	  "[--json] [--strict]",
	  "check the machine's setup, and change nothing",
	  "With --strict, the exit status is 1 if there is something to mend.", "doctor" },
	{ "advise", advise_command, NAMED_BY_WORD,
	  "[--json]",
	  "compare chain sizes and codecs on the live data", NULL, "advise" },
	{ "get", relay_command, NAMED_BEFORE_WORDS,
	  "[SETTING]",
	  "show the settings, or the value of one", NULL, "get mem-limit" },
	{ "set", set_command, NAMED_BEFORE_WORDS,
	  "SETTING=VALUE...",
	  "change live settings: all of them, or none",
	  "mem-used-max=0 resets the peak.", "set mem-limit=2G cold-after=5m" },
	{ "mm_stat", relay_command, NAMED_BY_WORD,
	  "", "print zram's line of memory counters",
	  "orig_data_size compr_data_size mem_used_total mem_limit mem_used_max\n"
	  "same_pages pages_compacted huge_pages huge_pages_since", "mm_stat" },
	{ "io_stat", relay_command, NAMED_BY_WORD,
	  "", "print zram's line of I/O counters",
	  "failed_reads failed_writes invalid_io notify_free", "io_stat" },
	{ "bd_stat", relay_command, NAMED_BY_WORD,
	  "", "print zram's line of writeback counters",
	  "bd_count bd_reads bd_writes, in blocks of 4 KiB", "bd_stat" },
	{ "classes", relay_command, NAMED_BY_WORD,
	  "[--legacy]",
	  "print zsmalloc's table of size classes", NULL, "classes --legacy" },
	{ "compact", relay_command, NAMED_BY_WORD,
	  "",
	  "compact the pool, and return free pages to the system", NULL, "compact" },
	{ "idle", relay_command, NAMED_BEFORE_WORDS,
	  "all|SECONDS",
	  "mark blocks idle, until they are next used", NULL, "idle 600" },
	{ "recompress", relay_command, NAMED_BEFORE_WORDS,
	  "[type=idle|huge|huge_idle|deep] [max_pages=N]",
	  "run the cold pass now", "With no type it takes every block. type=deep then packs them as tightly as\n"
	  "can be, which takes about a minute for each GiB.",
	  "recompress type=idle" },
	{ "writeback", relay_command, NAMED_BEFORE_WORDS,
	  "idle|huge|huge_idle|incompressible",
	  "move blocks to the backing store now", NULL, "writeback incompressible" },
	{ "save", save_command, NAMED_BEFORE_WORDS,
	  "[FILE | --timed]",
	  "bring the state file or the mirror up to date",
	  "With FILE, write a state file there. Clients may stay connected. --timed is for\n"
	  "a timer: it logs to syslog, and never replaces a state file by a worse one.",
	  "save logs.zsram" },
	{ "reset", reset_command, NAMED_BY_WORD,
	  "[--yes]",
	  "drop all data",
	  "It is refused while a client is connected. On a terminal it asks first, unless\n"
	  "--yes is given.", "reset" },
	{ "check", relay_command, NAMED_BY_WORD,
	  "",
	  "verify the server's own bookkeeping", "Requests wait meanwhile.", "check" },
};
/* clang-format on */

static const struct synonym synonyms[] = {
	{ "up", "start create add new run attach enable on swapon mount " },
	{ "down",
	  "stop remove rm delete destroy quit kill detach disable off swapoff umount unmount " },
	{ "reload", "restart upgrade refresh resize grow " },
	{ "stats", "status info show uri url " },
	{ "list", "ls devices " },
	{ "top", "watch monitor " },
	{ "verify", "validate lint configtest " },
	{ "get", "config settings " },
	{ "import", "migrate convert switch " },
	{ "save", "sync flush backup " },
	{ 0 },
};

static enum status help(const struct tool *tool)
{
	if (tool) {
		printf("Usage: zsramctl [-S SOCKET | -n NAME] %s%s%s\n\n%c%s.\n",
		       tool->name, *tool->usage ? " " : "", tool->usage,
		       tool->summary[0] - 'a' + 'A', tool->summary + 1);
		if (tool->details)
			printf("%s\n", tool->details);
		if (tool->naming != NAMED_BY_OPTION)
			printf("The device's NAME may also follow the command.\n");
		printf("\nExample:\n  zsramctl %s\n", tool->example);
		return DONE;
	}
	printf("Usage: zsramctl [-S SOCKET | -n NAME] COMMAND\n\n"
	       "Set up, watch and tune zsram devices. With one running, neither option is needed.\n\n"
	       "Commands:\n");
	for (size_t i = 0; i < ARRAY_SIZE(tools); i++)
		printf("  %-11s %s\n", tools[i].name, tools[i].summary);
	printf("\nExample:\n  zsramctl up --swap && zsramctl stats\n\n"
	       "See 'zsramctl COMMAND --help' and zsramctl(8).\n");
	return DONE;
}

static bool is_either(const char *word, const char *brief, const char *full)
{
	return !strcmp(word, brief) || !strcmp(word, full);
}

/*
 * Reads -X VALUE, -XVALUE, --full VALUE or --full=VALUE. Returns the words
 * used.
 */
static int take_option(char **words, const char *brief, const char *full,
		       const char **value)
{
	size_t length = strlen(full);

	if (is_either(words[0], brief, full) && words[1]) {
		*value = words[1];
		return 2;
	}
	if (!strncmp(words[0], full, length) && words[0][length] == '=')
		*value = words[0] + length + 1;
	else if (!strncmp(words[0], brief, 2) && words[0][2])
		*value = words[0] + 2;
	else
		return 0;
	return 1;
}

/*
 * Remove -S, -n and --help from the words, and return whether --help was among
 * them. For list, -n is zramctl's --noheadings, and stays.
 */
static bool take_common_options(struct invocation *call, char **words)
{
	bool wants_help = false;

	for (int used; *words; words += used) {
		bool is_list = call->argc && (call->argv[0][0] == '-' ||
					      !strcmp(call->argv[0], "list"));

		used = take_option(words, "-S", "--socket", &call->socket);
		if (!used && !(is_list && words[0][0] && words[0][1] == 'n'))
			used = take_option(words, "-n", "--name", &call->name);
		if (used)
			continue;
		used = 1;
		if (is_either(*words, "-h", "--help") ||
		    (!call->argc && !strcmp(*words, "help")))
			wants_help = true;
		else
			call->argv[call->argc++] = *words;
	}
	call->argv[call->argc] = NULL;
	return wants_help;
}

/* A slip of the finger must not lead to a command that can lose data. */
static enum status refuse_command(const char *word)
{
	const char *meant = name_for_synonym(word, synonyms);
	const char *nearest =
		nearest_name(word, tools, ARRAY_SIZE(tools), sizeof(*tools));

	if (!meant && strcmp(nearest, "reset") != 0 &&
	    strcmp(nearest, "down") != 0)
		meant = nearest;
	return meant ? usage_error(NULL,
				   "unknown command '%s'; did you mean '%s'?",
				   word, meant) :
		       usage_error(NULL, "unknown command '%s'", word);
}

static enum status dispatch(char **argv)
{
	struct invocation call = { .argv = argv + 1 };
	bool wants_help = take_common_options(&call, argv + 1);

	if (call.argc && is_either(call.argv[0], "-V", "--version")) {
		printf("zsramctl %s\n", ZSRAM_VERSION);
		return DONE;
	}
	if (!call.argc || call.argv[0][0] == '-') {
		if (wants_help)
			return help(NULL);
		*--call.argv = "list";
		call.argc++;
	}
	for (size_t i = 0; i < ARRAY_SIZE(tools); i++)
		if (names_match(call.argv[0], tools[i].name))
			call.tool = &tools[i];
	if (!call.tool)
		return refuse_command(call.argv[0]);
	call.command = call.tool->name;
	if (call.socket && call.name)
		return usage_error(call.command, "give -S or -n, not both");
	if (wants_help)
		return help(call.tool);
	take_device_name(&call);
	return call.tool->run(&call);
}

int main(int argc, char **argv)
{
	/* Only LC_CTYPE: programs parse the numbers that we print. */
	setlocale(LC_CTYPE, "");
	return finish_output(dispatch(argv));
}
