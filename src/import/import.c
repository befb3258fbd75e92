// SPDX-License-Identifier: MIT
/* Finding the files to import, and detecting which tool they are for. */
#include <dirent.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>

#include "internal.h"
#include "zsram/file.h"
#include "zsram/settings.h"

#define GENERATOR_CONF "/systemd/zram-generator.conf"
#define GENERATOR "/systemd/system-generators/zram-generator"
#define ZRAMSWAP_CONF "/etc/default/zramswap"
#define ZRAMSWAP_ENABLED                                                       \
	"/etc/systemd/system/multi-user.target.wants/zramswap.service"
#define MAX_DROP_INS 256

/*
 * In order of priority: a file hides any of the same name in later directories.
 */
static const char *const places[] = { "/run", "/etc", "/usr/local/lib",
				      "/usr/lib" };

struct path {
	char text[PATH_MAX];
};

struct drop_ins {
	char *paths[MAX_DROP_INS];
	size_t count;
};

static struct path joined(const char *first, const char *second,
			  const char *third)
{
	struct path path;
	struct text text = TEXT(path.text);

	text_add(&text, "%s%s%s", first, second, third);
	return path;
}

static bool exists(struct path path)
{
	return faccessat(AT_FDCWD, path.text, F_OK, AT_SYMLINK_NOFOLLOW) == 0;
}

static bool ends_with(const char *text, const char *end)
{
	return !strcmp(text + minus(strlen(text), strlen(end)), end);
}

static int by_file_name(const void *a, const void *b)
{
	return strcmp(basename(*(char *const *)a), basename(*(char *const *)b));
}

static void add_drop_ins(struct drop_ins *found, struct path directory)
{
	DIR *listing = opendir(directory.text);
	const struct dirent *entry;

	while (listing && (entry = readdir(listing))) {
		struct path path = joined(directory.text, "/", entry->d_name);
		bool is_wanted = *entry->d_name != '.' &&
				 ends_with(entry->d_name, ".conf") &&
				 found->count < MAX_DROP_INS;

		for (size_t i = 0; is_wanted && i < found->count; i++)
			is_wanted = strcmp(basename(found->paths[i]),
					   entry->d_name);
		if (is_wanted &&
		    (found->paths[found->count] = strdup(path.text)))
			found->count++;
	}
	if (listing)
		closedir(listing);
}

/*
 * If the file is in one of places[], its drop-ins come from all of them.
 * Otherwise they come from FILE.d.
 */
static void find_drop_ins(const char *file, struct drop_ins *found)
{
	bool is_in_place = false;
	struct path root = { "" };

	absolute_path(root.text, sizeof(root.text), file);
	for (size_t i = 0; !is_in_place && i < ARRAY_SIZE(places); i++) {
		struct path end = joined("", places[i], GENERATOR_CONF);

		is_in_place = ends_with(root.text, end.text);
		if (is_in_place)
			root.text[minus(strlen(root.text), strlen(end.text))] =
				0;
	}
	if (!is_in_place)
		add_drop_ins(found, joined(file, ".d", ""));
	for (size_t i = 0; is_in_place && i < ARRAY_SIZE(places); i++)
		add_drop_ins(found,
			     joined(root.text, places[i], GENERATOR_CONF ".d"));
	qsort(found->paths, found->count, sizeof(*found->paths), by_file_name);
}

/* The caller frees `text`. */
static int load(struct job *job, const char *file, char **text)
{
	int err = text_file_read(file, text, job->error);

	if (err) {
		error_prefix(job->error, "%s: ", file);
		return err;
	}
	/* Text that was copied from a web page may have no-break spaces. */
	for (char *at = *text; (at = strstr(at, NO_BREAK_SPACE));)
		memset(at, ' ', strlen(NO_BREAK_SPACE));
	put_comment(job, "From %s", file);
	return 0;
}

/* `text` is that of `file`, or NULL if there are only drop-ins. */
static int import_generator(struct job *job, const char *file, char *text)
{
	int err = text ? ini_read(job, file, text) : 0;
	struct drop_ins found = { 0 };

	find_drop_ins(file, &found);
	for (size_t i = 0; i < found.count; i++) {
		char *more = NULL;

		if (!err)
			err = load(job, found.paths[i], &more);
		if (!err)
			err = ini_read(job, found.paths[i], more);
		free(more);
		free(found.paths[i]);
	}
	return err ? err : generator_convert(job, file);
}

static bool is_generators(const char *file, const char *text)
{
	if (strstr(basename(file), "zram-generator"))
		return true;
	for (const char *line = text; line; line = strchr(line, '\n')) {
		line += strspn(line, BLANKS "\n");
		if (!strncmp(line + strspn(line, "[" BLANKS), "zram", 4))
			return true;
	}
	return false;
}

static int import_file(struct job *job, const char *file)
{
	char *text = NULL;
	int err = load(job, file, &text);

	if (!err && is_generators(file, text))
		err = import_generator(job, file, text);
	else if (!err && !(err = shell_read(job, file, text)))
		err = zramswap_convert(job, file);
	free(text);
	return err;
}

/* Returns false if there is neither such a file nor a drop-in. */
static bool find_generators_file(const char *root, struct path *file)
{
	struct drop_ins found = { 0 };

	for (size_t i = 0; i < ARRAY_SIZE(places); i++) {
		*file = joined(root, places[i], GENERATOR_CONF);
		if (exists(*file))
			return true;
	}
	find_drop_ins(file->text, &found);
	for (size_t i = 0; i < found.count; i++)
		free(found.paths[i]);
	return found.count;
}

static bool has_generator(const char *root)
{
	for (size_t i = 0; i < ARRAY_SIZE(places); i++)
		if (exists(joined(root, places[i], GENERATOR)))
			return true;
	return exists(joined(root, "/lib", GENERATOR));
}

/*
 * A removed package leaves its config file, so check which tool is installed.
 * If both are, zram-generator wins, as it starts first at boot.
 */
static int import_the_one_in_use(struct job *job, const char *root)
{
	struct path zramswap = joined(root, ZRAMSWAP_CONF, ""), file;
	bool is_set_up = find_generators_file(root, &file);

	if (exists(zramswap) &&
	    (!is_set_up || (!has_generator(root) &&
			    exists(joined(root, ZRAMSWAP_ENABLED, "")))))
		return import_file(job, zramswap.text);
	if (!is_set_up)
		return fail(job->error, ENOENT,
			    "found neither %s/etc" GENERATOR_CONF
			    " nor %s; name a file",
			    root, zramswap.text);
	if (exists(zramswap))
		put_warning(job, NULL,
			    "%s is there too; name it to import that",
			    zramswap.text);
	return exists(file) ? import_file(job, file.text) :
			      import_generator(job, file.text, NULL);
}

int import_run(const struct import *import, struct error *error)
{
	struct job *job = calloc(1, sizeof(*job));
	int err;

	if (!job)
		return fail(error, ENOMEM, "no memory");
	job->import = import;
	job->error = error;
	put_comment(job, "Made by zsramctl import. See zsram.conf(5).");
	err = import->file ? import_file(job, import->file) :
			     import_the_one_in_use(job, import->root);
	assignments_free(job);
	free(job);
	return err;
}
