// SPDX-License-Identifier: MIT
/*
 * What goes to the medium is encrypted with ChaCha20-Poly1305, or with
 * encrypt=off only summed. Either way its tag stays in RAM, and depends on its
 * serial. So units that are changed, moved or replayed all fail.
 *
 * The serial is the nonce. It is never used for other bytes, also after a
 * takeover, so a write that is tried again repeats the same ciphertext.
 *
 * The key is in the backing record, where a successor finds it. The cipher's
 * state has a copy, so that is kept in locked memory too, and not on a stack.
 */
#include <nettle/chacha-poly1305.h>
#include <nettle/memops.h>
#include <nettle/version.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <xxhash.h>

#include "internal.h"
#include "zsram/bytes.h"

#define CIPHERS 8 /* so many threads can be at work at once */

struct cipher {
	pthread_mutex_t lock;
	struct chacha_poly1305_ctx state;
};

#define CIPHERS_BYTES ROUND_UP(CIPHERS * sizeof(struct cipher), PAGE_BYTES)

_Static_assert(BACKING_KEY_BYTES == CHACHA_POLY1305_KEY_SIZE, "the key fits");
_Static_assert(sizeof(struct backing_tag) == CHACHA_POLY1305_DIGEST_SIZE,
	       "the tag fits");

static bool keep_secret(void *start, size_t size)
{
	size_t before = (uintptr_t)start % system_page_bytes();

	madvise((char *)start - before, before + size, MADV_DONTDUMP);
	return mlock(start, size) == 0;
}

void backing_lock_key(struct backing *backing)
{
	static struct log_limit limit;

	if (backing->ciphers &&
	    !(keep_secret(backing->record->key, BACKING_KEY_BYTES) &&
	      keep_secret(backing->ciphers, CIPHERS_BYTES)) &&
	    log_allows(&limit, 1))
		log_warning(
			"the backing store's key cannot be locked in RAM, and could reach swap; raise RLIMIT_MEMLOCK");
}

int seal_prepare(struct backing *backing, bool is_new, struct error *error)
{
	backing->ciphers = pages_map(backing->source, CIPHERS_BYTES);
	if (!backing->ciphers)
		return fail(error, ENOMEM, "no memory for its cipher");
	for (size_t i = 0; i < CIPHERS; i++)
		lock_init(&backing->ciphers[i].lock);
	if (!is_new)
		return 0;

	backing_lock_key(backing);
	if (getrandom(backing->record->key, BACKING_KEY_BYTES, 0) !=
	    BACKING_KEY_BYTES)
		return fail(error, errno, "no random numbers for its key: %m");
	return 0;
}

void seal_destroy(struct backing *backing)
{
	if (backing->ciphers)
		explicit_bzero(backing->ciphers, CIPHERS_BYTES);
	pages_unmap(backing->source, backing->ciphers, CIPHERS_BYTES);
}

/* `transform` encrypts or decrypts in place. */
static struct backing_tag run_cipher(struct backing *backing,
				     typeof(chacha_poly1305_encrypt) *transform,
				     uint64_t serial, void *data, size_t size)
{
	struct cipher *cipher = &backing->ciphers[serial % CIPHERS];
	uint8_t nonce[CHACHA_POLY1305_NONCE_SIZE] = { 0 };
	struct backing_tag tag;

	put_le(nonce, sizeof(serial), serial);
	lock(&cipher->lock);
	chacha_poly1305_set_key(&cipher->state, backing->record->key);
	chacha_poly1305_set_nonce(&cipher->state, nonce);
	transform(&cipher->state, size, data, data);
#if NETTLE_VERSION_MAJOR < 4
	chacha_poly1305_digest(&cipher->state, sizeof(tag), (uint8_t *)&tag);
#else
	chacha_poly1305_digest(&cipher->state, (uint8_t *)&tag);
#endif
	unlock(&cipher->lock);
	return tag;
}

static struct backing_tag checksum(uint64_t serial, const void *data,
				   size_t size)
{
	XXH128_hash_t sum = XXH3_128bits_withSeed(data, size, serial);

	return (struct backing_tag){ { sum.low64, sum.high64 } };
}

struct backing_tag backing_seal(struct backing *backing, uint64_t serial,
				void *data, size_t units)
{
	return backing->ciphers ? run_cipher(backing, chacha_poly1305_encrypt,
					     serial, data, units * PAGE_BYTES) :
				  checksum(serial, data, units * PAGE_BYTES);
}

bool backing_unseal(struct backing *backing, uint64_t serial, void *data,
		    size_t units, struct backing_tag expected)
{
	struct backing_tag found =
		backing->ciphers ?
			run_cipher(backing, chacha_poly1305_decrypt, serial,
				   data, units * PAGE_BYTES) :
			checksum(serial, data, units * PAGE_BYTES);

	return memeql_sec(&found, &expected, sizeof(found));
}
