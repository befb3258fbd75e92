// SPDX-License-Identifier: MIT
/* nbdkit's callbacks, translated to a device. */
#define NBDKIT_API_VERSION 2
#include <nbdkit-plugin.h>

#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <syslog.h>
#include <unistd.h>

#include "nbdkit.h"
#include "zsram/control.h"
#include "zsram/disks.h"
#include "zsram/log.h"
#include "zsram/process.h"
#include "zsram/protocol.h"
#include "zsram/standby.h"
#include "zsram/ublk.h"

/* One thread a connection: workers would add a hand-over to each request. */
#define THREAD_MODEL NBDKIT_THREAD_MODEL_SERIALIZE_REQUESTS

#define LARGEST_REQUEST (64 * MIB)

static struct settings settings;
static struct control *control;
static struct device *device;
static struct ublk *ublk;
static struct listeners listeners;
static bool owns_socket; /* and did not inherit it, as from systemd */
static char help[4096];
static bool lost_state;

/* The supervisor starts such a server in the foreground, logging to syslog. */
static bool has_role;
static enum takeover_role role;

static bool is_successor(void)
{
	return has_role && role != AS_SERVER;
}

static void complain(const char *prefix, const char *line)
{
	nbdkit_error("%s%s", prefix, line);
	if (has_role)
		fprintf(stderr, "nbdkit: error: %s%s\n", prefix, line);
}

/* A successor's failure must leave the device as it is, for the next one. */
static int outcome_of_start(int err, const struct error *error)
{
	if (err && err != -ESHUTDOWN)
		complain("", error->text);
	if (err && is_successor())
		_exit(err == -ESHUTDOWN ? EXIT_SUCCESS : EXIT_FAILURE);
	return err ? -1 : 0;
}

static int outcome(int err, const struct error *error)
{
	if (err)
		complain("", error->text);
	return err ? -1 : 0;
}

/* nbdkit has no level between an error and debugging. */
static void log_to_nbdkit(enum log_level level, const char *line)
{
	struct stat sink;

	if (level == LOG_LEVEL_WARNING)
		complain("zsram: ", line);
	else if (fstat(STDERR_FILENO, &sink) == 0 &&
		 sink.st_rdev == makedev(1, 3))
		syslog(LOG_NOTICE, "zsram: %s", line);
	else
		fprintf(stderr, "nbdkit: zsram: %s\n", line);
}

/*
 * nbdkit allocates a request buffer for each connection. When the first is
 * freed, glibc raises its mmap threshold, and each arena then keeps a freed
 * buffer for ever. Setting the threshold stops glibc from adjusting it.
 */
static void unmap_freed_buffers(void)
{
	mallopt(M_MMAP_THRESHOLD, 128 * KIB);
}

static void zsram_load(void)
{
	struct text text = TEXT(help);

	huge_pages_give_back();
	unmap_freed_buffers();
	settings_init(&settings);
	settings_help(&text);
	log_set_sink(log_to_nbdkit);
}

static int set_role(const char *name, struct error *error)
{
	for (role = AS_SERVER; role <= AS_CANDIDATE; role++)
		if ((has_role = !strcmp(name, takeover_role_name(role))))
			return 0;
	return fail(error, EINVAL, ROLE_PARAMETER " is only for zsramctl");
}

static int zsram_config(const char *key, const char *value)
{
	struct error error;

	if (!strcmp(key, ROLE_PARAMETER))
		return outcome(set_role(value, &error), &error);
	return outcome(settings_set(&settings, key, value, &error), &error);
}

static void warn(const char *line)
{
	log_notice("warning: %s", line);
}

static int zsram_config_complete(void)
{
	struct error error;
	int err = settings_finish(&settings, &error);

	if (!err && !getenv(WARNED_VARIABLE))
		settings_warn(&settings, USE_SERVE, warn);
	return outcome(err, &error);
}

static void release(void)
{
	if (device)
		device_destroy(device);
	if (control)
		control_close(control);
	/* nbdkit would leave it, and then refuse to start on that path. */
	if (owns_socket)
		listeners_remove_socket(&listeners);
	device = NULL;
	control = NULL;
}

