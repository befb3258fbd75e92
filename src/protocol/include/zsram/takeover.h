/* SPDX-License-Identifier: MIT */
/*
 * What the processes of a device with a standby share. Each of them can bring
 * another one back, so the device lasts as long as any one lives:
 *
 *   server <--takes over from-- standby <--starts-- supervisor
 *      '------------------------starts-----------------^
 *
 * They share three things:
 *
 *   the segment    the store's data; see zsram/recover.h
 *   the record     a file that each of them maps. A process holds its role by a
 *                  POSIX lock on one byte of it, so the kernel knows who has a
 *                  role, and frees the role when that process ends.
 *   the fd store   descriptors that must stay open between two servers;
 *                  see zsram/fd_store.h
 *
 * A reload adds a second standby, the candidate, which has the new program and
 * the new settings. It goes first when the server is killed.
 */
#ifndef ZSRAM_TAKEOVER_H
#define ZSRAM_TAKEOVER_H

#include "zsram/fd_store.h"
#include "zsram/protocol.h"

/*
 * The version of the record, of the fd store, of the device's `struct lasting`
 * and of the BPF program's maps. A process refuses any other version.
 */
#define TAKEOVER_VERSION 2

/* The plugin's parameter that gives a server one of the first three roles. */
#define ROLE_PARAMETER "takeover-role"

/* As ps shows a standby, until it takes over. */
#define STANDBY_NAME "zsram-standby"

enum takeover_role {
	AS_SERVER,
	AS_STANDBY, /* claimed once it is ready, as is the next */
	AS_CANDIDATE,
	AS_SUPERVISOR,
	AS_SENTINEL, /* the server's too, but free once it begins to die */
};

/* Returns ROLE_PARAMETER's value for one of the first three roles. */
const char *takeover_role_name(enum takeover_role role);

enum takeover_phase {
	PHASE_SETUP, /* "up" is at work, and undoes all if a process dies */
	PHASE_RUNNING,
	PHASE_STOPPED,	/* a server was told to stop */
	PHASE_GIVEN_UP, /* servers kept failing */
};

/* This many failures in a row make a device give up. */
#define MAX_FAILURES 10

/* A server's cause of death is a signal's number, or this. */
#define CAUSE_EXIT (-1)

#define SETTINGS_TEXT_BYTES (24 * KIB)
#define SETTING_NAMES_BYTES KIB

struct takeover_record {
	/* These two are the same in all versions, so that any can clean up. */
	uint64_t version, segment;

	_Atomic enum takeover_phase phase;

	/* Written by "up", and in part by a reload. */
	uint32_t use; /* an enum use */
	char disk[32];
	uint64_t disk_owner;
	char socket[PATH_MAX]; /* for NBD */
	char plugin[PATH_MAX], supervisor[PATH_MAX];
	/* The settings that each gave, with a space around each name. */
	char from_command[SETTING_NAMES_BYTES], from_file[SETTING_NAMES_BYTES];
	char candidate_settings[SETTINGS_TEXT_BYTES];

	/* The supervisor's. */
	uint64_t usual_reserve;		    /* see reserve_start() */
	atomic_bool supervisor_is_outdated; /* set by a reload */

	/* The server's. */
	atomic_bool is_attached; /* the kernel's disk is to be connected */
	atomic_bool is_serving;	 /* its start or its takeover is complete */
	atomic_int cause;	 /* of its death, if it had time to say */
	uint32_t failures;	 /* of servers in a row */
	uint64_t started_ns;
	atomic_uint current; /* which of `settings` is whole */
	char settings[2][SETTINGS_TEXT_BYTES];
};

/*
 * A process must open a record only once: closing any descriptor of the file
 * gives up all of its roles.
 */
struct takeover {
	struct takeover_record *record; /* NULL if there is no standby */
	int fd;
	int fd_store; /* or -1; for the user to fill in */
};

/* The record stays in RAM, if the caller may lock it. */
int takeover_create(const char *control, uint64_t segment,
		    struct takeover *takeover, struct error *error);

/* Gives -ENOENT if there is no record, and -EPROTO for another version. */
int takeover_open(const char *control, struct takeover *takeover,
		  struct error *error);
void takeover_close(struct takeover *takeover);

/* The segment in a record of any version, or 0. This gives up all roles. */
uint64_t takeover_segment(const char *control);

/* False if another process has the role. */
bool takeover_claim(const struct takeover *takeover, enum takeover_role role);
void takeover_release(const struct takeover *takeover, enum takeover_role role);

/* Returns once no other process has the role. */
void takeover_wait_for(const struct takeover *takeover,
		       enum takeover_role role);

/* The other process that has the role, or 0. */
pid_t takeover_holder(const struct takeover *takeover, enum takeover_role role);

/* Is the setting in a list such as record.from_command? */
bool takeover_lists(const char *names, const char *name);

/* The settings that are in force, as settings_show_all() gave them. */
const char *takeover_settings(const struct takeover *takeover);

#endif
