// SPDX-License-Identifier: MIT
/* A row for each device, as zramctl prints it. */
#include <getopt.h>
#include <inttypes.h>
#include <libsmartcols.h>
#include <string.h>

#include "zsram/disks.h"
#include "zsramctl.h"

#define AT(field) offsetof(struct report, field)
#define USUAL_COLUMNS                                                          \
	"NAME,ALGORITHM,DISKSIZE,DATA,COMPR,TOTAL,STREAMS,MOUNTPOINT"

enum cell {
	WORD,
	USE,
	STATE,
	COUNT,
	RATIO,
	BYTES
};

static const struct column {
	const char *name;
	enum cell cell;
	size_t offset;
} columns[] = {
	{ "NAME", WORD, AT(name) },
	{ "DISKSIZE", BYTES, AT(c.disksize) },
	{ "DATA", BYTES, AT(c.orig_data_size) },
	{ "COMPR", BYTES, AT(c.compr_data_size) },
	{ "ALGORITHM", WORD, AT(algorithm) },
	{ "STREAMS", COUNT, AT(c.clients) },
	{ "ZERO-PAGES", COUNT, AT(c.same_pages) },
	{ "TOTAL", BYTES, AT(c.mem_used_total) },
	{ "MEM-LIMIT", BYTES, AT(c.mem_limit) },
	{ "MEM-USED", BYTES, AT(c.mem_used_max) },
	{ "MIGRATED", COUNT, AT(c.pages_compacted) },
	{ "MOUNTPOINT", USE, AT(block_device) },
	{ "DEVICE", WORD, AT(block_device) },
	{ "RESIDENT", BYTES, AT(c.mem_resident) },
	{ "STATE", STATE, AT(name) },
	{ "COMP-RATIO", RATIO, AT(c.orig_data_size) },
	{ "URI", WORD, AT(uri) },
};

struct listing {
	struct libscols_table *table;
	const struct column *chosen[2 * ARRAY_SIZE(columns)];
	size_t count;
	bool in_bytes;
};

static enum status choose(const struct invocation *call,
			  struct listing *listing, const char *names)
{
	char bytes[512], *rest = bytes;
	bool adds = *names == '+';

	snprintf(bytes, sizeof(bytes), "%s%s", adds ? USUAL_COLUMNS "," : "",
		 names + adds);
	for (listing->count = 0; rest;) {
		const char *name = strsep(&rest, ",");
		const struct column *column = columns;

		while (column < columns + ARRAY_SIZE(columns) &&
		       !names_match(name, column->name))
			column++;
		if (column == columns + ARRAY_SIZE(columns))
			return usage_error(
				call->command,
				"unknown column '%s'; did you mean %s?", name,
				nearest_name(name, columns, ARRAY_SIZE(columns),
					     sizeof(*columns)));
		if (listing->count == ARRAY_SIZE(listing->chosen))
			return usage_error(call->command, "too many columns");
		listing->chosen[listing->count++] = column;
	}
	return DONE;
}

static enum status read_options(const struct invocation *call,
				struct listing *listing)
{
	static const struct option options[] = {
		{ "bytes", no_argument, NULL, 'b' },
		{ "noheadings", no_argument, NULL, 'n' },
		{ "output", required_argument, NULL, 'o' },
		{ "output-all", no_argument, NULL, 'A' },
		{ "raw", no_argument, NULL, 'R' },
		{ "json", no_argument, NULL, 'J' },
		{ 0 },
	};
	enum status status =
		choose(call, listing,
		       find_dead_sockets(call->socket, call->name)->count ?
			       "+STATE" :
			       USUAL_COLUMNS);
	int option;

	opterr = 0;
	while (!status && (option = getopt_long(call->argc, call->argv, "bno:J",
						options, NULL)) != -1) {
		if (option == 'b')
			listing->in_bytes = true;
		else if (option == 'n')
			scols_table_enable_noheadings(listing->table, true);
		else if (option == 'R')
			scols_table_enable_raw(listing->table, true);
		else if (option == 'J')
			scols_table_enable_json(listing->table, true);
		else if (option == 'o')
			status = choose(call, listing, optarg);
		else if (option != 'A')
			status = unexpected(call->command,
					    call->argv[optind - 1]);
		else
			for (listing->count = 0;
			     listing->count < ARRAY_SIZE(columns);
			     listing->count++)
				listing->chosen[listing->count] =
					&columns[listing->count];
	}
	return !status && optind < call->argc ?
		       unexpected(call->command, call->argv[optind]) :
		       status;
}

