// SPDX-License-Identifier: MIT
/* The command "import". It prints a whole file, or nothing. */
#include "zsram/import.h"

#include <getopt.h>
#include <stdlib.h>
#include <string.h>

#include "zsram/backing.h"
#include "zsramctl.h"

static enum status read_options(const struct invocation *call,
				struct import *import)
{
	static const struct option options[] = {
		{ "device", required_argument, NULL, 'd' },
		{ "root", required_argument, NULL, 'r' },
		{ 0 },
	};
	int option;

	opterr = 0;
	while ((option = getopt_long(call->argc, call->argv, "", options,
				     NULL)) != -1) {
		if (option == 'd')
			import->device = basename(optarg);
		else if (option == 'r')
			import->root = optarg;
		else
			return unexpected(call->command,
					  call->argv[optind - 1]);
	}
	if (optind < call->argc && !*import->root)
		import->file = call->argv[optind++];
	return optind < call->argc ?
		       unexpected(call->command, call->argv[optind]) :
		       DONE;
}

enum status import_command(const struct invocation *call)
{
	struct import import = { .root = "",
				 .device = call->name,
				 .check_backing = backing_check };
	enum status status = read_options(call, &import);
	char *conf = NULL, *warnings = NULL, *rest;
	size_t conf_size, warnings_size;
	struct error error;

	if (status)
		return status;
	import.conf = open_memstream(&conf, &conf_size);
	import.warnings = open_memstream(&warnings, &warnings_size);
	if (!import.conf || !import.warnings)
		return print_error("no memory");
	if (import_run(&import, &error))
		status = print_error("%s", error.text);
	fclose(import.conf);
	fclose(import.warnings);
	for (rest = warnings; !status && rest && *rest;)
		print_warning(strsep(&rest, "\n"));
	if (!status)
		fputs(conf, stdout);
	free(conf);
	free(warnings);
	return status;
}
