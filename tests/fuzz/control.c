// SPDX-License-Identifier: MIT
/*
 * Lines of the control protocol, against a real device. Each gets whole lines
 * back.
 */
#include "../../src/control/commands.h"
#include "fuzz.h"
#include "zsram/protocol.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static char reply[CONTROL_MAX_REPLY];
	static struct settings settings;
	static struct device *device;
	struct request request = { .reply = TEXT(reply) };
	char *line = copy_of(data, size);

	if (!device) {
		settings_init(&settings);
		settings.swap = SWAP_OFF;
		settings.size = MIB;
		require(!device_create(&settings, &device, &request.error));
	}
	request.device = device;

	/* These two would write anywhere, and end the process. */
	if (request_parse(&request, line, size) &&
	    strcmp(request.command->name, "save") != 0 &&
	    strcmp(request.command->name, "stop") != 0)
		request_run(&request);
	else if (!request.reply.length)
		text_add(&request.reply, "ok\n");
	require(request.reply.length &&
		reply[request.reply.length - 1] == '\n');
	require(strncmp(reply, "error: ", 7) != 0 ||
		strchr(reply, '\n')[1] == '\0');
	free(line);
	return 0;
}
