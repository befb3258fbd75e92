/* SPDX-License-Identifier: MIT */
/* A function that returns a status has already reported its failure. */
#ifndef ZSRAMCTL_H
#define ZSRAMCTL_H

#include <json.h>
#include <stdio.h>

#include <sys/stat.h>

#include "zsram/control.h"
#include "zsram/device.h"
#include "zsram/process.h"

/* Of a path such as /dev/nbd0. An empty one means no device. */
#define DEVICE_BYTES 32
#define NBD_SUFFIX ".nbd"
#define SUPERVISOR_NAME "zsram-supervise"

enum status {
	DONE,
	FAILED,
	BAD_USAGE
};

struct invocation {
	const struct tool *tool;
	const char *socket, *name; /* -S and -n, or NULL */
	int argc;
	char **argv; /* from the command's name on */
};

/* Besides -n and -S, how a command is told which device. */
enum naming {
	NAMED_BY_OPTION,
	NAMED_BY_WORD,	    /* it takes no other word */
	NAMED_BEFORE_WORDS, /* by the first of them, if a device has that name
			     */
};

struct tool {
	const char *name;
	enum status (*run)(const struct invocation *call);
	enum naming naming;
	const char *usage, *summary, *details, *example;
};

/* messages.c */
enum status print_error(const char *format, ...) PRINTF_LIKE(1, 2);
enum status usage_error(const struct invocation *call, const char *format, ...)
	PRINTF_LIKE(2, 3);
enum status unexpected(const struct invocation *call, const char *word);
void print_warning(const char *text);
const char *last_error(void); /* of this thread */
void print_to_syslog(void);

/* link.c: talking to servers. */
#define MAX_DEVICES 256

struct sockets {
	size_t count;
	char *paths[MAX_DEVICES];
};

/* The one asked for, or else every live one. They last until the exit. */
const struct sockets *find_sockets(const struct invocation *call);
enum status find_one_socket(const struct invocation *call, const char **path);

/* A dead server has left its socket, and its record of an attached disk. */
bool is_dead(const char *control);
const struct sockets *find_dead_sockets(const struct invocation *call);
void record_path(const char *control, char path[PATH_MAX]);
void mirror_record_path(const char *control, char path[PATH_MAX]);

void run_path(const char *file, char path[PATH_MAX]); /* in the run directory */
void remove_stale_socket(const char *path);

/* `words` ends with NULL. -EBADRQC: the server found the request at fault. */
int ask(const char *path, const char *const *words, struct text *reply,
	struct error *error);
enum status ask_line(const char *path, const char *const *words, char *line,
		     size_t size);

/* The value of a setting; "" for none, or if the server is too old to have it.
 */
int ask_setting(const char *path, const char *name, char value[PATH_MAX],
		struct error *error);

/* A path that leads under a mirror's disk. */
int ask_covered(const char *control, char path[PATH_MAX], struct error *error);
void set_reply_timeout(int ms);

/* naming.c: sets call.name, and removes its word. */
void take_device_name(struct invocation *call);

/* report.c: a server's figures. */
struct report {
	struct counters c;
#define FIELD(name, help) const char *name;
	FACTS(FIELD)
#undef FIELD
	uint64_t latency[2][LATENCY_BUCKETS]; /* of reads, and of writes */
	char bytes[CONTROL_MAX_REPLY];
};

int report_fetch(const char *path, struct report *report, struct error *error);
enum status report_of_one(const struct invocation *call, const char **path,
			  struct report *report);

/* Data in RAM for each byte that the server takes. */
double report_ratio(const struct report *report);

/* A codec as a report names it, which leaves out its usual level. */
struct codec_choice reported_codec(const char *fact);

/* In ns; 0 if there are no samples. */
uint64_t latency_percentile(const uint64_t buckets[LATENCY_BUCKETS],
			    double share);

/* format.c. The results are values, good to the end of the full expression. */
struct brief {
	char text[32];
};
struct brief size_brief(uint64_t bytes);
struct brief time_brief(uint64_t ns);
#define SIZE(bytes) size_brief(bytes).text

/* Made safe for a terminal. */
struct shown {
	char text[PATH_MAX];
};
struct shown shown(const char *text);

/* With U+FFFD for each byte that is not UTF-8. */
struct shown as_utf8(const char *text);
void print_json(struct json_object *object);

/* system.c */
enum status run_program(const char *const *words, bool quietly);
enum status wait_for_child(pid_t child); /* as fork() returned it */
enum status find_plugin(char path[PATH_MAX]);

/* As spawn(). Returns the exit status, or reports the cause and is negative. */
int run_with_fds(const char *file, const char *const *words, const int *fds,
		 size_t fd_count);