static void fill(const struct listing *listing, const struct column *column,
		 const struct report *report, char cell[PATH_MAX])
{
	const void *field = (const char *)report + column->offset;

	struct mount mount;

	if (column->cell == STATE)
		snprintf(cell, PATH_MAX, report->c.pid ? "running" : "dead");
	else if (column->cell == WORD)
		snprintf(cell, PATH_MAX, "%s", *(const char *const *)field);
	else if (column->cell == RATIO)
		snprintf(cell, PATH_MAX, "%.4f",
			 report->c.mem_used_total ?
				 (double)report->c.orig_data_size /
					 (double)report->c.mem_used_total :
				 0);
	else if (column->cell == BYTES && !listing->in_bytes)
		snprintf(cell, PATH_MAX, "%s", SIZE(*(const uint64_t *)field));
	else if (column->cell != USE)
		snprintf(cell, PATH_MAX, "%" PRIu64, *(const uint64_t *)field);
	else if (find_mount(report->block_device, &mount))
		memcpy(cell, mount.directory, PATH_MAX);
	else
		snprintf(cell, PATH_MAX, "%s",
			 is_swapped_on(report->block_device) ? "[SWAP]" : "");
}

/* All that is known of a dead device is its name and its disk. */
static void describe_dead(const char *path, struct report *report)
{
	char *name = report->bytes + DEVICE_BYTES;

	find_dead_disk(path, report->bytes);
	snprintf(name, PATH_MAX, "%s", name_of_socket(path).text);
	report->block_device = report->bytes;
	report->name = name;
}

static enum status add_row(struct listing *listing, const char *path)
{
	static struct report report;
	struct libscols_line *line;
	struct error error;

	if (report_fetch(path, &report, &error)) {
		if (!is_dead(path))
			return print_error("%s", error.text);
		describe_dead(path, &report);
	}
	line = scols_table_new_line(listing->table, NULL);
	for (size_t i = 0; i < listing->count; i++) {
		char cell[PATH_MAX];

		fill(listing, listing->chosen[i], &report, cell);
		if (*cell)
			scols_line_set_data(line, i, as_utf8(cell).text);
	}
	return DONE;
}

static enum status print_table(const struct invocation *call,
			       struct listing *listing)
{
	const struct sockets *sockets = find_sockets(call->socket, call->name),
			     *dead = find_dead_sockets(call->socket,
						       call->name);
	enum status status = DONE;
	const char *unused;

	if (!sockets->count && !dead->count && call->name)
		return find_one_socket(call, &unused);
	scols_table_set_name(listing->table, "devices");
	for (size_t i = 0; i < listing->count; i++) {
		enum cell cell = listing->chosen[i]->cell;
		struct libscols_column *column = scols_table_new_column(
			listing->table, listing->chosen[i]->name, 0,
			cell >= COUNT ? SCOLS_FL_RIGHT : 0);

		if (cell == COUNT || cell == RATIO ||
		    (cell == BYTES && listing->in_bytes))
			scols_column_set_json_type(column, SCOLS_JSON_NUMBER);
	}
	for (size_t i = 0; i < sockets->count; i++)
		status |= add_row(listing, sockets->paths[i]);
	for (size_t i = 0; !call->socket && i < dead->count; i++)
		status |= add_row(listing, dead->paths[i]);

	/* libsmartcols prints nothing at all for a table with no rows. */
	if (scols_table_is_empty(listing->table) &&
	    scols_table_is_json(listing->table))
		puts("{\n   \"devices\": []\n}");
	else
		scols_print_table(listing->table);
	return status;
}

enum status list_command(const struct invocation *call)
{
	struct listing listing = { .table = scols_new_table() };
	enum status status = listing.table ? read_options(call, &listing) :
					     print_error("no memory");

	if (!status)
		status = print_table(call, &listing);
	scols_unref_table(listing.table);
	return status;
}
