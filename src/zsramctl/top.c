// SPDX-License-Identifier: MIT
/*
 * The live view. It is laid out for 80 by 24, and the charts take what is left.
 */
#include <curses.h>
#include <inttypes.h>
#include <langinfo.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "shares.h"
#include "zsram/disks.h"
#include "zsram/pages.h"
#include "zsram/zsmalloc.h"

#define HISTORY 512
#define MARGIN 9 /* for labels, left of each chart */
#define LEVELS 8
#define CHART_ROW 15

enum colour {
	PLAIN,
	HOT,
	COLD,
	OTHER,
	WARNING
};

/* One device. */
struct view {
	struct path socket;
	struct report now, before;
	uint64_t now_ns, before_ns; /* 0 if there is no such report */
	struct error error;
	double ratios[HISTORY];
	size_t samples;
	uint64_t pages[ZS_SIZES]; /* by class */
};

/* With several devices, each has a row above the view of the chosen one. */
static struct {
	struct view *views;
	size_t count, chosen;
	int first_row; /* of that view */
	bool shows_cgroups;
	struct shares shares;
	struct error no_shares;
	const char *const *glyphs;
} top;

static const char *const blocks[] = { " ", "▁", "▂", "▃", "▄",
				      "▅", "▆", "▇", "█" };
static const char *const letters[] = { " ", "_", ".", ",", "-",
				       "=", "+", "*", "#" };

static void read_classes(struct view *view, char *rest)
{
	memset(view->pages, 0, sizeof(view->pages));
	for (char *line; (line = strsep(&rest, "\n"));) {
		uint64_t fields[7]; /* class ... pages_used */

		for (size_t i = 0; i < ARRAY_SIZE(fields); i++)
			fields[i] = strtoull(line, &line, 10);
		if (fields[1] && fields[0] < ZS_SIZES)
			view->pages[fields[0]] = fields[6];
	}
}

static void sample(struct view *view)
{
	const char *path = view->socket.text;
	static char bytes[CONTROL_MAX_REPLY];
	struct text reply = TEXT(bytes);

	view->before.c = view->now.c;
	memcpy(view->before.latency, view->now.latency,
	       sizeof(view->now.latency));
	view->before_ns = view->now_ns;
	view->now_ns = 0;
	if (report_fetch(path, &view->now, &view->error) ||
	    ask(path, WORDS("classes", "--legacy"), &reply, &view->error))
		return;
	view->now_ns = monotonic_ns();
	view->ratios[view->samples++ % HISTORY] = report_ratio(&view->now);
	read_classes(view, bytes);
}

/* Cut at the edge, where curses would wrap. */
static PRINTF_LIKE(3, 4) void put(int row, int column, const char *format, ...)
{
	char line[512];
	va_list args;

	va_start(args, format);
	vsnprintf(line, sizeof(line), format, args);
	va_end(args);
	if (column < COLS)
		mvaddnstr(top.first_row + row, column, line, COLS - column);
}

static void glyph(int row, int column, double share, enum colour colour)
{
	int level =
		share <= 0 ? 0 : (int)MIN(MAX(share * LEVELS + 0.5, 1), LEVELS);

	attron(COLOR_PAIR(colour));
	mvaddstr(top.first_row + row, column, top.glyphs[level]);
	attroff(COLOR_PAIR(colour));
}

static void draw_summary(const struct report *r)
{
	const struct counters *c = &r->c;
	bool exposed = !strcmp(r->swap, "unprotected");

	attron(A_BOLD);
	put(0, 0, "%s%s%s", shown(r->name).text, *r->block_device ? " on " : "",
	    r->block_device);
	attrset(COLOR_PAIR(exposed ? WARNING : PLAIN));
	put(0, getcurx(stdscr) + 3, "swap %s", r->swap);
	attrset(A_NORMAL);
	put(0, getcurx(stdscr) + 3, "%s, %s   %" PRIu64 " connected",
	    r->algorithm, r->cold_algorithm, c->clients);
	put(1, 0, "stored %s of %s   RAM %s   pool %s, limit %s",
	    SIZE(c->orig_data_size), SIZE(c->disksize), SIZE(c->mem_resident),
	    SIZE(c->mem_used_total),
	    c->mem_limit ? SIZE(c->mem_limit) : "none");
}

