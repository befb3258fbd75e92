// SPDX-License-Identifier: MIT
/* Attaching a /dev/nbdN, through the driver's netlink family. */
#include <endian.h>
#include <fcntl.h>
#include <linux/nbd-netlink.h>
#include <linux/nbd.h>
#include <netlink/genl/ctrl.h>
#include <netlink/genl/genl.h>
#include <stdlib.h>
#include <string.h>

#include "zsram/disks.h"
#include "zsram/file.h"
#include "zsram/nbd.h"
#include "zsram/protocol.h"

/* The shortest handshake of the NBD protocol: the option "export name". */
#define FIXED_NEWSTYLE_NO_ZEROES 3
#define OPTION_EXPORT_NAME 1
#define GREETING_BYTES 18

/* Bound the handshake, since a file system may be frozen until it ends. */
#define HANDSHAKE_SECONDS 20

/* Long enough for somebody to run "up" after every process was killed. */
#define RECONNECT_SECONDS 600

static int connect_socket(const char *path, struct error *error)
{
	const struct timeval timeout = { HANDSHAKE_SECONDS };
	char greeting[GREETING_BYTES];
	int fd = socket_connect(path);

	if (fd < 0)
		return fail(error, -fd, "cannot connect to %s: %s", path,
			    strerror(-fd));
	if (fcntl(fd, F_SETFL, 0) == 0 &&
	    !setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &timeout,
			sizeof(timeout)) &&
	    recv(fd, greeting, sizeof(greeting), MSG_WAITALL) ==
		    sizeof(greeting))
		return fd;
	close(fd);
	return fail(error, ECONNREFUSED,
		    "the server refused the connection; see its log");
}

int nbd_connect_uri(const char *uri, struct error *error)
{
	const char *at = strstr(uri, "?socket=");
	char bytes[PATH_MAX];
	struct text path = TEXT(bytes);

	if (!at)
		return fail(error, ENOTSUP, "the server has no Unix socket");
	for (at += strlen("?socket="); *at; at++) {
		char byte = *at;

		if (byte == '%' && at[1] && at[2]) {
			byte = (char)strtol((char[]){ at[1], at[2], 0 }, NULL,
					    16);
			at += 2;
		}
		text_add(&path, "%c", byte);
	}
	return connect_socket(bytes, error);
}

int nbd_choose_export(int fd, const char *name, struct export_info *info)
{
	size_t length = strlen(name);
	const struct {
		uint32_t flags;
		char magic[8];
		uint32_t option, length;
	} __attribute__((packed))
	request = { htobe32(FIXED_NEWSTYLE_NO_ZEROES),
		    { 'I', 'H', 'A', 'V', 'E', 'O', 'P', 'T' },
		    htobe32(OPTION_EXPORT_NAME),
		    htobe32(length) };
	char reply[sizeof(info->size) + sizeof(info->flags)];

	if (send(fd, &request, sizeof(request), MSG_NOSIGNAL) !=
		    sizeof(request) ||
	    send(fd, name, length, MSG_NOSIGNAL) != (ssize_t)length ||
	    recv(fd, reply, sizeof(reply), MSG_WAITALL) != sizeof(reply))
		return -ECONNREFUSED;
	memcpy(&info->size, reply, sizeof(info->size));
	memcpy(&info->flags, reply + sizeof(info->size), sizeof(info->flags));
	info->size = be64toh(info->size);
	info->flags = be16toh(info->flags);

	/*
	 * The kernel waits for replies on this socket, however long it takes.
	 */
	setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){ 0 },
		   sizeof(struct timeval));
	return 0;
}

struct exchange {
	struct nl_sock *socket;
	struct nl_msg *message;
	int index; /* from the reply */
};

static int take_index(struct nl_msg *reply, void *arg)
{
	struct nlattr *index =
		nlmsg_find_attr(nlmsg_hdr(reply), GENL_HDRLEN, NBD_ATTR_INDEX);

	if (index)
		((struct exchange *)arg)->index = (int)nla_get_u32(index);
	return NL_OK;
}

