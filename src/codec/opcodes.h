/* SPDX-License-Identifier: MIT */
/* The scan behind the x86 filter. */
#ifndef CODEC_OPCODES_H
#define CODEC_OPCODES_H

#include <stdint.h>

#include "zsram/codec.h"

#define OPCODE_WORDS (BLOCK_BYTES / 64)

/*
 * Set a bit for each byte of the block, but the first, that a displacement
 * might follow: CALL, or the last byte of a LEA or MOV whose operand is
 * relative to the instruction pointer.
 */
void opcodes_find(const char *block, uint64_t found[OPCODE_WORDS]);

/* The same, on any processor. */
void opcodes_find_portably(const char *block, uint64_t found[OPCODE_WORDS]);

#endif
