/* SPDX-License-Identifier: MIT */
/* A store in service: its clients, its live settings, and its use as swap. */
#ifndef ZSRAM_DEVICE_H
#define ZSRAM_DEVICE_H

#include "zsram/settings.h"

#define MAX_CLIENTS 1024

struct device;
struct client;

/*
 * Allocates and restores the device. Starts no thread, as the process may still
 * fork.
 */
int device_create(const struct settings *settings, struct device **device,
		  struct error *error);

/* Where clients connect, for the reports. */
struct address {
	char uri[384];	    /* or empty */
	bool is_on_network; /* other machines can reach it */
};

/*
 * Start the device's threads, and handle TERM, INT, QUIT and HUP. After one of
 * those, `quit` is called once stopping is safe.
 */
int device_start(struct device *device, const struct address *address,
		 void (*quit)(void), struct error *error);

/* Call with no client left. Saves the state file, if it was in service. */
int device_stop(struct device *device, struct error *error);
void device_destroy(struct device *device);

/* The front end enforces `allow`, and calls this to count and log a refusal. */
void device_refuse(struct device *device, const char *who);

/* Note a TCP client: swap over TCP needs a higher vm.min_free_kbytes. */
void device_note_tcp(struct device *device);

int client_open(struct device *device, struct client **client,
		struct error *error);

/*
 * Open a client that sees the device as it is now, whatever others write. It
 * may call only client_read_snapshot(), and must be closed by the thread that
 * opened it.
 */
int client_open_snapshot(struct device *device, struct client **client,
			 struct error *error);
bool client_reads_snapshot(const struct client *client);
int client_read_snapshot(struct client *client, void *data, uint64_t size,
			 uint64_t offset);

void client_close(struct client *client);

/* Mark the client as this machine's kernel. Call on the client's own thread. */
void client_set_kernel(struct client *client);

/*
 * Without the next two calls, a device has to detect its disk and its use: it
 * probes the NBD disks, and looks in each write for a swap header.
 *
 * The process `pid` attaches the device for `use`, and runs its timed saves
 * for as long as it lives. It gets SUPERVISOR_SIGNAL when a live setting
 * changes.
 */
void device_set_supervisor(struct device *device, pid_t pid, enum use use);

/* Proactive reclaim has moved so much, and is now in this state. */
void device_note_reclaimed(struct device *device, uint64_t bytes,
			   const char *state);

/* Name the disk that is attached to this device. The watcher verifies it. */
void device_set_disk(struct device *device, const char *name);

/* As store_read(), store_write() and store_trim(). */
int client_read(struct client *client, void *data, uint64_t size,
		uint64_t offset);
int client_write(struct client *client, const void *data, uint64_t size,
		 uint64_t offset);
int client_trim(struct client *client, uint64_t size, uint64_t offset);

struct store *device_store(struct device *device);
struct tiering *device_tiering(struct device *device);
uint64_t device_size(const struct device *device);
void device_settings(struct device *device, struct settings *settings);

/* Apply those settings that can change while the device runs. */
void device_tune(struct device *device, const struct settings *settings);

/*
 * As tiering_room(), within the machine's memory. Asking marks the device as
 * that of a file system.
 */
uint64_t device_room(struct device *device);
void device_count(struct device *device, struct counters *counters);

/* Every counter, fact and latency histogram, as "name value" lines. */
void device_report(struct device *device, struct text *text);

int device_reset(struct device *device, struct error *error);

struct save_request {
	const char *path; /* NULL: the state file, if anything changed */
	bool is_timed;	  /* never replace a file that has fewer lost blocks */
	const char *sync_failure;	 /* why the sync failed, or NULL */
	const struct progress *progress; /* or NULL */
	struct text *warnings;		 /* for lost blocks; may be NULL */
};

/* Gives -EMEDIUMTYPE for a device that holds swap. */
int device_save(struct device *device, const struct save_request *request,
		struct error *error);

/* Mark the state file as out of date. */
void device_note_change(struct device *device);

/*
 * For the process that writes a mirror back: get a path to the directory under
 * the mount, and record the outcome ("" for success).
 */
int device_covered_directory(struct device *device, struct text *path,
			     struct error *error);
int device_note_mirrored(struct device *device, const char *failure,
			 struct error *error);

/* Save unless `save` is NULL, then quit. On failure it keeps running. */
int device_quit(struct device *device, const struct save_request *save,
		struct error *error);

#endif
