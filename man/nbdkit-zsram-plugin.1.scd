nbdkit-zsram-plugin(1)

# NAME

nbdkit-zsram-plugin - compressed RAM device, for swap or a RAM disk

# SYNOPSIS

*nbdkit zsram* [[*size=*]_SIZE_] [_SETTING_*=*_VALUE_]...

# DESCRIPTION

zsram keeps blocks of 4 KiB compressed in RAM. Writes use a quick codec. Blocks
that stay idle are compressed again, in groups and with a dense one, and may
move on to a backing store. Only what is written takes memory.

Requests may have any offset and length. Trims and zeroes both drop their
blocks, which then read as zeroes. Flush, FUA, fast zero, extents and several
connections are supported.

The export named *zsram:snapshot* is read-only, and shows the device as it was when
the client connected. Every other name is the device itself. There is one snapshot
at a time, none during a save, and none of swap. It keeps what is overwritten
meanwhile. If a write needs that memory, the snapshot's reads fail with ENOMEM.

*zsramctl*(8) watches and tunes a running device. Its command *up* starts one
and attaches it in one step.

# SETTINGS

*zsram.conf*(5) describes each. The command line wins over the file.

Memory: *size*, *mem-limit*, *algorithm*, *chain-size*.

Idle data: *cold-after*, *cold-algorithm*, *cold-group*, *deep-after*,
*deep-algorithm*, *dedup*.

Past RAM: *backing*, *encrypt*, *writeback-after*, *writeback-limit*, *state*,
*save-every*.

Swap: *swap*, *max-stall*, *reclaim*, *oom-after*.

The server: *allow*, *name*, *control*, *config*.

For *zsramctl up*: *transport*, *standby*, *mount*, *fs-type*, *mount-options*,
*mirror*, *mirror-except*, *swap-priority*.

# EXAMPLES

Swap, as root:

```
modprobe nbd
nbdkit zsram
nbd-client localhost /dev/nbd0
mkswap /dev/nbd0 && swapon /dev/nbd0
```

A device for other machines, with TLS:

```
nbdkit --tls=require --tls-psk=keys.psk zsram 8G allow=any
```

# ERRORS

*ENOSPC*
	A write found *mem-limit* reached, or the machine or its cgroup out of
	memory, and nothing more could be compacted, compressed or written back. Each
	block is wholly old or wholly new. Reads go on, and a trim or a higher limit
	ends it. While room can still be made, the write waits instead; for a stalled
	backing store, up to a minute.

*EIO*
	A block in the backing store cannot be read, or is not as it was written. Or it was
	so at the save that the device was restored from, and has not been
	overwritten since.

# SIGNALS

TERM, INT, QUIT and HUP stop the server once its clients have gone, and save the
state file. If that save fails, the exit status is 1. The socket of *-U* is
removed.

While the kernel swaps to the device, or has it mounted, they are logged and held
back until swapoff or the unmount, and TSTP is ignored. KILL loses all that is
swapped out, or not yet saved.

With *-f*, nbdkit 1.32.5 gets TERM when its parent exits.

# LIMITS

Past any of these, the refusal names the limit.

|[ *What*
:[ *Limit*
|  Device size
:  16 TiB
|  NBD connections
:  1024, within the limit on open files
|  Read or write request
:  64 MiB, which is nbdkit's
|  Control line
:  8192 bytes
|  Control connections
:  32; the one quiet longest makes way
|  Control socket's path
:  107 bytes
|  Config file
:  1 MiB
|  State file
:  what *size* and *mem-limit* hold, in frames of 1 MiB
|  System page size
:  4, 16 or 64 KiB

# SEE ALSO

*nbdkit*(1), *nbd-client*(8), *zsram.conf*(5), *zsramctl*(8)
