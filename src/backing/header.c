// SPDX-License-Identifier: MIT
/*
 * The header of a backing store keeps zsram from overwriting other data, and
 * two servers from sharing one store.
 *
 * It records the owner's id, and the owner binds an abstract socket named after
 * that id. If no such socket exists, the header was left by a crash.
 */
#include <inttypes.h>
#include <sys/random.h>
#include <unistd.h>
#include <xxhash.h>

#include "medium.h"
#include "zsram/bytes.h"
#include "zsram/file.h"

#define MAGIC "ZSRAMBCK"
#define VERSION 1

enum {
	AT_VERSION = 8,
	AT_GROWS = 12,
	AT_ID = 16,
	AT_HOST = 24,
	AT_CHECKSUM = 88,
};

/* Check this much for zeroes, which covers any common superblock. */
#define BLANK_BYTES MIB
#define SMALLEST (128 * KIB)

struct page {
	_Alignas(PAGE_BYTES) char bytes[PAGE_BYTES];
};

static bool is_blank(const char *page)
{
	return !page[0] && !memcmp(page, page + 1, PAGE_BYTES - 1);
}

enum header_kind header_parse(const void *page, struct backing_header *header)
{
	const char *bytes = page;

	*header = (struct backing_header){ 0 };
	if (is_blank(bytes))
		return HEADER_BLANK;
	if (memcmp(bytes, MAGIC, AT_VERSION) != 0)
		return HEADER_FOREIGN;
	if (get_le(bytes + AT_VERSION, 4) > VERSION)
		return HEADER_NEWER;
	if (get_le(bytes + AT_CHECKSUM, 8) != XXH3_64bits(bytes, AT_CHECKSUM))
		return HEADER_FOREIGN;
	header->grows = get_le(bytes + AT_GROWS, 4);
	header->id = get_le(bytes + AT_ID, 8);
	memcpy(header->host, bytes + AT_HOST, sizeof(header->host) - 1);
	return HEADER_OURS;
}

static int write_header(const struct owner *owner, struct medium *medium,
			uint64_t id)
{
	struct page page = { MAGIC };

	put_le(page.bytes + AT_VERSION, 4, VERSION);
	put_le(page.bytes + AT_GROWS, 4, owner->grows);
	put_le(page.bytes + AT_ID, 8, id);
	gethostname(page.bytes + AT_HOST, AT_CHECKSUM - AT_HOST + 1);
	put_le(page.bytes + AT_CHECKSUM, 8,
	       XXH3_64bits(page.bytes, AT_CHECKSUM));
	return medium->ops->write(medium, page.bytes, HEADER_BYTES, 0, NULL);
}

static int check_unowned(const struct backing_header *header,
			 struct error *error)
{
	char host[sizeof(header->host)] = "";
	int fd;

	if (!header->id)
		return 0;
	gethostname(host, sizeof(host));
	if (strcmp(host, header->host) != 0)
		return fail(
			error, EBUSY,
			"it is in use by a zsram on the host '%s'; if that one is gone, clear it by zeroing its first MiB",
			header->host);
	fd = liveness_socket_open("backing", header->id);
	if (fd == -EADDRINUSE)
		return fail(error, EBUSY, "it is in use by another zsram");
	if (fd >= 0)
		close(fd);
	return 0;
}

static int inspect(struct medium *medium, struct backing_header *header,
		   struct error *error)
{
	uint64_t end = MIN(medium->size, BLANK_BYTES);
	enum header_kind kind = HEADER_BLANK;
	struct page page;

	*header = (struct backing_header){ 0 };
	for (uint64_t at = 0; kind == HEADER_BLANK && at < end;
	     at += PAGE_BYTES) {
		int err = medium->ops->read(medium, page.bytes, PAGE_BYTES, at);

		if (err)
			return fail(error, -err, "cannot read it: %s",
				    strerror(-err));
		if (!is_blank(page.bytes))
			kind = at ? HEADER_FOREIGN :
				    header_parse(page.bytes, header);
	}
	if (kind == HEADER_NEWER)
		return fail(
			error, EPROTO,
			"a newer zsram has used it; if none does now, clear it by zeroing its first MiB");
	if (kind == HEADER_FOREIGN)
		return fail(
			error, EEXIST,
			"it holds data that is not zsram's; if that may be destroyed, clear it: remove the file, or zero the first MiB (dd if=/dev/zero of=DEVICE bs=1M count=1 conv=notrunc)");
	return check_unowned(header, error);
}

int owner_check(struct medium *medium, struct error *error)
{
	struct backing_header unused;

	return inspect(medium, &unused, error);
}

int owner_acquire(struct owner *owner, struct medium *medium,
		  struct error *error)
{
	struct backing_header header;
	int err = inspect(medium, &header, error);

	if (err)
		return err;
	owner->grows = medium->can_grow && (header.grows || !medium->size);
	if (!owner->grows && medium->size < SMALLEST)
		return fail(error, ENOSPC,
			    "it has %" PRIu64
			    " bytes, and the least is 128 KiB",
			    medium->size);
	if (getrandom(&owner->id, sizeof(owner->id), 0) < 0)
		return fail(error, errno, "no random numbers: %m");
	owner->id |= 1;
	owner->liveness_socket = liveness_socket_open("backing", owner->id);
	if (owner->liveness_socket < 0)
		return fail(error, -owner->liveness_socket,
			    "cannot claim it: %s",
			    strerror(-owner->liveness_socket));

	if (owner->grows)
		medium->ops->shrink(medium, HEADER_BYTES);
	err = write_header(owner, medium, owner->id);
	if (err)
		return fail(error, -err, "cannot write to it: %s",
			    strerror(-err));
	return 0;
}

int owner_verify(const struct owner *owner, struct medium *medium)
{
	struct backing_header header;
	struct error unused;
	struct page page;
	int err = medium->ops->read(medium, page.bytes, HEADER_BYTES, 0);

	if (err)
		return err;
	if (header_parse(page.bytes, &header) == HEADER_OURS)
		return header.id == owner->id ? 0 : -ESTALE;

	/*
	 * A medium that comes back blank is still usable. Reads of the data
	 * that it lost fail their checksums.
	 */
	if (inspect(medium, &header, &unused))
		return -ESTALE;
	return write_header(owner, medium, owner->id);
}

/* The socket only warns other servers off, so it is no loss to go without. */
void owner_resume(struct owner *owner)
{
	owner->liveness_socket = liveness_socket_open("backing", owner->id);
}

void owner_release(struct owner *owner, struct medium *medium)
{
	if (owner->grows && medium->can_grow)
		medium->ops->shrink(medium, HEADER_BYTES);
	write_header(owner, medium, 0);
}
