// SPDX-License-Identifier: MIT
/*
 * A store's whole life is run again and again, and each time one more of its
 * allocations and system calls fails: once, and then from there on for a while.
 */
#include "fixture.h"

#include <dirent.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>

#include "zsram/log.h"

#define SIZE (700 * BLOCK_BYTES)

static atomic_long countdown, burst, mapped;
static atomic_bool has_failed;

static bool fails(int code)
{
	if (!countdown || --countdown)
		return false;
	countdown = --burst > 0;
	has_failed = true;
	errno = code;
	return true;
}

/* The linker sends the store's calls here; meson.build lists them too. */
/* clang-format off */
#define WRAP(type, name, code, failure, parameters, ...) \
	type __real_##name parameters; \
	type __wrap_##name parameters; \
	type __wrap_##name parameters \
	{ \
		return fails(code) ? (failure) : __real_##name(__VA_ARGS__); \
	}

WRAP(void *, pages_alloc, ENOMEM, NULL, (struct page_source *a), a)
WRAP(void *, aligned_alloc, ENOMEM, NULL, (size_t a, size_t b), a, b)
WRAP(void *, reallocarray, ENOMEM, NULL, (void *a, size_t b, size_t c), a, b, c)
WRAP(int, madvise, ENOMEM, -1, (void *a, size_t b, int c), a, b, c)
WRAP(int, open64, EMFILE, -1, (const char *a, int b, int c, ...), a, b, c)
WRAP(int, openat64, EMFILE, -1, (int a, const char *b, int c, int d, ...), a, b, c, d)
WRAP(ssize_t, pread64, EIO, -1, (int a, void *b, size_t c, off_t d), a, b, c, d)
WRAP(ssize_t, pwrite64, ENOSPC, -1, (int a, const void *b, size_t c, off_t d), a, b, c, d)
WRAP(off_t, lseek64, EIO, -1, (int a, off_t b, int c), a, b, c)
WRAP(int, fstat64, EIO, -1, (int a, struct stat *b), a, b)
WRAP(int, fcntl64, EINVAL, -1, (int a, int b, long c, ...), a, b, c)
WRAP(int, ftruncate64, EIO, -1, (int a, off_t b), a, b)
WRAP(int, fsync, EIO, -1, (int a), a)
WRAP(int, fdatasync, EIO, -1, (int a), a)
WRAP(int, linkat, ENOSPC, -1, (int a, const char *b, int c, const char *d, int e), a, b, c, d, e)
WRAP(int, renameat, EIO, -1, (int a, const char *b, int c, const char *d), a, b, c, d)
WRAP(int, socket, EMFILE, -1, (int a, int b, int c), a, b, c)
WRAP(int, bind, ENOMEM, -1, (int a, const struct sockaddr *b, socklen_t c), a, b, c)
WRAP(ssize_t, getrandom, ENOSYS, -1, (void *a, size_t b, unsigned int c), a, b, c)
WRAP(int, eventfd, EMFILE, -1, (unsigned int a, int b), a, b)
WRAP(int, pthread_create, EAGAIN, EAGAIN, (void *a, void *b, void *c, void *d), a, b, c, d)
WRAP(void *, calloc, ENOMEM, NULL, (size_t a, size_t b), a, b)

void *__real_mmap64(void *, size_t, int, int, int, off_t);
void *__wrap_mmap64(void *, size_t, int, int, int, off_t);
int __real_munmap(void *, size_t), __wrap_munmap(void *, size_t);
/* clang-format on */

void *__wrap_mmap64(void *at, size_t size, int access, int flags, int fd,
		    off_t offset)
{
	if (fails(ENOMEM))
		return MAP_FAILED;
	mapped += (long)DIV_ROUND_UP(size, PAGE_BYTES);
	return __real_mmap64(at, size, access, flags, fd, offset);
}

int __wrap_munmap(void *at, size_t size)
{
	mapped -= (long)DIV_ROUND_UP(size, PAGE_BYTES);
	return __real_munmap(at, size);
}

/* For the test's own calls. */
#define UNHARMED(statement)                                                    \
	do {                                                                   \
		long paused = atomic_exchange(&countdown, 0);                  \
		statement;                                                     \
		countdown = paused;                                            \
	} while (0)

static size_t entries_in(const char *path)
{
	DIR *directory = opendir(path);
	size_t count = 0;

	while (directory && readdir(directory))
		count++;
	if (directory)
		closedir(directory);
	return count;
}

/* A command may fail only if something was made to, and then it says why. */
static bool worked(int err)
{
	assert_true(!err || (has_failed && *error.text));
	error.text[0] = '\0';
	return !err;
}

static void use(void)
{
	struct survey survey = { .codec = { CODEC_ZSTD, 1 } };
	struct session *second;

	fill(BLOCK_KINDS, 320, 45);
	worked(tiering_recompress(tiering, CHOOSE_ALL, 20, NULL, &error));
	tiering_mark_idle(tiering, 0);
	fill(BLOCK_KINDS, 350, 10);
	worked(tiering_writeback(tiering, CHOOSE_IDLE, NULL, &error));
	model_change(&model, "patch", 5, 331 * BLOCK_BYTES - 2);
	model_change(&model, NULL, 3 * BLOCK_BYTES, 337 * BLOCK_BYTES + 100);
	for (int i = 0; i < 4; i++)
		model_read(&model, 1, 335 * BLOCK_BYTES);
	worked(survey_store(store, &survey, 1, NULL, &error));
	if (!session_open(store, &second))
		session_close(second);
	if (!tiering_start(tiering))
		tiering_stop(tiering);
}

