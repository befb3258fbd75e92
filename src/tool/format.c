// SPDX-License-Identifier: MIT
/* Figures for people, and users' text for terminals and programs. */

#include "zsram/tool.h"

/* As zramctl has them: 0B, 4K, 1.5G. */
struct brief size_brief(uint64_t bytes)
{
	const char *unit = "BKMGTPE";
	double value = (double)bytes;
	struct brief brief;
	unsigned int tenths;

	for (; value >= 1023.95; unit++)
		value /= 1024;
	tenths = (unsigned int)(value * 10 + 0.5);
	snprintf(brief.text, sizeof(brief.text), "%.*f%c", tenths % 10 != 0,
		 tenths / 10.0, *unit);
	return brief;
}

struct brief time_brief(uint64_t ns)
{
	static const char *const units[] = { "ns", "us", "ms", "s" };
	struct brief brief = { "-" };
	double value = (double)ns;
	size_t unit = 0;

	for (; value >= 1000 && unit + 1 < ARRAY_SIZE(units); unit++)
		value /= 1000;
	if (ns)
		snprintf(brief.text, sizeof(brief.text), "%.*f%s", value < 10,
			 value, units[unit]);
	return brief;
}

struct shown shown(const char *text)
{
	struct shown safe;
	struct text out = TEXT(safe.text);

	for (; *text; text++) {
		unsigned char c = *text;

		text_add(&out, c < ' ' || c == 0x7f ? "\\x%02x" : "%c", c);
	}
	return safe;
}

struct shown as_utf8(const char *text)
{
	struct shown valid;
	struct text out = TEXT(valid.text);

	for (int length; *text && out.length + 4 < out.size;
	     text += MAX(length, 1)) {
		length = utf8_length(text);
		text_add(&out, "%.*s", length ? length : 3,
			 length ? text : REPLACEMENT_CHARACTER);
	}
	return valid;
}
