// SPDX-License-Identifier: MIT
/* Hearing of changes anywhere in a file system, through fanotify. */
#include <fcntl.h>
#include <string.h>
#include <sys/fanotify.h>

#include "internal.h"

/* A failed fallocate() can keep blocks, and only the close tells of it. */
#define DATA_EVENTS (FAN_MODIFY | FAN_CLOSE_WRITE)
#define METADATA_EVENTS (FAN_CREATE | FAN_DELETE | FAN_MOVED_TO | FAN_ATTRIB)

/* A steady stream of events must not hold up the next round. */
#define MAX_READS 256

int watch_changes(int root)
{
	int fd = fanotify_init(FAN_CLASS_NOTIF | FAN_REPORT_FID | FAN_NONBLOCK |
				       FAN_CLOEXEC,
			       O_RDONLY);

	if (fd >= 0 && fanotify_mark(fd, FAN_MARK_ADD | FAN_MARK_FILESYSTEM,
				     DATA_EVENTS | METADATA_EVENTS | FAN_ONDIR,
				     root, NULL) < 0) {
		close(fd);
		return -1;
	}
	return fd;
}

void watch_opens(int fd, int root, bool is_on)
{
	unsigned int action = is_on ? FAN_MARK_ADD : FAN_MARK_REMOVE;

	fanotify_mark(fd, action | FAN_MARK_FILESYSTEM, FAN_OPEN, root, NULL);
}

static enum change take_event(uint64_t mask,
			      const struct fanotify_event_info_fid *file,
			      struct file_set *files)
{
	if (mask & FAN_Q_OVERFLOW) {
		files->needs_scan = true;
		return CHANGE_METADATA;
	}
	if (mask & DATA_EVENTS)
		files_add(files, (const struct file_handle *)file->handle);
	if (mask & METADATA_EVENTS)
		return CHANGE_METADATA;
	return mask & DATA_EVENTS ? CHANGE_DATA : CHANGE_NONE;
}

enum change read_changes(int fd, struct file_set *files)
{
	enum change greatest = CHANGE_NONE;
	_Alignas(uint32_t) char events[4096];
	ssize_t size;

	for (int reads = 0;
	     reads < MAX_READS && (size = read(fd, events, sizeof(events))) > 0;
	     reads++) {
		struct fanotify_event_metadata event;

		/* Events with a file's handle are aligned to 4 bytes only. */
		for (size_t at = 0; at < (size_t)size; at += event.event_len) {
			const void *file = events + at + sizeof(event);
			enum change change;

			memcpy(&event, events + at, sizeof(event));
			change = take_event(event.mask, file, files);
			greatest = MAX(greatest, change);
		}
	}
	return greatest;
}
