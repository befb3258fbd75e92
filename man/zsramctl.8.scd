zsramctl(8)

# NAME

zsramctl - set up, watch and tune zsram devices

# SYNOPSIS

*zsramctl* [*-S* _SOCKET_ | *-n* _NAME_] [_COMMAND_]

# DESCRIPTION

With one device running, neither option is needed. *list*, *stats*, *top* and
*doctor* show all devices unless one is named. A device's name, or the path of
its disk, may also follow the command, as in *zsramctl stats scratch*. The one
word after *save* is always a file. Each command takes *--help*.
Long commands return when their work is done, show progress on a terminal, and
stop early if interrupted.

The exit status is 0 for done, 1 for failed, and 2 for bad usage.

# SETTING UP

*up* [*--swap* | *--mount* _DIR_ [*--type* _FS_] | *--service*] [_NAME_] [_SIZE_] [_SETTING_=_VALUE_]...
	Start a server on a private socket. With no option, print its NBD URI, or
	with *transport=ublk* its disk. *list -o URI* prints the URI again.

	*--swap* attaches a free /dev/nbdN or /dev/ublkbN with blocks of 4096 bytes, tunes its queue,
	and runs mkswap, and swapon with discard. *--mount* makes a file system,
	unless a state file brought one, and mounts it with discard. *--type* is short
	for *fs-type*. *--service* mounts if the setting *mount* is given, and makes
	that directory if need be. Otherwise it swaps.

	An attached device runs in a systemd unit of its own, or without systemd in a
	cgroup of its own, unless it is started in the root cgroup. Beside its server
	stays a process, zsram-supervise, which runs the timed saves, and takes the
	device down when it is sent TERM. So does a second server, zsram-standby: see
	*TAKEOVER*. None keeps a descriptor of the caller's, unless a setting names it
	as /dev/fd/_N_.

	After a swapoff, *up --swap* turns that device on again, if it is given the
	device's name, or no name and no setting.

	A failed step undoes the earlier ones. If *up* is interrupted or killed, the
	device comes up whole or not at all. Given the name of a device whose data has
	outlived all its processes, *up* resumes that device, with its old settings.
	What any other dead server of the same name has left is cleaned up first. For a
	mirror, so is any dead server's mount at, above or below the directory.

*down* [*--discard*] [*--service*] [_NAME_]
	Swap off or unmount, detach, save the state file or the mirror, and stop the
	server. *down* then waits up to 10 s for the device's other processes to end.
	If a step fails, the server stays up with its data, saves it, and
	*down* names who holds the device, or the mount that is in its way. Swap that
	would not fit back in RAM is left on. If the server ends without confirming the
	save, *down* fails. A device that can be resumed is resumed first. After any other
	dead server, *down* detaches the disk and then unmounts it or swaps it off.

	*--discard* saves and resumes nothing. *--service* is for the systemd unit: it
	stops only a server in the caller's cgroup. A long swapoff shows its progress:
	a bar on a terminal, and else a line every 5 s.

*reload* [_NAME_]
	Replace the server, the standby and the supervisor with the installed ones, and
	apply the config file, while the device stays in use. It needs a standby.
	*systemctl reload* and an upgrade of the package run it.

	A setting takes the file's value, or its default if its line is gone, unless it
	was on the command line of *up*. Others keep their values. Live settings,
	*dedup*, *oom-after* and *allow* can change. A larger *size* grows a RAM disk and
	its ext4, XFS or btrfs; over ublk that needs Linux 6.16. Any other change is
	named and left out, and the exit status is then 1. A bad file, or a server that
	does not start, changes nothing.

*verify* _FILE_
	Check a config file as the systemd unit would read it, and start nothing. The
	exit status is 1 for a mistake in it, or a missing directory or device.
	Doubtful settings get a warning. It does not open the backing store or the
	state file, which a running device may have.

*import* [*--device* _ZRAM_] [*--root* _DIR_ | _FILE_]
	Print the *zsram.conf*(5) that matches a _zram-generator.conf_ with its drop-ins,
	or an _/etc/default/zramswap_. With no _FILE_, take the one in use on this
	machine, or in the system below _DIR_. *--device* picks one of several, such as
	zram1. Nothing in the file is run. What has no equivalent gets a comment and a
	warning, or an error if the size depends on it. So does a codec that packs worse
	than zsram's default; for idle data, the default is kept. See *SWITCHING FROM ZRAM*.