/*
 * begin_exchange() and end_exchange() return 0 or a libnl error. Call the
 * second even if the first fails.
 */
static int begin_exchange(struct exchange *exchange, uint8_t command)
{
	int family;

	*exchange = (struct exchange){ nl_socket_alloc(), nlmsg_alloc(), -1 };
	if (!exchange->socket || !exchange->message)
		return -NLE_NOMEM;
	family = genl_connect(exchange->socket);
	if (!family)
		family = genl_ctrl_resolve(exchange->socket,
					   NBD_GENL_FAMILY_NAME);
	if (family < 0)
		return family;
	nl_socket_modify_cb(exchange->socket, NL_CB_VALID, NL_CB_CUSTOM,
			    take_index, exchange);
	genlmsg_put(exchange->message, NL_AUTO_PORT, NL_AUTO_SEQ, family, 0, 0,
		    command, NBD_GENL_VERSION);
	return 0;
}

static int end_exchange(struct exchange *exchange, int err)
{
	if (!err)
		err = MIN(nl_send_auto(exchange->socket, exchange->message), 0);
	if (!err)
		err = nl_wait_for_ack(exchange->socket);
	nlmsg_free(exchange->message);
	nl_socket_free(exchange->socket);
	return err;
}

/* As begin_exchange(), for a command about the disk `name`. */
static int begin_exchange_for(struct exchange *exchange, uint8_t command,
			      const char *name)
{
	int err = begin_exchange(exchange, command);

	if (!err)
		nla_put_u32(exchange->message, NBD_ATTR_INDEX,
			    strtoul(name + strlen("nbd"), NULL, 10));
	return err;
}

static void put_socket(struct nl_msg *message, int fd)
{
	struct nlattr *sockets = nla_nest_start(message, NBD_ATTR_SOCKETS);
	struct nlattr *item = nla_nest_start(message, NBD_SOCK_ITEM);

	nla_put_u32(message, NBD_SOCK_FD, fd);
	nla_nest_end(message, item);
	nla_nest_end(message, sockets);
}

/*
 * With no index, the kernel takes a device that nobody has open, or makes one.
 */
static void describe_connection(struct nl_msg *message, int fd,
				const struct export_info *info)
{
	nla_put_u64(message, NBD_ATTR_SIZE_BYTES, info->size);
	nla_put_u64(message, NBD_ATTR_BLOCK_SIZE_BYTES, BLOCK_BYTES);
	nla_put_u64(message, NBD_ATTR_SERVER_FLAGS, info->flags);
	put_socket(message, fd);
}

/*
 * Without a timeout, a request that a dead server had taken waits for ever. It
 * has to be set from the start, as the first open reads a partition table.
 */
static void describe_temporary(struct nl_msg *message, const char *label)
{
	nla_put_string(message, NBD_ATTR_BACKEND_IDENTIFIER, label);
	nla_put_u64(message, NBD_ATTR_TIMEOUT, USUAL_TIMEOUT_MS / 1000);
}

/* Only a temporary disk has a `label`. */
static int attach(int fd, const struct export_info *info, const char *label,
		  char device[DEVICE_BYTES], struct error *error)
{
	struct exchange exchange;
	int err = begin_exchange(&exchange, NBD_CMD_CONNECT);

	if (!err)
		describe_connection(exchange.message, fd, info);
	if (!err && label)
		describe_temporary(exchange.message, label);
	err = end_exchange(&exchange, err);
	if (err || exchange.index < 0)
		return fail(
			error, EIO,
			"the kernel did not attach an NBD device: %s; see dmesg",
			nl_geterror(err));
	snprintf(device, DEVICE_BYTES, "/dev/nbd%d", exchange.index);
	return 0;
}