static bool change_meanwhile(void *arg, uint64_t done, uint64_t total)
{
	model_change(&model, NULL, BLOCK_BYTES, 352 * BLOCK_BYTES);
	return true;
}

/* Even a save that failed leaves a whole file: the old one, or the new. */
static void restore(const char *saved, bool is_new)
{
	struct rig_config config = quiet_config(SIZE);

	UNHARMED(begin(config));
	if (worked(state_restore(store, "faults.state", &error))) {
		if (is_new || counted().orig_data_size)
			memcpy(model.bytes, saved, SIZE);
		UNHARMED(end());
		return;
	}
	assert_true(store_check(store) == NULL);
	model_close(&model);
	rig_destroy(store, tiering);
}

static void live(void)
{
	struct rig_config config = quiet_config(SIZE);
	static char saved[SIZE];
	bool is_new;

	UNHARMED(begin(config);
		 state_save(store, "faults.state", NULL, NULL, &error); end());
	config.backing = "faults.backing";
	if (!worked(rig_create(&config, &store, &tiering, &error)))
		return;
	model = (struct model){ .size = SIZE, .seed = 1, .may_fail = true };
	UNHARMED(model_open(&model, store));
	use();
	memcpy(saved, model.bytes, SIZE);
	is_new = worked(state_save(store, "faults.state",
				   &(struct progress){ change_meanwhile }, NULL,
				   &error));

	UNHARMED(model.may_fail = false; model_verify(&model);
		 assert_sound(store_check(store)));
	tiering_reset(tiering);
	assert_int_equal(counted().mem_used_total + counted().backing_used, 0);
	assert_int_equal(counted().mem_metadata,
			 counted().mem_metadata ? PAGE_BYTES : 0);
	model_close(&model);
	rig_destroy(store, tiering);
	restore(saved, is_new);
}

static void keep_quiet(enum log_level level, const char *line)
{
}

static void each_call_fails_in_turn(void **state)
{
	size_t descriptors = entries_in("/proc/self/fd"), files;

	log_set_sink(keep_quiet);
	live();
	files = entries_in(".");
	for (long length = 1; length <= 5; length += 4) {
		long turn = 0;

		do {
			has_failed = false;
			burst = length;
			countdown = ++turn;
			live();
			countdown = 0;
			assert_int_equal(mapped, 0);
			assert_int_equal(entries_in("/proc/self/fd"),
					 descriptors);
			assert_int_equal(entries_in("."), files);
		} while (has_failed);
		print_message("%ld calls failed in turn, %ld at a time\n",
			      turn - 1, length);
		assert_true(turn > 100);
	}
}

static bool machine_is_full, is_reclaiming;

static int refuse_growth(size_t growth)
{
	return growth && machine_is_full ? -ENOMEM : 0;
}

static bool thread_is_reclaiming(void)
{
	return is_reclaiming;
}

static void a_stronger_codec_with_no_memory_stops_no_eviction(void **state)
{
	struct rig_config config = quiet_config(SIZE);

	config.backing = "faults.backing";
	config.guard.enter = refuse_growth;
	begin(config);
	tiering_add_role(tiering, ROLE_SWAP);
	fill(BLOCK_TEXT, 0, 300);

	machine_is_full = true;
	config.tuning.cold_algorithm.level = 19;
	config.tuning.mem_limit = counted().mem_used_total;
	tiering_tune(tiering, &config.tuning);
	assert_int_equal(
		tiering_recompress(tiering, CHOOSE_ALL, 0, NULL, &error),
		-ENOMEM);
	fill(BLOCK_TEXT, 300, 400);
	assert_int_equal(tiering_writeback(tiering, CHOOSE_ALL, NULL, &error),
			 0);
	assert_int_equal(counted().bd_count, 700);
	machine_is_full = false;
	end();
}

static void writers_leave_the_last_pages_to_reclaim(void **state)
{
	struct page_source *source;
	size_t pages = 0;

	assert_int_equal(pages_create(&source), 0);
	pages_set_guard(source, (struct page_guard){ refuse_growth, NULL,
						     thread_is_reclaiming });
	pages_protect(source, MIB, MIB);
	machine_is_full = true;
	while (pages_alloc(source))
		;
	is_reclaiming = true;
	while (pages_alloc(source))
		pages++;
	assert_true(pages >= GROUP_MAX_BLOCKS + ZS_MAX_CHAIN);
	machine_is_full = is_reclaiming = false;
	pages_destroy(source);
}

RUN_TESTS(TEST(each_call_fails_in_turn),
	  TEST(a_stronger_codec_with_no_memory_stops_no_eviction),
	  TEST(writers_leave_the_last_pages_to_reclaim))