*sleep* *begin*|*end* [*hibernate*]
	*begin* makes all devices safe for a suspend. It pauses the programs that could
	send them requests, but not those that the suspend waits for. The pause lasts
	until *end*, and never more than 20 s of waking time, even if zsramctl is killed.
	*begin hibernate* goes before it, and turns zsram's swap off until
	*end hibernate*, or for 5 minutes. It fails if no other swap could take the
	image. Under systemd, installed hooks call all four.

*generate* _DIRECTORY_
	Write drop-ins that make each zsram@_NAME_.service wait for the devices, file
	systems and network that its settings need. systemd runs this at boot and at
	each daemon-reload.

*doctor* [*--json*] [*--strict*]
	Check the machine: the drivers, rights, BPF, zswap, swappiness, page-cluster and
	the sleep hooks. Look for dead servers, enabled units that have failed, and zram
	swap that is still on. Check each device: its listener, protection, version,
	room, writes refused in the last hour, reclaim, backing store, standby, cgroup,
	last save, queue and discard; whether its swap is on and large enough; and
	whether its live settings are those of its config file.

	Each finding comes with a command that mends it. With *--strict*, any finding
	makes the exit status 1. *--json* prints *to_mend*, and a list of *checks*, each
	with *ok*, *device*, *topic*, *text* and *fix*.

# WATCHING

*list* [*-b*] [*-o* [+]_COLUMNS_] [*--output-all*] [*--raw*] [*--noheadings*] [*--json*]
	A row for each device; the default command. The columns NAME, DISKSIZE, DATA,
	COMPR, ALGORITHM, ZERO-PAGES, TOTAL, MEM-LIMIT, MEM-USED, MIGRATED,
	COMP-RATIO and MOUNTPOINT are as in *zramctl*(8). So TOTAL is the RAM that the
	data takes now, and MEM-USED is the peak of that. STREAMS counts connections,
	DEVICE is the kernel's disk, URI is where clients connect, and RESIDENT is the RAM
	of the whole server. STATE is shown by default only if a server is dead.

*stats* [*--json* | *--prometheus*]
	See *COUNTERS* and *METRICS*. With several devices and none named, the JSON is a
	list of them under the key *devices*.

*top* [*-d* _SECONDS_]
	A live view. Tab goes to the next device, c switches between cgroups and size
	classes, and q leaves.

*cgroups* [*--json*]
	A row for each service, or other lowest cgroup: its *resident* and *swapped*
	bytes, a *saved_estimate* of the RAM that this saves, and its *faults_per_second*,
	which are pages read back from swap while it watches for a second. *--json* has
	those keys, *cgroup*, and *faults* so far, in a list under *cgroups*. The
	estimate takes every group's pages to compress alike.

*mm_stat*, *io_stat*, *bd_stat*
	One line of numbers, in the order given under *COUNTERS*.

*classes* [*--legacy*]
	zsmalloc's table of size classes, in the kernel's present or older layout.

*advise* [*--json*]
	What the data would take, all hot, under each chain size and codec, and one
	recommendation. Above 512 MiB of data it works from a sample.

*check*
	Verify the pool, index, groups and counters. Requests wait meanwhile.

# CHANGING

*get* [_SETTING_]
	Every setting as SETTING=VALUE, or the value of one. Sizes are in bytes.

*set* _SETTING_=_VALUE_...
	Change live settings: all of them, or none. *mem-used-max=0* resets the peak.

*compact*
	Compact the pool, and return free pages to the system.

*idle* *all*|_SECONDS_
	Mark as idle all blocks, or those unused for so long, until their next use.

*recompress* [*type=idle*|*huge*|*huge_idle*|*deep*] [*max_pages=*_N_]
	Run the cold pass now; over all blocks if no type is given. With *deep*, run it
	over all blocks, and then the deep pass.

*writeback* *idle*|*huge*|*huge_idle*|*incompressible*
	Move blocks to the backing store now.

*save* [_FILE_ | *--timed*]
	Sync the file system, if there is one, and write a state file of one instant,
	while clients go on. With no _FILE_, bring the setting's state file or the
	mirror up to date, if anything has changed. The server writes a state file
	with its own rights. Only an empty file or a state file is replaced. Blocks
	that the backing store cannot give back are saved as lost, with a warning. The
	state file does not then count as up to date.

	*--timed* saves as *save-every* does. It logs to syslog, and fails rather than
	lose blocks that the state file has.

*reset* [*--yes*]
	Drop all data and zero the counters. Refused while a client is connected. On a
	terminal it asks first, unless *--yes* is given.

