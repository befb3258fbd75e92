// SPDX-License-Identifier: MIT
/* Telling systemd that a service is ready, as sd_notify(3) describes. */
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>

#include "zsram/service.h"

/*
 * NOTIFY_SOCKET may be inherited from a service that merely runs zsramctl, so
 * check that this is the main process.
 */
bool is_notifying(void)
{
	const char *main = getenv("SYSTEMD_EXEC_PID");

	return getenv("NOTIFY_SOCKET") &&
	       (!main || strtol(main, NULL, 10) == getpid());
}

void notify_ready(void)
{
	struct sockaddr_un address = { .sun_family = AF_UNIX };
	const char *path = getenv("NOTIFY_SOCKET");
	size_t length = path ? strnlen(path, sizeof(address.sun_path)) : 0;
	int fd = length ? socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0) : -1;

	if (fd < 0)
		return;
	memcpy(address.sun_path, path, length);
	if (*path == '@')
		address.sun_path[0] = '\0';
	sendto(fd, "READY=1", strlen("READY=1"), 0, (struct sockaddr *)&address,
	       offsetof(struct sockaddr_un, sun_path) + length);
	close(fd);
}
