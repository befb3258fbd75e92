// SPDX-License-Identifier: MIT
/* A backing store's header, as it is and with its checksum made right. */
#include <xxhash.h>

#include "../../src/backing/medium.h"
#include "fuzz.h"
#include "zsram/bytes.h"

#define AT_CHECKSUM 88

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static const char blank[HEADER_BYTES];
	char page[HEADER_BYTES] = "";

	memcpy(page, data, MIN(size, sizeof(page)));
	for (int round = 0; round < 2; round++) {
		struct backing_header header;
		enum header_kind kind = header_parse(page, &header);

		require((kind == HEADER_BLANK) ==
			!memcmp(page, blank, sizeof(page)));
		require(kind == HEADER_BLANK || kind == HEADER_FOREIGN ||
			!memcmp(page, "ZSRAMBCK", 8));
		require(strnlen(header.host, sizeof(header.host)) <
			sizeof(header.host));
		put_le(page + AT_CHECKSUM, 8, XXH3_64bits(page, AT_CHECKSUM));
	}
	return 0;
}