/* As nbdkit does when it forks into the background. */
static void leave_caller(void)
{
	close_standard_streams();
	if (chdir("/") < 0)
		log_warning("cannot leave the current directory: %m");
}

static int create(struct error *error)
{
	int err = settings.transport == TRANSPORT_UBLK ? ublk_check(error) : 0;

	if (!err)
		err = control_open(&settings, -1, &control, error);
	if (!err)
		err = has_role ?
			      device_create_lasting(&settings, &device, error) :
			      device_create(&settings, &device, error);
	if (err)
		release();
	return err;
}

/* Returns only once the last server has ended. */
static int take_over(struct error *error)
{
	int err = device_prepare(&settings, role, &device, error);

	if (!err)
		err = control_open(&settings,
				   device_stored_fd(device, STORED_CONTROL),
				   &control, error);
	if (!err && settings.transport == TRANSPORT_UBLK)
		err = ublk_create(device, &ublk, error);
	if (err)
		return err;
	leave_caller();
	return device_take_over(device, error);
}

static int zsram_get_ready(void)
{
	struct error error;

	/* In the foreground, nbdkit 1.32 gets TERM when its parent ends. */
	if (has_role)
		prctl(PR_SET_PDEATHSIG, 0);

	/* nbdkit has bound no socket of its own yet. */
	listeners_find("", &listeners);
	owns_socket = !*listeners.path;
	return outcome_of_start(
		is_successor() ? take_over(&error) : create(&error), &error);
}

static void zsram_cleanup(void)
{
	struct error error;
	int err;

	if (!device)
		return;
	control_stop(control);
	if (ublk)
		ublk_stop(ublk);
	err = device_stop(device, &error);
	log_stop();
	outcome(err, &error);
	lost_state = err;
	release();
}

static int start_ublk(struct error *error)
{
	if (is_successor())
		return ublk_take_over(ublk, error);
	return ublk_create(device, &ublk, error) ?: ublk_start(ublk, error);
}

static int zsram_after_fork(void)
{
	struct error error;
	int err;

	if (has_role)
		leave_caller();
	log_start(); /* without it, lines are written by whoever logs them */
	listeners_find(settings.control, &listeners);
	if (has_role)
		chmod(listeners.path, 0600);
	err = device_start(device, &listeners.address, nbdkit_shutdown, &error);
	if (!err && settings.transport == TRANSPORT_UBLK)
		err = start_ublk(&error);
	if (!err)
		err = control_start(control, device, &error);
	if (!err)
		device_begin_serving(device);
	else if (!is_successor())
		zsram_cleanup();
	return outcome_of_start(err, &error);
}

/* nbdkit gives a plugin no other way to set its exit status. */
static void zsram_unload(void)
{
	zsram_cleanup();
	if (lost_state)
		exit(EXIT_FAILURE);
}

static int zsram_preconnect(int readonly)
{
	struct sockaddr_storage peer = { 0 };
	char bytes[128];
	struct text who = TEXT(bytes);
	bool is_admitted = settings.allow == ALLOW_ANY;

	/* With -s on a pipe, the client is whoever started us. */
	if (nbdkit_peer_name((struct sockaddr *)&peer,
			     &(socklen_t){ sizeof(peer) }) < 0)
		return errno == ENOTSOCK ? 0 : -1;
	if (!is_admitted && peer.ss_family == AF_UNIX) {
		uid_t uid = (uid_t)nbdkit_peer_uid();

		text_add(&who, "user %u", uid);
		is_admitted = is_owner(uid);
	} else if (!is_admitted) {
		is_admitted = tcp_peer_is_owner((struct sockaddr *)&peer, &who);
	}
	if (!is_admitted)
		device_refuse(device, bytes);
	else if (peer.ss_family != AF_UNIX)
		device_note_tcp(device);
	return is_admitted ? 0 : -1;
}

/* Only a device with a standby has to know the kernel's connection at once. */
static void note_if_attaching(struct client *client)
{
	pid_t peer = has_role ? (pid_t)nbdkit_peer_pid() : -1;

	if (!device_is_attacher(device, peer))
		return;
	client_set_kernel(client);
	device_note_connection(device,
			       listeners_find_connection(&listeners, peer));
}

