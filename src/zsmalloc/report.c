// SPDX-License-Identifier: MIT
/* The figures of each class, and the two tables made of them. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "internal.h"

#define FIELD(name) offsetof(struct zs_class_stats, name)
#define NOT_SUMMED SIZE_MAX
#define CURRENT (1 << ZS_TABLE_CURRENT)
#define LEGACY (1 << ZS_TABLE_LEGACY)

static const struct column {
	const char *title;
	size_t field;
	int layouts;
} columns[] = {
	{ "10%", FIELD(zspages[1]), CURRENT },
	{ "20%", FIELD(zspages[2]), CURRENT },
	{ "30%", FIELD(zspages[3]), CURRENT },
	{ "40%", FIELD(zspages[4]), CURRENT },
	{ "50%", FIELD(zspages[5]), CURRENT },
	{ "60%", FIELD(zspages[6]), CURRENT },
	{ "70%", FIELD(zspages[7]), CURRENT },
	{ "80%", FIELD(zspages[8]), CURRENT },
	{ "90%", FIELD(zspages[9]), CURRENT },
	{ "99%", FIELD(zspages[10]), CURRENT },
	{ "100%", FIELD(zspages[11]), CURRENT },
	{ "almost_full", FIELD(almost_full), LEGACY },
	{ "almost_empty", FIELD(almost_empty), LEGACY },
	{ "obj_allocated", FIELD(objects_allocated), CURRENT | LEGACY },
	{ "obj_used", FIELD(objects_used), CURRENT | LEGACY },
	{ "pages_used", FIELD(pages_used), CURRENT | LEGACY },
	{ "pages_per_zspage", NOT_SUMMED, CURRENT | LEGACY },
	{ "freeable", FIELD(freeable), CURRENT | LEGACY },
};

void zs_class_stats(struct zs_pool *pool, unsigned int number,
		    struct zs_class_stats *stats)
{
	struct size_class *class = &pool->classes[number];
	uint64_t zspages;

	stats->index = class->shape.index;
	stats->size = class->shape.size;
	stats->pages_per_zspage = class->shape.pages;
	stats->objects_per_zspage = class->shape.objects;

	lock(&class->lock);
	for (int group = 0; group < ZS_FULLNESS_GROUPS; group++)
		stats->zspages[group] = class->zspages[group];
	zspages = class_zspages(class);
	stats->almost_empty = class->almost_empty;
	stats->objects_used = class->objects_used;
	stats->freeable = class_freeable(class);
	unlock(&class->lock);

	stats->almost_full =
		zspages - stats->zspages[FULLNESS_FULL] - stats->almost_empty;
	stats->objects_allocated = zspages * stats->objects_per_zspage;
	stats->pages_used = zspages * stats->pages_per_zspage;
}

uint64_t zs_freeable_pages(struct zs_pool *pool)
{
	struct zs_class_stats stats;
	uint64_t sum = pages_mergeable(pool->source);

	for (unsigned int i = 0; i < pool->plan.count; i++) {
		zs_class_stats(pool, i, &stats);
		sum += stats.freeable;
	}
	return sum;
}

struct table {
	char *text;
	size_t size, length;
	int layout;
};

static void put(struct table *table, int width, const char *cell)
{
	size_t room = table->size - table->length;
	int length =
		snprintf(table->text + table->length, room, "%*s", width, cell);

	table->length += MIN((size_t)length, minus(room, 1));
}

/*
 * Prints the header if `values` is NULL. In the row of totals, a column that is
 * not summed is left blank.
 */
static void put_row(struct table *table, const char *lead,
		    const uint64_t *values)
{
	put(table, 0, lead);
	for (size_t i = 0; i < ARRAY_SIZE(columns); i++) {
		const struct column *column = &columns[i];
		char number[24] = "";

		if (!(column->layouts & table->layout))
			continue;
		if (values && (values[i] || column->field != NOT_SUMMED))
			snprintf(number, sizeof(number), "%" PRIu64, values[i]);
		put(table, 0, " ");
		put(table, MAX((int)strlen(column->title), 6),
		    values ? number : column->title);
	}
	put(table, 0, "\n");
}

size_t zs_format_classes(struct zs_pool *pool, enum zs_table_layout layout,
			 char *text, size_t size)
{
	struct table table = { text, size, 0, 1 << layout };
	uint64_t row[ARRAY_SIZE(columns)], total[ARRAY_SIZE(columns)] = { 0 };

	put_row(&table, "class  size", NULL);
	for (unsigned int number = 0; number < pool->plan.count; number++) {
		struct zs_class_stats stats;
		char lead[24];

		zs_class_stats(pool, number, &stats);
		for (size_t i = 0; i < ARRAY_SIZE(columns); i++) {
			row[i] = stats.pages_per_zspage;
			if (columns[i].field == NOT_SUMMED)
				continue;
			memcpy(&row[i], (char *)&stats + columns[i].field,
			       sizeof(row[i]));
			total[i] += row[i];
		}
		snprintf(lead, sizeof(lead), "%5u %5u", stats.index,
			 stats.size);
		put_row(&table, lead, row);
	}
	put_row(&table, "Total      ", total);
	return table.length;
}
