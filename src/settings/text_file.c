// SPDX-License-Identifier: MIT
/*
 * Reading a text file that may have CRLF or CR line ends, or a byte order mark.
 */
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "zsram/settings.h"

#define BYTE_ORDER_MARK "\xef\xbb\xbf"
#define MARK_BYTES (sizeof(BYTE_ORDER_MARK) - 1)

/* Uses read(), since the file may be a pipe. Returns the size, or -errno. */
static ssize_t read_whole(const char *path, char *bytes, size_t room)
{
	int fd = open(path, O_RDONLY | O_CLOEXEC);
	ssize_t size = 0, got = 1;

	if (fd < 0)
		return -errno;
	while (got > 0 && (size_t)size < room) {
		got = read(fd, bytes + size, room - size);
		size = got < 0 ? -errno : size + got;
	}
	close(fd);
	return size;
}

/* Every line ends in one '\n', the last too. */
static char *with_plain_newlines(const char *bytes, size_t size)
{
	char *text = malloc(size + 2), *to = text;

	if (!text)
		return NULL;
	for (size_t i = 0; i < size; i++)
		if (bytes[i] != '\r')
			*to++ = bytes[i];
		else if (i + 1 == size || bytes[i + 1] != '\n')
			*to++ = '\n';
	memcpy(to, "\n", 2);
	return text;
}

static int decode(const char *bytes, size_t size, char **text,
		  struct error *error)
{
	if (size > CONFIG_MAX_BYTES)
		return fail(error, EFBIG,
			    "it is larger than the limit of 1 MiB");
	if (size >= 2 &&
	    (!memcmp(bytes, "\xff\xfe", 2) || !memcmp(bytes, "\xfe\xff", 2) ||
	     !bytes[0] != !bytes[1]))
		return fail(error, EILSEQ,
			    "it is in UTF-16 or UTF-32; save it as UTF-8");
	if (memchr(bytes, 0, size))
		return fail(error, EILSEQ, "it is not text: it has a NUL byte");
	while (size >= MARK_BYTES &&
	       !memcmp(bytes, BYTE_ORDER_MARK, MARK_BYTES)) {
		bytes += MARK_BYTES;
		size -= MARK_BYTES;
	}
	*text = with_plain_newlines(bytes, size);
	return *text ? 0 : fail(error, ENOMEM, "no memory to read it");
}

int text_file_read(const char *path, char **text, struct error *error)
{
	char *bytes = calloc(CONFIG_MAX_BYTES + 1, 1);
	ssize_t size =
		bytes ? read_whole(path, bytes, CONFIG_MAX_BYTES + 1) : -ENOMEM;
	int err = size < 0 ?
			  fail(error, (int)-size, "%s", strerror((int)-size)) :
			  decode(bytes, size, text, error);

	free(bytes);
	return err;
}