# TAKEOVER

Unless *standby* is off, swap or a RAM disk of *up* keeps its data in shared
memory. If the server dies, a standby takes over, and every block whose write was
answered reads back. Programs wait meanwhile. A dead supervisor or standby is
replaced too. If all three are killed, requests wait until *up* with the device's
name resumes it: over NBD for 10 minutes, and over ublk with no limit.

After 10 servers in a row have crashed within 5 s, or died while taking over, the
device is given up. Its data is then lost, and *list* shows it as dead.

A server that is crashing may first write where it should not. Its successor
checks every pointer, and a block that fails gives EIO. But data in RAM has no
checksum: a stray write into a block's bytes can make it read back wrong, and one
into the headers that the processes share can lose the whole device.

# SWITCHING FROM ZRAM

As root, while programs go on:

```
zsramctl import > swap.conf && cp swap.conf /etc/zsram/swap.conf
systemctl enable --now zsram@swap
swapoff /dev/zram0
systemctl mask --now dev-zram0.swap systemd-zram-setup@zram0 zramswap
```

To go back, unmask those three, start dev-zram0.swap or zramswap, and then run
*systemctl disable --now zsram@swap*.

# COUNTERS

These are the keys of *stats --json*, and they stay from release to release.

## mm_stat

*orig_data_size*, *compr_data_size*
	Bytes stored, before compression; and those in RAM, after it.

*mem_used_total*, *mem_limit*, *mem_used_max*
	Bytes of the pool's pages, the cap on them or 0, and their peak.

*same_pages*, *pages_compacted*
	Blocks of one repeated word, which take no pool; pages freed by compaction.

*huge_pages*, *huge_pages_since*
	Blocks that are uncompressed in RAM now, and that ever were written so.

## io_stat

*failed_reads*, *failed_writes*, *invalid_io*
	Requests that failed. nbdkit itself turns away those outside the device.

*notify_free*
	Blocks dropped by trims, zeroes and freed swap slots.

## bd_stat

*bd_count*, *bd_reads*, *bd_writes*
	Blocks in the backing store, read from it, and written to it.

## Memory

*mem_resident*
	Bytes of RAM that the whole server takes. This is the true cost.

*disksize*, *mem_metadata*, *mem_freeable*
	Bytes of the device, of the index, and that compaction would free.

*hot_blocks*, *hot_bytes*, *cold_blocks*, *cold_bytes*
	Each tier's blocks in RAM, and their compressed size.

*cold_groups*, *cold_holes*, *cold_decodes*
	Groups in RAM, dead blocks in them, and groups opened for clients.

*deep_blocks*, *deep_bytes*, *deep_groups*
	The part of the cold figures that the deep pass has packed. The tables of
	*stats* and *top* show it as a tier of its own.

*dedup_blocks*, *dedup_saved_bytes*
	Blocks that share another's storage, and their size before compression.

*lost_blocks*
	Blocks that were unreadable at a save or a takeover, and give EIO until overwritten.

*backing*, *backing_state*
	The backing store, and none, ok, slow, full, limited or failing.

*backing_size*, *backing_used*, *backing_written*, *backing_errors*
	Its capacity, use and traffic in bytes; failed transfers and bad checksums.

## Service

*name*, *version*, *pid*, *algorithm*, *cold_algorithm*, *deep_algorithm*
	Of the server. A codec's level is left out if it is the usual one.

*algorithm_level*, *cold_algorithm_level*, *deep_algorithm_level*
	The levels in effect. Not among the metrics.

*uri*
	Where NBD clients connect. With TLS, they put nbds for nbd.

*standby*, *standby_pid*
	off, ready or missing; and the standby's process id, or 0.

*supervisor_pid*
	The process id of the supervisor, or 0 if the server runs without one.

*takeovers*, *last_takeover*
	Times that a new server took over, reloads included, and the last one's cause.

*own_cgroup*
	1 once the kernel uses the device, if a logout cannot reach the server.

*saved_to*, *last_save_time*
	The state file or the mirrored directory, and when it was last up to date, in
	seconds since 1970, or 0.

*last_save_failed*, *last_save_error*
	1 if the last try to bring it up to date failed, and why.

*block_device*
	The /dev/nbdN or /dev/ublkbN that is proved to be this device, or empty.

*clients*, *clients_refused*, *listens_to_network*
	NBD connections, those turned away, and 1 if the port is not only loopback.

*reads*, *writes*, *read_bytes*, *write_bytes*
	Requests, and their data.