static int disconnect_on_close(const char *device, const char *label,
			       struct error *error)
{
	struct exchange exchange;
	int err = begin_exchange_for(&exchange, NBD_CMD_RECONFIGURE,
				     disk_name(device));

	if (!err) {
		nla_put_string(exchange.message, NBD_ATTR_BACKEND_IDENTIFIER,
			       label);
		nla_put_u64(exchange.message, NBD_ATTR_CLIENT_FLAGS,
			    NBD_CFLAG_DISCONNECT_ON_CLOSE);
	}
	err = end_exchange(&exchange, err);
	return err ? fail(error, EIO, "cannot configure %s: %s", device,
			  nl_geterror(err)) :
		     0;
}

/*
 * Set DISCONNECT_ON_CLOSE only after opening the disk, or udev's probe could be
 * the last close.
 */
int nbd_attach_while_open(int fd, const struct export_info *info,
			  const char *label, char device[DEVICE_BYTES],
			  struct error *error)
{
	int err = attach(fd, info, label, device, error), disk;

	if (err)
		return err;
	disk = disk_open(disk_name(device), O_DIRECT);
	err = disk < 0 ? fail(error, errno, "cannot open %s: %m", device) :
			 disconnect_on_close(device, label, error);
	if (!err)
		return disk;
	if (disk >= 0)
		close(disk);
	disk_detach(disk_name(device));
	return err;
}

static bool detach_if_labelled(const char *name, void *label)
{
	char found[128];

	read_text(found, sizeof(found), "/sys/block/%s/backend", name);
	if (!strcmp(found, label))
		disk_detach(name);
	return false;
}

void nbd_detach_labelled(const char *label)
{
	each_nbd_disk(detach_if_labelled, (void *)label);
}

/* Takes a new connection, or an error. Returns the same, ready for requests. */
static int choose_device(int fd, struct export_info *info, struct error *error)
{
	if (fd < 0 || !nbd_choose_export(fd, "", info))
		return fd;
	close(fd);
	return fail(error, ECONNREFUSED,
		    "the server refused the connection; see its log");
}

int nbd_attach(const char *socket, char device[DEVICE_BYTES],
	       struct error *error)
{
	struct export_info info = { 0 };
	int fd = choose_device(connect_socket(socket, error), &info, error);
	int err;

	if (fd < 0)
		return fd;
	err = attach(fd, &info, NULL, device, error);
	close(fd);
	return err;
}

int nbd_reconnect(const char *uri, const char *name, struct error *error)
{
	struct exchange exchange;
	struct export_info info;
	int fd = choose_device(nbd_connect_uri(uri, error), &info, error), err;

	if (fd < 0)
		return fd;
	err = begin_exchange_for(&exchange, NBD_CMD_RECONFIGURE, name);
	if (!err)
		put_socket(exchange.message, fd);
	err = end_exchange(&exchange, err);
	close(fd);
	return err ? fail(error, err == -NLE_INVAL ? ENODEV : EIO,
			  "cannot connect /dev/%s again: %s", name,
			  nl_geterror(err)) :
		     0;
}

static int reconfigure(const char *name, int attribute, uint64_t value)
{
	struct exchange exchange;
	int err = begin_exchange_for(&exchange, NBD_CMD_RECONFIGURE, name);

	if (!err)
		nla_put_u64(exchange.message, attribute, value);
	return end_exchange(&exchange, err) ? -EIO : 0;
}

int nbd_wait_for_reconnects(const char *name)
{
	return reconfigure(name, NBD_ATTR_DEAD_CONN_TIMEOUT, RECONNECT_SECONDS);
}

int nbd_resize(const char *name, uint64_t size)
{
	return reconfigure(name, NBD_ATTR_SIZE_BYTES, size);
}

void nbd_stop_waiting(const char *name)
{
	struct exchange exchange;

	end_exchange(&exchange,
		     begin_exchange_for(&exchange, NBD_CMD_DISCONNECT, name));
}