/* The latencies are of the last interval, or of all time if it was quiet. */
static void draw_traffic(const struct view *view, int direction)
{
	const struct counters *now = &view->now.c, *before = &view->before.c;
	double rate = view->before_ns ?
			      1e9 / (double)(view->now_ns - view->before_ns) :
			      0;
	uint64_t requests = direction ? minus(now->writes, before->writes) :
					minus(now->reads, before->reads);
	uint64_t bytes = direction ?
				 minus(now->write_bytes, before->write_bytes) :
				 minus(now->read_bytes, before->read_bytes);
	uint64_t buckets[LATENCY_BUCKETS];

	for (size_t i = 0; i < LATENCY_BUCKETS; i++)
		buckets[i] = minus(
			view->now.latency[direction][i],
			requests ? view->before.latency[direction][i] : 0);
	put(4 + direction, 0, "%-8s %10.0f %10s %8s %8s %8s",
	    direction ? "write" : "read", (double)requests * rate,
	    SIZE((uint64_t)((double)bytes * rate)),
	    time_brief(latency_percentile(buckets, 0.5)).text,
	    time_brief(latency_percentile(buckets, 0.99)).text,
	    time_brief(latency_percentile(buckets, 0.999)).text);
}

static void draw_tier(const struct view *view, int row, const char *name,
		      uint64_t count, uint64_t bytes, enum colour colour)
{
	const int start = 32;
	uint64_t data = count * BLOCK_BYTES;
	uint64_t width =
		minus(COLS, start) * data / MAX(view->now.c.orig_data_size, 1);

	put(row, 0, "%-8s %10s %10s", name, SIZE(data), SIZE(bytes));
	for (int i = 0; i < (int)width; i++)
		glyph(row, start + i, 1, colour);
}

static void draw_history(const struct view *view, int row)
{
	size_t count =
		MIN(MIN(view->samples, HISTORY), minus(COLS, MARGIN + 7));
	double most = 0.01;

	for (size_t i = view->samples - count; i < view->samples; i++)
		most = MAX(most, view->ratios[i % HISTORY]);
	put(row, 0, "ratio    %6.2f", report_ratio(&view->now));
	for (size_t i = 0; i < count; i++)
		glyph(row, MARGIN + 7 + (int)i,
		      view->ratios[(view->samples - count + i) % HISTORY] /
			      most,
		      COLD);
}

/*
 * The last class holds the cold tier and would dwarf the rest, so it does not
 * set the scale.
 */
static void draw_classes(const struct view *view)
{
	int height = LINES - top.first_row - CHART_ROW - 2,
	    width = MIN(COLS - MARGIN, ZS_SIZES);
	uint64_t bars[ZS_SIZES] = { 0 }, most = 1;

	if (height < 1 || width < 16)
		return;
	for (int i = 0; i < ZS_SIZES; i++)
		bars[i * width / ZS_SIZES] += view->pages[i];
	for (int i = 0; i < width - 1; i++)
		most = MAX(most, bars[i]);
	attron(A_BOLD);
	put(CHART_ROW, 0, "pool by size class");
	attroff(A_BOLD);
	put(CHART_ROW, 22, "(%s in whole pages)",
	    SIZE(view->pages[ZS_SIZES - 1] * PAGE_BYTES));
	put(CHART_ROW + 1, 0, "%8s", SIZE(most * PAGE_BYTES));
	for (int i = 0; i < width; i++)
		for (int level = 0; level < height; level++)
			glyph(CHART_ROW + height - level, MARGIN + i,
			      (double)bars[i] / (double)most * height - level,
			      HOT);
	for (int size = 0; size <= 4096; size += 1024)
		put(CHART_ROW + height + 1, MARGIN + size * (width - 4) / 4096,
		    "%d", MAX(size, 32));
}

static void draw_cgroups(void)
{
	attron(A_BOLD);
	put(CHART_ROW, 0, "%8s %8s %8s %8s  %s", "resident", "swapped",
	    "~saved", "faults/s", "cgroup");
	attroff(A_BOLD);
	if (!top.shares.count)
		put(CHART_ROW + 1, 0, "%s", top.no_shares.text);
	for (int i = 0; i < (int)MIN(top.shares.count, (size_t)LINES); i++) {
		const struct share *s = &top.shares.all[i];

		put(CHART_ROW + 1 + i, 0, "%8s %8s %8s %8.0f  %s",
		    SIZE(s->resident), SIZE(s->swapped), SIZE(s->saved),
		    s->swap_ins_a_second, shown(s->path).text);
	}
}

static void draw_overview(void)
{
	top.first_row = 0;
	if (top.count == 1)
		return;
	attron(A_BOLD);
	put(0, 0, "%8s %8s %8s %6s  %s", "stored", "size", "RAM", "ratio",
	    "device; Tab chooses");
	for (size_t i = 0; i < top.count; i++) {
		const struct view *view = &top.views[i];
		const struct counters *c = &view->now.c;

		attrset(i == top.chosen ? A_REVERSE : A_NORMAL);
		put(1 + (int)i, 0, "%8s %8s %8s %6.2f  %s%s",
		    SIZE(c->orig_data_size), SIZE(c->disksize),
		    SIZE(c->mem_resident), report_ratio(&view->now),
		    shown(name_of_socket(view->socket.text).text).text,
		    view->now_ns ? "" : ", gone");
	}
	attrset(A_NORMAL);
	top.first_row = (int)top.count + 2;
}

