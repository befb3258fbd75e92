// SPDX-License-Identifier: MIT
/* The kinds of value that a setting can have. */
#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "internal.h"
#include "zsram/file.h"

static bool is_one_of(const char *text, const char *const *words)
{
	for (; *words; words++)
		if (names_match(text, *words))
			return true;
	return false;
}

#define IS_ONE_OF(text, ...)                                                   \
	is_one_of(text, (const char *[]){ __VA_ARGS__, NULL })

static bool set_in_range(const struct value_type *type, uint64_t value,
			 void *field)
{
	if (value < type->least || value > type->most)
		return false;
	*(uint64_t *)field = type->step ? ROUND_UP(value, type->step) : value;
	return true;
}

static bool count_parse(const struct value_type *type, const char *text,
			void *field)
{
	uint64_t number;

	return parse_number(text, &number) && set_in_range(type, number, field);
}

static bool size_parse(const struct value_type *type, const char *text,
		       void *field)
{
	uint64_t bytes = 0;

	return (names_match(text, "none") || parse_size(text, &bytes)) &&
	       set_in_range(type, bytes, field);
}

static void number_show(const struct value_type *type, const void *field,
			struct text *text)
{
	text_add(text, "%" PRIu64, *(const uint64_t *)field);
}

const struct value_type size_type = {
	size_parse,
	number_show,
	"a size above 0 and up to 16T, such as 4G, 1.5GiB, 25% (of RAM) or min(50%, 4G)",
	.least = 1,
	.most = STORE_MAX_SIZE,
	.step = BLOCK_BYTES,
};

const struct value_type limit_type = {
	size_parse,
	number_show,
	"a size such as 512M, 25% (of RAM) or min(25%, 1G), or 0 for no limit",
	.most = INT64_MAX,
};

const struct value_type group_type = {
	size_parse,
	number_show,
	"a size from 4K to 64K",
	.least = BLOCK_BYTES,
	.most = GROUP_MAX_BYTES,
	.step = BLOCK_BYTES,
};

const struct value_type chain_type = {
	count_parse,	       number_show,	     "a number from 4 to 16",
	.least = ZS_MIN_CHAIN, .most = ZS_MAX_CHAIN,
};

const struct value_type priority_type = {
	count_parse,
	number_show,
	"a number from 0 to 32767",
	.most = INT16_MAX,
};

static bool time_parse(const struct value_type *type, const char *text,
		       void *field)
{
	uint64_t seconds;

	if (!IS_ONE_OF(text, "never", "off", "no", "false"))
		return parse_time(text, &seconds) &&
		       set_in_range(type, seconds, field);
	*(uint64_t *)field = NEVER;
	return true;
}

static void time_show(const struct value_type *type, const void *field,
		      struct text *text)
{
	if (*(const uint64_t *)field == NEVER)
		text_add(text, "never");
	else
		text_add(text, "%" PRIu64 "s", *(const uint64_t *)field);
}

const struct value_type time_type = {
	time_parse,
	time_show,
	"a time in whole seconds, such as 90, 90s, 5m or 1h30m, or never",
	.most = UINT32_MAX,
};

static bool codec_parse(const struct value_type *type, const char *text,
			void *field)
{
	struct codec_choice choice;

	if (!parse_codec(text, &choice) ||
	    (choice.codec >= BLOCK_CODEC_COUNT && type != &deep_codec_type))
		return false;
	*(struct codec_choice *)field = choice;
	return true;
}

static void codec_show(const struct value_type *type, const void *field,
		       struct text *text)
{
	show_codec(*(const struct codec_choice *)field, text);
}

const struct value_type codec_type = {
	codec_parse,
	codec_show,
	"lz4, lz4hc or zstd, each with an optional :LEVEL (lz4 1 to 1000, lz4hc 1 to 12, zstd 1 to 22 or -1 to -100)",
	.is_path = false,
};

const struct value_type deep_codec_type = {
	codec_parse,
	codec_show,
	"word, lzma, zstd, lz4hc or lz4, each with an optional :LEVEL (word 0 to 3, lzma 1 to 9, zstd 1 to 22)",
	.is_path = false,
};

static bool choice_parse(const struct value_type *type, const char *text,
			 void *field)
{
	if (IS_ONE_OF(text, "true", "yes", "1"))
		text = "on";
	if (IS_ONE_OF(text, "false", "no", "0"))
		text = "off";
	for (unsigned int i = 0; type->words[i]; i++) {
		if (names_match(text, type->words[i])) {
			*(unsigned int *)field = i;
			return true;
		}
	}
	return false;
}

static void choice_show(const struct value_type *type, const void *field,
			struct text *text)
{
	text_add(text, "%s", type->words[*(const unsigned int *)field]);
}

const struct value_type switch_type = {
	choice_parse,
	choice_show,
	"on or off",
	.words = { "off", "on" },
};

const struct value_type swap_type = {
	choice_parse,
	choice_show,
	"on, off or auto",
	.words = { [SWAP_OFF] = "off", [SWAP_ON] = "on", [SWAP_AUTO] = "auto" },
};

const struct value_type transport_type = {
	choice_parse,
	choice_show,
	"nbd, ublk or auto",
	.words = { [TRANSPORT_NBD] = "nbd",
		   [TRANSPORT_UBLK] = "ublk",
		   [TRANSPORT_AUTO] = "auto" },
};

const struct value_type allow_type = {
	choice_parse,
	choice_show,
	"owner or any",
	.words = { [ALLOW_OWNER] = "owner", [ALLOW_ANY] = "any" },
};

