// SPDX-License-Identifier: MIT
/* A systemd generator: each zsram@NAME waits for what its settings need. */
#include <ctype.h>
#include <glob.h>
#include <libmount.h>
#include <string.h>

#include "zsram/file.h"
#include "zsram/settings.h"
#include "zsramctl.h"

#define CONFIGS "/etc/zsram/"
#define TEMPLATE ZSRAM_UNITDIR "/zsram@.service"

/* As systemd-escape --path. */
static void print_device_unit(FILE *unit, const char *path)
{
	for (path++; *path; path++) {
		if (*path == '/')
			fputc('-', unit);
		else
			fprintf(unit,
				isascii(*path) && (isalnum(*path) ||
						   strchr(":_.", *path)) ?
					"%c" :
					"\\x%02x",
				(unsigned char)*path);
	}
	fprintf(unit, ".device\n");
}

static bool is_device_path(const char *path)
{
	return !strncmp(path, "/dev/", strlen("/dev/")) &&
	       strncmp(path, "/dev/shm/", strlen("/dev/shm/")) != 0;
}

static void print_need(FILE *unit, const char *path)
{
	if (*path != '/' || strchr(path, '\n'))
		return;
	if (is_device_path(path)) {
		fprintf(unit, "Requires=");
		print_device_unit(unit, path);
		fprintf(unit, "After=");
		print_device_unit(unit, path);
		return;
	}
	fprintf(unit, "RequiresMountsFor=\"");
	for (; *path; path++)
		fprintf(unit,
			*path == '%'	      ? "%%%c" :
			strchr("\"\\", *path) ? "\\%c" :
						"%c",
			*path);
	fprintf(unit, "\"\n");
}

/*
 * Does the path need the network? Judged by the longest matching mount point in
 * /etc/fstab.
 */
static bool needs_network(const char *path)
{
	struct libmnt_table *table;
	struct libmnt_fs *fs = NULL;
	char prefix[PATH_MAX];
	bool needs;

	if (is_uri(path))
		return !strstr(path, "+unix:");
	table = *path ? mnt_new_table_from_file("/etc/fstab") : NULL;
	snprintf(prefix, sizeof(prefix), "%s", path);
	for (char *end = strchr(prefix, '\0'); !fs && end > prefix;
	     end = strrchr(prefix, '/')) {
		*end = '\0';
		fs = mnt_table_find_target(table, prefix, MNT_ITER_BACKWARD);
	}
	needs = fs &&
		(mnt_fs_is_netfs(fs) || mnt_fs_match_options(fs, "_netdev"));
	mnt_unref_table(table);
	return needs;
}

/*
 * The template is ordered before the network, and a drop-in cannot remove an
 * ordering. So a device that needs the network gets a copy of the unit, without
 * the Before= lines.
 */
static enum status write_late_unit(const char *path)
{
	FILE *template = fopen(TEMPLATE, "re"),
	     *unit = template ? fopen(path, "we") : NULL;
	char line[1024];

	while (unit && fgets(line, sizeof(line), template))
		if (strncmp(line, "Before=", strlen("Before=")) != 0)
			fputs(line, unit);
	if (template)
		fclose(template);
	if (unit)
		fprintf(unit,
			"\n[Unit]\nBefore=shutdown.target\nWants=network-online.target\nAfter=network-online.target\n");
	return !unit || fclose(unit) != 0 ?
		       print_error("cannot make %s from " TEMPLATE ": %m",
				   path) :
		       DONE;
}

/* The unit itself reports what is wrong with a file, when it starts. */
static enum status generate_for(const char *config, const char *directory)
{
	const char *name = config + strlen(CONFIGS);
	static struct settings settings;
	char bytes[2 * PATH_MAX];
	struct text path = TEXT(bytes);
	struct error unused;
	FILE *unit;

	if (read_config(config, &settings, &unused))
		return DONE;
	text_add(&path, "%s/zsram@%.*s.service", directory,
		 (int)(strlen(name) - strlen(".conf")), name);
	if ((needs_network(settings.state) || needs_network(settings.backing) ||
	     needs_network(settings.mount)) &&
	    write_late_unit(bytes))
		return FAILED;
	text_add(&path, ".d");
	mkdir(bytes, 0755);
	text_add(&path, "/needs.conf");
	unit = fopen(bytes, "we");
	if (!unit)
		return print_error("cannot make %s: %m", bytes);
	fprintf(unit,
		"# Made by zsramctl generate, from the device's settings.\n[Unit]\n");
	print_need(unit, settings.state);
	print_need(unit, settings.backing);
	print_need(unit, settings.mount);
	return fclose(unit) != 0 ? print_error("cannot write %s: %m", bytes) :
				   DONE;
}

enum status generate_command(const struct invocation *call)
{
	enum status status = DONE;
	glob_t found;

	if (call->argc != 2)
		return usage_error(call->command,
				   "the form is: generate DIRECTORY");
	if (glob(CONFIGS "*.conf", 0, NULL, &found) != 0)
		return DONE;
	for (size_t i = 0; i < found.gl_pathc; i++)
		status |= generate_for(found.gl_pathv[i], call->argv[1]);
	globfree(&found);
	return status;
}
