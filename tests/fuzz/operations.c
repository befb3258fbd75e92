// SPDX-License-Identifier: MIT
/* Sequences of requests and commands, three bytes each, against the model. */
#include <unistd.h>

#include "fuzz.h"

#define DEVICE_BYTES (400 * BLOCK_BYTES)

static struct rig_config config;
static struct store *store;
static struct tiering *tiering;
static struct model model;
static struct error error;

static void tune(const uint8_t *step)
{
	struct tuning *tuning = &config.tuning;

	tuning->algorithm =
		(struct codec_choice){ (int16_t)(CODEC_LZ4 + step[1] % 3), 1 };
	tuning->cold_algorithm =
		(struct codec_choice){ (int16_t)(CODEC_LZ4 + step[1] / 3 % 3),
				       (int16_t)(1 + step[1] / 9 % 2) };
	tuning->cold_group = (step[2] % 16 + 1) * BLOCK_BYTES;
	tuning->mem_limit = step[2] / 16 * (16 * KIB);
	model.may_fail = tuning->mem_limit;
	tiering_tune(tiering, tuning);
}

static void restart(unsigned int chain_size)
{
	require(!state_save(store, "fuzz.state", NULL, NULL, &error));
	session_close(model.session);
	rig_destroy(store, tiering);
	config.chain_size = chain_size;
	config.tuning.mem_limit = 0;
	require(!rig_create(&config, &store, &tiering, &error) &&
		!state_restore(store, "fuzz.state", &error) &&
		!session_open(store, &model.session));
}

static void take(const uint8_t *step)
{
	switch (step[0] % 16) {
	case 0:
		tune(step);
		break;
	case 1:
		require(!tiering_recompress(tiering,
					    step[1] % 5 < 4 ? step[1] % 5 :
							      CHOOSE_DEEP,
					    step[2], NULL, &error) ||
			model.may_fail);
		break;
	case 2:
		require(!tiering_writeback(tiering, step[1] % 5, NULL, &error));
		break;
	case 3:
		tiering_mark_idle(tiering, 0);
		zs_compact(store_pool(store));
		break;
	case 4:
		if (step[1] < 16)
			restart(ZS_MIN_CHAIN + step[2] % 13);
		require_sound(store);
		break;
	default:
		model.seed = step[1] << 8 | step[2];
		model_step(&model);
	}
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	config = quiet_config(DEVICE_BYTES);
	config.backing = "fuzz.backing";
	model = (struct model){ .size = DEVICE_BYTES };
	require(!rig_create(&config, &store, &tiering, &error));
	model_open(&model, store);
	for (size_t at = 0; at + 3 <= size; at += 3)
		take(data + at);
	model_verify(&model);
	require_sound(store);
	model_close(&model);
	rig_destroy(store, tiering);
	return 0;
}
