// SPDX-License-Identifier: MIT
/*
 * Nothing in NBD tells a server which /dev/nbdN it is. So we read the disk at
 * offsets that nobody else knows, and see whether each read arrives here.
 */
#include <sys/random.h>
#include <unistd.h>

#include "internal.h"

/* For a false proof, a client would have to guess this many offsets in time. */
#define ROUNDS 16

bool prove_disk(struct device *device, int fd)
{
	_Alignas(PAGE_BYTES) char block[BLOCK_BYTES];
	uint64_t secrets[ROUNDS];
	bool arrived = getrandom(secrets, sizeof(secrets), GRND_INSECURE) ==
		       sizeof(secrets);

	for (int round = 0; arrived && round < ROUNDS; round++) {
		uint64_t offset = secrets[round] %
				  (device->size / BLOCK_BYTES) * BLOCK_BYTES;

		device->challenge = offset;
		arrived = pread(fd, block, sizeof(block), (off_t)offset) ==
			  sizeof(block);
		arrived &= atomic_exchange(&device->challenge, NO_CHALLENGE) ==
			   NO_CHALLENGE;
	}
	return arrived;
}
