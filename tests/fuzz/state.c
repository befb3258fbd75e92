// SPDX-License-Identifier: MIT
/*
 * State files, with their checksums made right so that the records are reached.
 */
#include <sys/mman.h>
#include <unistd.h>
#include <xxhash.h>

#include "../../src/state/format.h"
#include "fuzz.h"
#include "zsram/bytes.h"
#include "zsram/file.h"

#define DEVICE_BYTES (4 * MIB)

static void mend_checksums(char *file, size_t size)
{
	size_t at = 0, length = STATE_AT_CHECKSUM;
	uint64_t sum = 0;

	while (at + length + FRAME_CHECKSUM_BYTES <= size) {
		sum = XXH3_64bits_withSeed(file + at, length, sum);
		put_le(file + at + length, FRAME_CHECKSUM_BYTES, sum);
		if (!at)
			sum = first_seed(file);
		at += length + FRAME_CHECKSUM_BYTES;
		length = FRAME_LENGTH_BYTES;
		if (at + length <= size)
			length += get_le(file + at, FRAME_LENGTH_BYTES);
	}
}

static void read_all(struct store *store)
{
	char block[BLOCK_BYTES];
	struct session *session;

	require(!session_open(store, &session));
	for (uint64_t at = 0; at < DEVICE_BYTES; at += BLOCK_BYTES) {
		int err = store_read(session, block, BLOCK_BYTES, at);

		require(!err || err == -EIO);
	}
	session_close(session);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct rig_config config = quiet_config(DEVICE_BYTES);
	char *file = copy_of(data, size), path[32];
	int fd = memfd_create("state", 0);
	struct store *store;
	struct tiering *tiering;
	struct error error;

	mend_checksums(file, size);
	snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	require(!write_at(fd, file, size, 0) &&
		!rig_create(&config, &store, &tiering, &error));
	if (!state_restore(store, path, &error)) {
		read_all(store);
		require(!tiering_recompress(tiering, CHOOSE_ALL, 20, NULL,
					    &error));
	}
	require_sound(store);
	rig_destroy(store, tiering);
	close(fd);
	free(file);
	return 0;
}
