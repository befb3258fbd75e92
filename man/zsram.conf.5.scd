zsram.conf(5)

# NAME

zsram.conf - settings of a zsram device

# DESCRIPTION

A setting has one name: in this file, on nbdkit's command line, and in *zsramctl
get* and *set*. The setting *config* names the file. The systemd unit
*zsram@*_NAME_ reads _/etc/zsram/NAME.conf_.

```
# Comments start with #, or as in C.
size = "8G";
mem-limit = "25%";
```

The syntax is libconfig's, without groups, lists or includes. Quotes and
semicolons may be left out, case does not matter, and \_ may stand for - in a
name. The file is UTF-8, with any line ends. A relative path starts from the
file's directory.

A _SIZE_ is like 4G, 4GB, 4GiB, 1.5G, or 25% of RAM. Units are powers of 1024, and
a bare number counts bytes. min(50%, 4G) is the least of several sizes, and max()
the greatest; they may be nested. A _TIME_ is like 90, 90s, 5m, 1h30m, 1d, 1w, or
*never*. For *on* and *off*, true, false, yes and no will do.

A setting that would do nothing, such as *writeback-after* with no *backing*, is
accepted with a warning. So is a size below 1 MiB that has no unit.

*zsramctl verify* checks a file. *zsramctl import* writes such a file from the
settings of zram's tools.

# SETTINGS

Those marked "live" can be changed with *zsramctl set*.