static void *zsram_open(int readonly)
{
	const char *export = nbdkit_export_name();
	struct client *client = NULL;
	struct error error;

	if (export && !strcmp(export, SNAPSHOT_EXPORT))
		outcome(client_open_snapshot(device, &client, &error), &error);
	else if (!outcome(client_open(device, &client, &error), &error))
		note_if_attaching(client);
	return client;
}

static void zsram_close(void *client)
{
	client_close(client);
}

static int64_t zsram_get_size(void *client)
{
	return (int64_t)device_size(device);
}

static int zsram_block_size(void *client, uint32_t *least, uint32_t *best,
			    uint32_t *most)
{
	*least = 1;
	*best = BLOCK_BYTES;
	*most = LARGEST_REQUEST;
	return 0;
}

static int yes(void *client)
{
	return 1;
}

static int is_live(void *client)
{
	return !client_reads_snapshot(client);
}

/* There is no write cache, so FUA and flush have nothing to do. */
static int zsram_can_fua(void *client)
{
	return NBDKIT_FUA_NATIVE;
}

static int zsram_flush(void *client, uint32_t flags)
{
	return 0;
}

/* Avoids nbdkit_error(), which blocks on a reader that may be swapped out. */
static int reply(int err)
{
	if (likely(!err))
		return 0;
	nbdkit_set_error(-err);
	return -1;
}

static int zsram_pread(void *client, void *data, uint32_t size, uint64_t offset,
		       uint32_t flags)
{
	if (unlikely(client_reads_snapshot(client)))
		return reply(client_read_snapshot(client, data, size, offset));
	return reply(client_read(client, data, size, offset));
}

static int zsram_pwrite(void *client, const void *data, uint32_t size,
			uint64_t offset, uint32_t flags)
{
	return reply(client_write(client, data, size, offset));
}

/*
 * Serves zero requests too, even with NO_HOLE: space cannot be reserved for
 * data whose compressed size is unknown.
 */
static int zsram_trim(void *client, uint32_t size, uint64_t offset,
		      uint32_t flags)
{
	return reply(client_trim(client, size, offset));
}

static int zsram_extents(void *client, uint32_t size, uint64_t offset,
			 uint32_t flags, struct nbdkit_extents *extents)
{
	static const uint32_t types[] = {
		[EXTENT_HOLE] = NBDKIT_EXTENT_HOLE | NBDKIT_EXTENT_ZERO,
		[EXTENT_ZERO] = NBDKIT_EXTENT_ZERO,
		[EXTENT_DATA] = 0,
	};
	uint64_t end = offset + size;

	do {
		enum extent_kind kind;
		uint64_t length = store_extent(device_store(device),
					       end - offset, offset, &kind);

		if (nbdkit_add_extent(extents, offset, length, types[kind]) < 0)
			return -1;
		offset += length;
	} while (offset < end && !(flags & NBDKIT_FLAG_REQ_ONE));
	return 0;
}

static struct nbdkit_plugin plugin = {
	.name = "zsram",
	.longname = "compressed RAM device",
	.version = ZSRAM_VERSION,
	.description =
		"zram in user space: 4 KiB blocks, compressed in a zsmalloc pool",
	.magic_config_key = "size",
	.config_help = help,

	.load = zsram_load,
	.config = zsram_config,
	.config_complete = zsram_config_complete,
	.get_ready = zsram_get_ready,
	.after_fork = zsram_after_fork,
	.cleanup = zsram_cleanup,
	.unload = zsram_unload,

	.preconnect = zsram_preconnect,
	.open = zsram_open,
	.close = zsram_close,
	.get_size = zsram_get_size,
	.block_size = zsram_block_size,
	.can_write = is_live,
	.can_extents = is_live,
	.can_multi_conn = is_live,
	.can_fast_zero = yes,
	.can_fua = zsram_can_fua,

	.pread = zsram_pread,
	.pwrite = zsram_pwrite,
	.trim = zsram_trim,
	.zero = zsram_trim,
	.flush = zsram_flush,
	.extents = zsram_extents,
};

__attribute__((visibility("default"))) struct nbdkit_plugin *plugin_init(void);
NBDKIT_REGISTER_PLUGIN(plugin)
