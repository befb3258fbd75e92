// SPDX-License-Identifier: MIT
/* Attaching and detaching a /dev/nbdN, through the driver's netlink family. */
#include <endian.h>
#include <fcntl.h>
#include <linux/nbd-netlink.h>
#include <netlink/genl/ctrl.h>
#include <netlink/genl/genl.h>
#include <stdlib.h>
#include <string.h>

#include "zsramctl.h"

/* The shortest handshake of the NBD protocol: "export name", with no name. */
#define FIXED_NEWSTYLE_NO_ZEROES 3
#define OPTION_EXPORT_NAME 1
#define GREETING_BYTES 18

struct export_info {
	uint64_t size;
	uint16_t flags;
} __attribute__((packed));

static bool shake_hands(int fd, struct export_info *info)
{
	const struct {
		uint32_t flags;
		char magic[8];
		uint32_t option, length;
	} __attribute__((packed))
	request = { htobe32(FIXED_NEWSTYLE_NO_ZEROES),
		    { 'I', 'H', 'A', 'V', 'E', 'O', 'P', 'T' },
		    htobe32(OPTION_EXPORT_NAME) };
	char greeting[GREETING_BYTES];

	return fcntl(fd, F_SETFL, 0) == 0 &&
	       recv(fd, greeting, sizeof(greeting), MSG_WAITALL) ==
		       sizeof(greeting) &&
	       send(fd, &request, sizeof(request), MSG_NOSIGNAL) ==
		       sizeof(request) &&
	       recv(fd, info, sizeof(*info), MSG_WAITALL) == sizeof(*info);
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

/* These two return 0, or one of libnl's errors. The second follows always. */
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

/*
 * With no index, the kernel takes a device that nobody has open, or makes one.
 */
static void describe_connection(struct nl_msg *message, int fd,
				const struct export_info *info)
{
	struct nlattr *sockets, *item;

	nla_put_u64(message, NBD_ATTR_SIZE_BYTES, be64toh(info->size));
	nla_put_u64(message, NBD_ATTR_BLOCK_SIZE_BYTES, BLOCK_BYTES);
	nla_put_u64(message, NBD_ATTR_SERVER_FLAGS, be16toh(info->flags));
	sockets = nla_nest_start(message, NBD_ATTR_SOCKETS);
	item = nla_nest_start(message, NBD_SOCK_ITEM);
	nla_put_u32(message, NBD_SOCK_FD, fd);
	nla_nest_end(message, item);
	nla_nest_end(message, sockets);
}

enum status nbd_attach(const char *socket, char device[DEVICE_BYTES])
{
	int fd = socket_connect(socket), err;
	struct exchange exchange;
	struct export_info info;

	if (fd < 0)
		return print_error("cannot connect to %s: %s", socket,
				   strerror(-fd));
	if (!shake_hands(fd, &info)) {
		close(fd);
		return print_error(
			"the server refused the connection; see its log");
	}
	err = begin_exchange(&exchange, NBD_CMD_CONNECT);
	if (!err)
		describe_connection(exchange.message, fd, &info);
	err = end_exchange(&exchange, err);
	close(fd);
	if (err || exchange.index < 0)
		return print_error(
			"the kernel did not attach the device: %s; see dmesg",
			nl_geterror(err));
	snprintf(device, DEVICE_BYTES, "/dev/nbd%d", exchange.index);
	return DONE;
}

enum status nbd_detach(const char *device)
{
	struct exchange exchange;
	int err = begin_exchange(&exchange, NBD_CMD_DISCONNECT);

	if (!err)
		nla_put_u32(exchange.message, NBD_ATTR_INDEX,
			    strtoul(device + strlen("/dev/nbd"), NULL, 10));
	err = end_exchange(&exchange, err);
	return err ? print_error("cannot detach %s: %s", device,
				 nl_geterror(err)) :
		     DONE;
}