*size* = _SIZE_ (50%; 800% for *zsramctl up --swap* and the unit's swap)
	The device's size, rounded up to 4 KiB; at most 16 TiB. If it is not given, a
	state file's size is used. Swap below 400% of the RAM, or of *mem-limit*, is
	full before zsram holds more than zram could. Unused swap costs under 1 MiB of
	RAM for each GiB.

*mem-limit* = _SIZE_ (0, for none; live)
	A cap on the pool. The index, about 0.7% of the data, is outside it. Writes
	stop up to 256 KiB short of it, so that the cold pass has room to work. Under
	a limit below 2 MiB that room may be too small. If the limit is lowered below
	what is in use, writes fail until the pool has shrunk.

*algorithm* = *lz4*|*lz4hc*|*zstd*[:_LEVEL_] (lz4; live)
	The codec for incoming blocks. Levels are 1 to 1000 for lz4, where higher is
	quicker, 1 to 12 for lz4hc, and 1 to 22 or -1 to -100 for zstd. Each block
	remembers its codec.

*chain-size* = 4..16 (8)
	The most pages in a zspage. Longer chains pack closer, but leave more
	part-filled pages. *zsramctl advise* compares them.

*cold-after* = _TIME_ (60s; live)
	Idle time before a block is recompressed. Unless it is *never*, the pass
	starts sooner when *mem-limit* is near, or when the machine is short of memory
	and the pool has over a quarter of it. Swap with no *backing* may have half,
	and its writes then wait for the pass. While swap's pool is under a fifth of the
	RAM, blocks of this age go into small groups, which are quicker to read, and
	into full ones at ten times the age.

*cold-algorithm* = as *algorithm* (zstd:8; live)
	The codec for idle blocks.

*cold-group* = 4K..64K (64K; live)
	The most idle data compressed together. Less is quicker to read at random,
	and less dense.

*deep-after* = _TIME_ (1h; live)
	Idle time before cold data is packed as tightly as can be, or *never*. That
	uses only CPU time that nothing else wants, about a minute for each GiB,
	once. A read of such data takes about 1 ms, and up to 5. Unless it is *never*,
	swap also uses *deep-algorithm* in a shortage: *word* at level 0 from the
	start, and any codec at level 1 for as long as *max-stall* allows.

*deep-algorithm* = *word*|*lzma*[:_LEVEL_], or as *algorithm* (word:3; live)
	The codec for that. *word* is made for memory pages, and has levels from 0 to
	3. Level 0 is about as dense as *cold-algorithm*, and quicker to pack. On
	x86-64 without AVX2, the others take about three times as long as with it.
	*lzma* has xz's levels, 1 to 9. It is less dense and slower to pack, but quicker
	to read. A group stays as it is unless this codec is a stronger one than it has,
	gains 3%, and brings it down to 24 KiB.

*dedup* = *on*|*off* (on)
	Identical idle blocks share storage.

*backing* = _FILE_|_DEVICE_|_URI_ (none)
	Where blocks go that are old or do not fit. A file that is missing or empty
	is made with mode 0600 and grows as needed; any other store keeps its size.
	A store is refused if it is in use, or if its first MiB holds anything but
	zeroes or zsram's header. No file is made in _/dev_, and swap refuses a file
	in RAM, as on tmpfs.

*encrypt* = *on*|*off* (on)
	Encrypt and authenticate all that goes to *backing*, with a random key that is
	only ever in locked RAM. Nothing there can be read once the device has ended,
	however it ends. With *off*, a clean stop zeroes or cuts off all that was used,
	but after a crash the data stays readable. *State files are not encrypted.*

*writeback-after* = _TIME_ (never; live)
	Idle time before a block goes to *backing*. Blocks also go when *mem-limit*
	is near, or when the machine is short of memory and the pool has over a
	quarter of it. As swap, writes wait for that once the pool has half.

*writeback-limit* = _SIZE_ (0, for none; live)
	The most bytes written back in each 24 hours from the start. A restore is
	not counted.

*state* = _FILE_ (none)
	Restored at the start, and saved at a clean stop, not encrypted. A missing file means an
	empty device. A damaged, foreign, newer or too large one stops the start and
	is left as it is. Under the settings that it was saved with, a file is never
	too large, and what was written back goes to *backing* again. A device that
	holds swap is not saved, and one that has not changed is not saved again.

*save-every* = _TIME_ (never; live)
	How often the state file or the mirror is brought up to date, if anything has
	changed. A file system on the device is synced first. While the backing store
	cannot give blocks back, a state file that has them is not replaced.

*swap* = *on*|*off*|*auto* (auto)
	Swap protection: locked memory, real-time priority and a BPF program that
	gives back the RAM of freed swap.
	*auto* starts it when a swap header is written, other than to a file on a
	mounted disk, or when swap is found on the
	device, and warns if a right is missing. *on* starts with it, or not at all.
	Before Linux 6.3, swapon then makes it set vm.watermark_boost_factor to 0.

*max-stall* = _TIME_ (0s; live)
	How long packing may hold up the machine when memory has run out, before a
	program is killed instead. Quick packing, which keeps up with a growing
	program, does not count. With *never*, swap is packed as tightly as can be
	first: a program grows further, but the machine can crawl for minutes.

*reclaim* = *on*|*off* (off; live)
	Move programs' idle memory into swap before there is a shortage, within a
	budget of 0.2% of each service's time. It honours MemoryLow=, MemoryMin= and
	MemorySwapMax=, and pauses on battery. It is for swap from *zsramctl up --swap*
	or the unit, and needs Linux 5.19 and the memory controller of cgroup v2.

*oom-after* = _TIME_ (5s)
	When swap has refused most writes, or stood still, for this long, and the
	machine has no memory left, zsram calls the kernel's OOM killer. With *never*
	the machine can freeze for minutes, or for good. A stalled *backing* counts
	as standing still.

*allow* = *owner*|*any* (owner)
	*owner* admits root and the server's user on this machine, over a Unix socket
	or TCP. With *any*, whoever reaches the port can read and change the data, so
	use *nbdkit-tls*(1). The control socket admits only owners in either case.

*name* = _NAME_ (the first free zsram0, zsram1, ...)
	Up to 48 bytes, with no slash, control character or leading dot.

*control* = _PATH_ (/run/zsram/NAME.ctl)
	The control socket. For users other than root it is below $XDG_RUNTIME_DIR.

*config* = _FILE_ (none)
	This file. Only on the command line.

*transport* = *nbd*|*ublk*|*auto* (nbd)
	How the device is attached to this kernel: as /dev/nbdN, or as /dev/ublkbN,
	whose page faults cost less. ublk needs the ublk_drv module and io_uring, and
	the server then makes the disk as it starts. For *zsramctl up*, *auto* takes
	ublk on Linux 6.12 to 7.3 if it is there, and says which it took. It takes
	NBD after all if the ublk disk cannot be made.

*standby* = *on*|*off* (on)
	Keep a second server ready to take over, for swap or a RAM disk that *zsramctl
	up* or the unit sets up. It takes up to 3 MiB. The data then outlives a crash,
	and *zsramctl reload* works; see *TAKEOVER* in *zsramctl*(8). In a container
	with its own process ids the default is *off*, since a disk that waits for a
	server would keep the container from ending.

*mount* = _DIRECTORY_ (none)
	Makes the systemd unit mount the device there, instead of swapping to it.

*fs-type* = _TYPE_ (ext4)
	The file system that *zsramctl up* makes. Only ext4 and xfs are kept from
	overfilling the device. mkfs.xfs needs a *size* of 300M or more.

*mount-options* = _OPTIONS_ (none)
	As for *mount -o*. They are added to discard, on ext4 to noinit_itable and
	no_prefetch_block_bitmaps, and on XFS to an allocsize of one page.

*mirror* = *on*|*off* (off)
	The disk starts with the files of the directory that it covers. Changes are
	written back there at *zsramctl down*, at *zsramctl save* and every
	*save-every*. Mounts below the directory stay visible, and are not mirrored.
	The disk inherits the directory's nodev, nosuid and noexec, and *chattr*(1)
	flags a, i and d. It rules out *state*.

*mirror-except* = _DIRECTORY_[,_DIRECTORY_]... (none)
	Directories below *mount* that stay on the covered file system, and take no
	RAM. Each is absolute or relative to *mount*, has no symbolic link below
	*mount*, and is made if it is missing.

*swap-priority* = 0..32767 (100)
	The priority that *zsramctl up* gives to swapon.

# EXAMPLE

A RAM disk that outlives a reboot, in _/etc/zsram/builds.conf_:

```
size = "16G";
mount = "/srv/builds";
state = "/var/lib/builds.zsram";
```

Then run *systemctl daemon-reload* and *systemctl enable --now zsram@builds*.
_/etc/zsram/log.conf_ is a ready one, for /var/log.

# SEE ALSO

*nbdkit-zsram-plugin*(1), *zsramctl*(8)