static void draw_device(const struct view *view)
{
	const struct counters *c = &view->now.c;

	draw_summary(&view->now);
	attron(A_BOLD);
	put(3, 0, "%-8s %10s %10s %8s %8s %8s", "latency", "requests/s",
	    "bytes/s", "p50", "p99", "p99.9");
	put(7, 0, "%-8s %10s %10s", "tier", "data", "takes");
	attroff(A_BOLD);
	draw_traffic(view, 0);
	draw_traffic(view, 1);
	draw_tier(view, 8, "same", c->same_pages, 0, OTHER);
	draw_tier(view, 9, "hot", c->hot_blocks, c->hot_bytes, HOT);
	draw_tier(view, 10, "cold", c->cold_blocks - c->deep_blocks,
		  c->cold_bytes - c->deep_bytes, COLD);
	draw_tier(view, 11, "deep", c->deep_blocks, c->deep_bytes, COLD);
	draw_tier(view, 12, "backing", c->bd_count, c->backing_used, OTHER);
	draw_history(view, 13);
	if (top.shows_cgroups)
		draw_cgroups();
	else
		draw_classes(view);
}

static void draw(void)
{
	const struct view *view = &top.views[top.chosen];

	erase();
	draw_overview();
	if (view->now_ns) {
		draw_device(view);
	} else {
		put(0, 0,
		    "The server is gone; waiting for it to come back. Press q to leave.");
		put(2, 0, "%s", shown(view->error.text).text);
	}
	refresh();
}

static void start_colours(void)
{
	const char *no_colour = getenv("NO_COLOR");

	if ((no_colour && *no_colour) || !has_colors())
		return;
	start_color();
	use_default_colors();
	init_pair(HOT, COLOR_YELLOW, -1);
	init_pair(COLD, COLOR_CYAN, -1);
	init_pair(OTHER, COLOR_GREEN, -1);
	init_pair(WARNING, COLOR_RED, -1);
}

static void sample_all(void)
{
	struct roster_entry entries[MAX_DEVICES];

	for (size_t i = 0; i < top.count; i++) {
		sample(&top.views[i]);
		entries[i].report =
			top.views[i].now_ns ? &top.views[i].now : NULL;
	}
	shares_measure(&top.shares, &(struct roster){ entries, top.count },
		       &top.no_shares);
}

static void watch(uint64_t interval_ns)
{
	uint64_t due = 0;
	int key = 0;

	while (key != 'q' && key != 'Q' && isatty(STDIN_FILENO)) {
		if (key == '\t')
			top.chosen = (top.chosen + 1) % top.count;
		top.shows_cgroups ^= key == 'c';
		if (monotonic_ns() >= due) {
			sample_all();
			due = monotonic_ns() + interval_ns;
		}
		draw();
		timeout((int)(minus(due, monotonic_ns()) / NS_PER_MS) + 1);
		key = getch();
	}
}

/* Starts with the first swap device, if there is one, and its cgroups. */
static enum status open_views(const struct invocation *call)
{
	const struct sockets *sockets;
	enum status status = find_some_sockets(call, &sockets);

	if (status)
		return status;
	top.views = calloc(sockets->count, sizeof(*top.views));
	if (!top.views)
		return print_error("no memory");
	top.count = sockets->count;
	for (size_t i = top.count; i--;) {
		struct view *view = &top.views[i];

		view->socket = with_suffix(sockets->paths[i], "");
		if (report_fetch(view->socket.text, &view->now, &view->error))
			status = top.count > 1 ?
					 DONE :
					 print_error("%s", view->error.text);
		if (is_swapped_on(view->now.block_device)) {
			top.chosen = i;
			top.shows_cgroups = true;
		}
	}
	return status;
}

enum status top_command(const struct invocation *call)
{
	double seconds = 1;
	enum status status;
	char *end = "";
	SCREEN *screen;

	if (call->argc == 3 && !strcmp(call->argv[1], "-d"))
		seconds = strtod(call->argv[2], &end);
	else if (call->argc > 1)
		return unexpected(call->command, call->argv[1]);
	if (*end || !(seconds >= 0.1 && seconds <= 3600))
		return usage_error(call->command,
				   "-d takes seconds, from 0.1 to 3600");
	status = open_views(call);
	if (status)
		return status;
	if (!isatty(STDOUT_FILENO) || !isatty(STDIN_FILENO))
		return print_error(
			"top needs a terminal; for a script, use 'zsramctl stats --json'");
	screen = newterm(NULL, stdout, stdin);
	if (!screen)
		return print_error(
			"this terminal is unknown; set TERM, for one to xterm");

	top.glyphs = strcmp(nl_langinfo(CODESET), "UTF-8") ? letters : blocks;
	cbreak();
	noecho();
	curs_set(0);
	start_colours();
	watch((uint64_t)(seconds * 1e9));
	endwin();
	delscreen(screen);
	return DONE;
}
