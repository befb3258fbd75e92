// SPDX-License-Identifier: MIT
/* Hearing of changes anywhere in a file system, through fanotify. */
#include <fcntl.h>
#include <string.h>
#include <sys/fanotify.h>

#include "changes.h"

int watch_changes(int root)
{
	int fd = fanotify_init(FAN_CLASS_NOTIF | FAN_REPORT_FID | FAN_NONBLOCK |
				       FAN_CLOEXEC,
			       O_RDONLY);

	if (fd >= 0 &&
	    fanotify_mark(fd, FAN_MARK_ADD | FAN_MARK_FILESYSTEM,
			  FAN_MODIFY | FAN_CREATE | FAN_DELETE | FAN_MOVED_TO |
				  FAN_ATTRIB | FAN_ONDIR,
			  root, NULL) < 0) {
		close(fd);
		return -1;
	}
	return fd;
}

enum change read_changes(int fd)
{
	enum change change = CHANGE_NONE;
	char events[4096];
	ssize_t size;

	for (int reads = 0;
	     reads < 256 && (size = read(fd, events, sizeof(events))) > 0;
	     reads++) {
		struct fanotify_event_metadata event;

		/* Events with a file's handle are aligned to 4 bytes only. */
		for (size_t at = 0; at < (size_t)size; at += event.event_len) {
			memcpy(&event, events + at, sizeof(event));
			change = MAX(change, event.mask == FAN_MODIFY ?
						     CHANGE_DATA :
						     CHANGE_METADATA);
		}
	}
	return change;
}