/* For a process that stays on. */
void leave_terminal(void);
void stay_out_of_swap(void);

/* usage.c */
struct mount {
	char directory[PATH_MAX], type[32], options[PATH_MAX];
	dev_t device;
	int id;
};

const char *disk_name(const char *device); /* without "/dev/" */
dev_t device_number(const char *device);
bool is_in_mount(const struct stat *file, const struct mount *mount);
bool is_swapped_on(const char *device);

/* The first mount of the whole file system; the last of any part, for `pid`. */
bool find_mount(const char *device, struct mount *found);
bool find_last_mount(pid_t pid, const char *device, struct mount *found);
bool has_option(const struct mount *mount, const char *name);

/*
 * Open a directory through a detached copy of its mount, which shows no mount
 * below, keeps nobody from unmounting, and writes no access times. The second
 * is for the root of a disk. Each returns -1 if it fails.
 */
int open_alone(const char *directory);
int open_root(const char *device);

/* holders.c */
void name_holders(const char *device, struct text *names);
void name_writers(const char *directory, struct text *names);

/* Wherever it is mounted, if at all. */
enum status sync_file_system(const char *device);

/* netlink.c */
struct export_info {
	uint64_t size;
	uint16_t flags;
};

/* Returns a socket on which the server awaits the choice of an export. */
int nbd_connect_uri(const char *uri, struct error *error);
int nbd_choose_export(int fd, const char *name, struct export_info *info);

/* Returns the disk, open for O_DIRECT. Its last close detaches it. */
int nbd_attach_while_open(int fd, const struct export_info *info,
			  char device[DEVICE_BYTES], struct error *error);
enum status nbd_attach(const char *socket, char device[DEVICE_BYTES]);
enum status nbd_detach(const char *device);

/* swap.c. A negative priority leaves it to the kernel. */
enum status swap_on(const char *path, int priority);
int swap_off(const char *control, const char *path, struct error *error);

/* dead.c. The first serves a live server too. */
enum status detach_disk(const char *device);
int open_disk_record(const char *control);
void find_dead_disk(const char *control, char device[DEVICE_BYTES]);
enum status release_dead_disk(const char *control); /* only detaches it */
enum status clean_up_dead(const char *control);

/* Of any name, whose mounts are at, above or below `directory`. */
enum status clean_up_dead_around(const char *directory);
bool is_on_dead_disk(const struct stat *file);

/* journal.c: around a change of what is mounted on a directory. */
enum journal {
	JOURNAL_IS_ELSEWHERE,
	JOURNAL_WAS_IN_RUN, /* as in early boot, and late in a shutdown */
	JOURNAL_WAS_THERE,
};
enum journal journal_release(const char *directory);
void journal_resume(enum journal journal);

/* changes.c */
enum change {
	CHANGE_NONE,
	CHANGE_DATA,	 /* writes to files, and no more */
	CHANGE_METADATA, /* names or attributes, or not known */
};

/* Returns a descriptor that is readable when any file changes, or -1. */
int watch_changes(int root);
enum change read_changes(int fd); /* the greatest since the last call */

/* reserve.c. The thread follows the disk through unmounts and mounts. */
bool can_reserve(const char *type);
enum status reserve_start(const char *control, const char *device);
void reserve_stop(void);
bool limit_dirty_pages(const char *device, uint64_t bytes); /* 0 for no limit */

/* mirror.c. `is_read_only` says that the file system cannot change meanwhile.
 */
enum status write_back_disk(const char *control, const char *device,
			    bool is_read_only);

/* save.c. With no `file`, to the state file or the mirror. */
enum status save_device(const char *control, const char *device,
			const char *file, bool is_timed);

/* pause.c. They stay paused until this process ends. */
void pause_processes(bool (*is_chosen)(pid_t pid, void *arg), void *arg);
bool ptrace_is_forbidden(void);
pid_t parent_of(pid_t pid);

/* down.c */
enum status take_down(const char *control, const char *device, bool save);
bool shares_cgroup(pid_t pid);

/* A file for each of these. */
enum status relay_command(const struct invocation *call);
enum status set_command(const struct invocation *call);
enum status import_command(const struct invocation *call);
enum status list_command(const struct invocation *call);
enum status stats_command(const struct invocation *call);
enum status up_command(const struct invocation *call);
enum status down_command(const struct invocation *call);
enum status save_command(const struct invocation *call);
enum status sleep_command(const struct invocation *call);
enum status generate_command(const struct invocation *call);
enum status top_command(const struct invocation *call);
enum status advise_command(const struct invocation *call);
enum status doctor_command(const struct invocation *call);

/* export.c */
void print_stats_json(const struct report *report);
void print_prometheus(const struct report *reports, size_t count);

#endif