*write_stall_ns*, *last_refusal_time*
	The time that writes have waited for room; and when one last found none, in
	seconds since 1970, or 0.

*read_p50_ns*, *read_p99_ns*, *write_p50_ns*, *write_p99_ns*
	Time inside the plugin, from one request in seven.

## Swap

*swap*, *swap_missing*
	off, protected or unprotected; and what does not hold, with its cause.

*swap_protected*
	1 if both *swap_memory_locked* and *swap_realtime* are.

*swap_io_flusher*, *swap_oom_immune*, *swap_no_core_dump*
	1 for each further protection that holds.

*swap_slot_hook*, *freed_slots*
	1 if freed slots are dropped at once; and in words, how and why.

*swap_rescues*
	Times that requests stood still for want of memory, and the server gave up a
	piece of its ballast.

*oom_kills*
	Times that the server called the OOM killer. The kernel's own kills are not
	among them.

*reclaim*, *reclaimed_bytes*
	off, starting, on, or "paused: " or "unavailable: " and the cause; and the idle
	memory that it has moved into swap.

# METRICS

*stats --prometheus* answers within 3 s. Its exit status is 1 only if a device is
named and does not answer, or if the user may not ask a server.
zsram-metrics.timer writes it to a file for node_exporter.

A counter's metric is named zsram\_KEY. It ends in \_bytes for a size, \_seconds for
a time, and \_total for a count that only grows. In a label, a byte that is not UTF-8
becomes U+FFFD and two hexadecimal digits. There are also:

*zsram_up*, *zsram_devices*
	1 for a device that answers. 0 for one that is dead or silent, until *down*
	cleans up after it, and for an enabled unit that is not running. And the number
	of all those.

*zsram_info*
	1, with the version, the codecs and the states as labels.

*zsram_read_latency_seconds*, *zsram_write_latency_seconds*
	Histograms of the time inside the plugin, from one request in seven.

*zsram_cgroup_resident_bytes*, *zsram_cgroup_swapped_bytes*, *zsram_cgroup_saved_bytes*, *zsram_cgroup_faults_total*
	As *cgroups* shows them, for each group that has used swap, unless a device is
	named.

# CONTROL PROTOCOL

```
echo mm_stat | socat - UNIX:/run/zsram/zsram0.ctl
```

A request is a line of words, in which \\xNN stands for a byte. The reply is
lines of data, or "ok", or "error: " and the cause. A *save* or *stop* that has
lost blocks replies "warning: " and their number instead of "ok". Requests are the commands
under *CHANGING*, with an absolute path for *save*; *mm_stat*, *io_stat*,
*bd_stat*, *classes* and *check*; and these:

*stats*
	A line of "KEY VALUE" for each counter, and two latency histograms with their sums.

*forecast*
	A line for each codec: its name, ns a block, and pages at chain sizes 4 to 16.

*stop* [*discard*]
	Save the state file and quit. Refused while a client is connected.

*supervise* *swap*|*mount*, *attached* _DISK_
	For *up*: what the device is for, and its disk, such as nbd0. The process that
	sends the first runs the timed saves while it lives, and is sent URG when a live
	setting changes, and after a takeover.

*reclaimed* _BYTES_ _STATE_
	For zsram-reclaim: add to *reclaimed_bytes*, and set *reclaim*.

*detaching*, *descriptors*
	For a device with a standby: do not connect the kernel's disk again; and send,
	by SCM_RIGHTS, the socket that holds what stays open between two servers.

*room*
	For *up*: the bytes that the device is sure to accept. From then on, a 64th of
	*mem-limit* is kept for a file system's metadata.

*update* *asked*|*timed* [_ERROR_]
	For *save* with no _FILE_. _ERROR_ says why the file system could not be synced,
	and puts the save on record as failed.

*covered*, *mirrored* [_ERROR_]
	For *save* on a mirror: a path to the covered directory, and the outcome.

*framed*
	From here on, end each reply with the line ".", send "progress DONE TOTAL"
	during long work, and stop that work if the connection closes.

*help*
	List the requests.

# ENVIRONMENT

*ZSRAM_RUNTIME_DIR*
	Where servers put their sockets, and zsramctl looks for them. By default
	_/run/zsram_ for root, and _$XDG_RUNTIME_DIR/zsram_ or _/tmp/zsram-UID_ for
	others.

*NO_COLOR*
	Keeps *top* from using colour.

# SEE ALSO

*nbdkit-zsram-plugin*(1), *zsram.conf*(5), *zramctl*(8)
