/* SPDX-License-Identifier: MIT */
/*
 * Arithmetic on 16 integers of 16 bits, one for each value of a symbol.
 * lanes_plain.h defines what each function does. The vector versions have to
 * give the same bits, since any machine may decode what another encoded.
 */
#ifndef WORD_LANES_H
#define WORD_LANES_H

#include "zsram/util.h"

#define LANES 16

/* A score is a logarithm: this much more makes a value twice as likely. */
#define SCORE_BITS 10
#define MAX_WEIGHT 4094

/* A probability or a rate of 1, as nearly as a signed lane can hold it. */
#define FRACTION_BITS 15
#define ONE INT16_MAX

#if defined(WITH_VECTORS) && defined(__x86_64__)
#include "lanes_avx2.h"
#elif defined(WITH_VECTORS) && defined(__aarch64__)
#include "lanes_neon.h"
#else
#include "lanes_plain.h"
#endif

#endif