static bool name_parse(const struct value_type *type, const char *text,
		       void *field)
{
	if (!*text || *text == '.' || strlen(text) > NAME_BYTES)
		return false;
	for (const char *at = text; *at; at++)
		if (*at == '/' || (unsigned char)*at < ' ' || *at == 0x7f)
			return false;
	snprintf(field, PATH_MAX, "%s", text);
	return true;
}

static void string_show(const struct value_type *type, const void *field,
			struct text *text)
{
	text_add_escaped(text, *(const char *)field ? field : "none", "");
}

const struct value_type name_type = {
	name_parse,
	string_show,
	"1 to 48 bytes, with no slash, control character or leading dot",
	.is_path = false,
};

/* The type becomes part of a program's name, mkfs.TYPE, so allow no '/'. */
static bool fs_type_parse(const struct value_type *type, const char *text,
			  void *field)
{
	char *lower = field;

	if (!isalnum((unsigned char)*text) || strlen(text) > NAME_BYTES)
		return false;
	for (const char *at = text; *at; at++)
		if (!isalnum((unsigned char)*at) && !strchr("._-", *at))
			return false;
	while ((*lower++ = (char)tolower(*text++)))
		;
	return true;
}

const struct value_type fs_type_type = {
	fs_type_parse,
	string_show,
	"the name of a file system, such as ext4 or xfs",
	.is_path = false,
};

/* Drop spaces after commas, which mount would take as part of an option. */
static bool options_parse(const struct value_type *type, const char *text,
			  void *field)
{
	struct text options;

	if (strlen(text) >= OPTIONS_BYTES)
		return false;
	options = text_in(field, OPTIONS_BYTES);
	for (const char *at = names_match(text, "none") ? "" : text; *at;
	     at++) {
		text_add(&options, "%c", *at);
		if (*at == ',')
			at += strspn(at + 1, " \t");
	}
	return true;
}

const struct value_type options_type = {
	options_parse,
	string_show,
	"options as for mount -o, such as noatime,nodev, in under 1024 bytes",
	.is_path = false,
};

/* Append a path, without empty and "." components. Returns false for "..". */
static bool add_clean_path(struct text *list, char *path)
{
	const char *part, *separator = *path == '/' ? "/" : "";

	while ((part = strsep(&path, "/"))) {
		if (!strcmp(part, ".."))
			return false;
		if (!*part || !strcmp(part, "."))
			continue;
		text_add(list, "%s%s", separator, part);
		separator = "/";
	}
	return true;
}

/* Cleaning can leave a blank at either end, which a second parse would trim. */
static bool is_listable(const char *path)
{
	return *path && !strchr(" \t", *path) &&
	       !strchr(" \t\r\n", path[strlen(path) - 1]);
}

static bool directories_parse(const struct value_type *type, const char *text,
			      void *field)
{
	char copy[PATH_MAX], bytes[PATH_MAX], *rest = copy, *item;
	struct text list = TEXT(bytes);

	snprintf(copy, sizeof(copy), "%s",
		 names_match(text, "none") ? "" : text);
	while ((item = strsep(&rest, ","))) {
		char *end = strchr(item, '\0');
		size_t before;

		item += strspn(item, " \t");
		while (end > item && strchr(" \t", end[-1]))
			*--end = '\0';
		if (!*item)
			continue;
		text_add(&list, "%s", list.length ? "," : "");
		before = list.length;
		if (!add_clean_path(&list, item) ||
		    !is_listable(bytes + before))
			return false;
	}
	if (names_match(bytes, "none"))
		return false;
	memcpy(field, bytes, list.length + 1);
	return true;
}

const struct value_type directories_type = {
	directories_parse,
	string_show,
	"directories below the mount, separated by commas, with no '..' and no blank at either end; or none (a directory of that name needs its full path)",
	.is_path = false,
};

/* Absolute, since the server changes directory when it becomes a daemon. */
static bool path_parse(const struct value_type *type, const char *text,
		       void *field)
{
	char path[PATH_MAX] = "";

	if (*text && !names_match(text, "none") &&
	    absolute_path(path, sizeof(path), text))
		return false;
	memcpy(field, path, sizeof(path));
	return true;
}

const struct value_type path_type = {
	path_parse,
	string_show,
	"a path of under 4096 bytes, or none",
	.is_path = true,
};

/* A URI's socket path is made absolute too, since a reconnection needs it. */
static bool backing_parse(const struct value_type *type, const char *text,
			  void *field)
{
	static const char key[] = "socket=";
	char bytes[PATH_MAX], here[PATH_MAX];
	const char *path = strstr(text, key);
	struct text uri = TEXT(bytes);

	if (!is_uri(text))
		return path_parse(type, text, field);
	path = path ? path + strlen(key) : text + strlen(text);
	text_add(&uri, "%.*s", (int)(path - text), text);
	if (*path && *path != '/' && strncasecmp(path, "%2f", 3) != 0 &&
	    !absolute_path(here, sizeof(here), ""))
		for (const char *at = here; *at; at++)
			text_add(&uri, strchr(" %&;?#+", *at) ? "%%%02x" : "%c",
				 *at);
	text_add(&uri, "%s", path);
	if (uri.length + 1 == uri.size)
		return false;
	memcpy(field, bytes, uri.length + 1);
	return true;
}

const struct value_type backing_type = {
	backing_parse,
	string_show,
	"a file, a block device or an NBD URI of under 4096 bytes, or none",
	.is_path = true,
};
