/* SPDX-License-Identifier: MIT */
/* A store in service: its clients, its live settings, and its use as swap. */
#ifndef ZSRAM_DEVICE_H
#define ZSRAM_DEVICE_H

#include "zsram/settings.h"

#define MAX_CLIENTS 1024

struct device;
struct client;

/* Does all that can fail, but starts no thread: the process may yet fork. */
int device_create(const struct settings *settings, struct device **device,
		  struct error *error);

/* Where clients connect, for the reports. */
struct address {
	char uri[384];	    /* or empty */
	bool is_on_network; /* other machines can reach it */
};

/* Takes over the signals that mean quit, and calls `quit` once that is safe. */
int device_start(struct device *device, const struct address *address,
		 void (*quit)(void), struct error *error);

/* With no client left. Saves the state file, if the device has served. */
int device_stop(struct device *device, struct error *error);
void device_destroy(struct device *device);

/* The front end applies `allow`, and tells of each peer that it turns away. */
void device_refuse(struct device *device, const char *who);

/* Swap over TCP needs a larger reserve of the kernel's. */
void device_note_tcp(struct device *device);

int client_open(struct device *device, struct client **client,
		struct error *error);

/*
 * Such a client sees the device as it is now, whatever others write. It makes
 * no request but client_read_snapshot(), and is closed by the thread that
 * opened it.
 */
int client_open_snapshot(struct device *device, struct client **client,
			 struct error *error);
bool client_reads_snapshot(const struct client *client);
int client_read_snapshot(struct client *client, void *data, uint64_t size,
			 uint64_t offset);

void client_close(struct client *client);

/* On the client's thread: it is this machine's kernel. */
void client_set_kernel(struct client *client);

/*
 * A device that is told neither of these has to guess: it looks among the NBD
 * disks for its own, and in each write for a swap header.
 *
 * The process `pid` attaches the device for `use`, and runs its timed saves for
 * as long as it lives. It gets SUPERVISOR_SIGNAL when a live setting changes.
 */
void device_set_supervisor(struct device *device, pid_t pid, enum use use);

/* This disk leads here. It still has to prove that. */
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

/* Takes the live settings. */
void device_tune(struct device *device, const struct settings *settings);

/* As tiering_room(), within the machine's memory. */
uint64_t device_room(struct device *device);
void device_count(struct device *device, struct counters *counters);

/* Every counter, fact and latency histogram, as "name value" lines. */
void device_report(struct device *device, struct text *text);

int device_reset(struct device *device, struct error *error);

struct save_request {
	const char *
		path; /* NULL: update the state file, if anything has changed */
	bool is_timed; /* nobody asked, so it never replaces a better file */
	const char *sync_failure; /* why the device lacks some data, or NULL */
	const struct progress *progress; /* or NULL */
	struct text *
		warnings; /* gets a line if blocks are saved as lost; or NULL */
};

/* Gives -EMEDIUMTYPE for a device that holds swap. */
int device_save(struct device *device, const struct save_request *request,
		struct error *error);

/* The state file is out of date, though no client has written. */
void device_note_change(struct device *device);

/*
 * For zsramctl, which writes a mirror back: a path to there, and the outcome.
 */
int device_covered_directory(struct device *device, struct text *path,
			     struct error *error);
int device_note_mirrored(struct device *device, const char *failure,
			 struct error *error);

/* Save unless `save` is NULL, then quit. If it fails, the device goes on. */
int device_quit(struct device *device, const struct save_request *save,
		struct error *error);

#endif
