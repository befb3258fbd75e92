// SPDX-License-Identifier: MIT
/*
 * The kernel judges each zone of memory alone. Ordinary tasks stop at its "min"
 * watermark and real-time ones at three quarters of it, or half from Linux 6.3,
 * and lowmem_reserve keeps a further share of each low zone. A swap server that
 * goes below its watermark enters reclaim, and waits for ever for its own
 * writes.
 *
 * Many ARM boards set a part of a zone aside as CMA. CMA can hold the
 * pool's pages, but not the page tables and socket buffers that the server also
 * needs.
 */
#include "zones.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysinfo.h>
#include <unistd.h>

#include "zsram/file.h"
#include "zsram/lock.h"
#include "zsram/log.h"
#include "zsram/process.h"
#include "zsram/text.h"

/* From this kernel on, watermark boosting does not apply to real-time tasks. */
#define BOOST_SPARES_REALTIME 603

/*
 * Reading /proc/zoneinfo costs as much as storing several pages. It is skipped
 * with many times the watermarks free, or with any margin over fresh ones. It
 * is skipped too if a fresh reading found no room, and too little was freed
 * since.
 */
#define SAFE_FACTOR 4
#define FRESH_NS (20 * NS_PER_MS)

/* With this many times free, the kernel's reclaim is keeping up. */
#define NEAR_FACTOR 2

struct zone {
	uint64_t free, boost, min, managed, protection, cma, free_cma;
};

struct reading {
	unsigned int sixteenths;
	struct zone zone;
	uint64_t room, watermarks, cma;
};

static struct {
	pthread_mutex_t lock; /* the file has one position */
	int fd;
	bool boost_binds;
	_Atomic uint64_t watermarks; /* their sum in bytes, when last read */
	_Atomic uint64_t cma, read_at;
} zones;

/* The calling thread's last reading. */
static __thread struct {
	unsigned int sixteenths;
	uint64_t read_at, room, free;
} last __attribute__((tls_model("initial-exec")));

static void end_zone(struct reading *reading)
{
	const struct zone *zone = &reading->zone;
	uint64_t min =
		zones.boost_binds ? zone->min : minus(zone->min, zone->boost);
	uint64_t free = minus(zone->free, zone->protection);
	uint64_t just_above_realtime = min * (zones.boost_binds ? 13 : 9) / 16;

	reading->room += MIN(minus(free, min * reading->sixteenths / 16),
			     minus(free, zone->free_cma + just_above_realtime));
	reading->cma += zone->cma;
	reading->watermarks += MIN(min + zone->protection, zone->managed);
	reading->zone = (struct zone){ 0 };
}

static bool read_field(const char *line, const char *key, uint64_t *value)
{
	if (!has_prefix(line, key))
		return false;
	*value = strtoull(line + strlen(key), NULL, 10);
	return true;
}

static void read_line(const char *line, void *arg)
{
	struct reading *reading = arg;
	struct zone *zone = &reading->zone;

	if (has_prefix(line, "Node "))
		end_zone(reading);
	line += strspn(line, " ");
	read_field(line, "pages free ", &zone->free);
	read_field(line, "boost ", &zone->boost);
	read_field(line, "min ", &zone->min);
	read_field(line, "managed ", &zone->managed);
	read_field(line, "cma ", &zone->cma);
	read_field(line, "nr_free_cma ", &zone->free_cma);
	if (read_field(line, "protection: (", &zone->protection))
		read_field(strrchr(line, ' '), " ", &zone->protection);
}

static uint64_t read_zones(unsigned int sixteenths)
{
	struct reading reading = { .sixteenths = sixteenths };

	lock(&zones.lock);
	each_line_of(zones.fd, read_line, &reading);
	unlock(&zones.lock);
	end_zone(&reading);
	zones.read_at = monotonic_ns();
	zones.cma = reading.cma * system_page_bytes();
	zones.watermarks = reading.watermarks * system_page_bytes();
	return reading.watermarks ? reading.room * system_page_bytes() :
				    UINT64_MAX;
}

void zones_open(void)
{
	lock_init(&zones.lock);
	zones.fd = open("/proc/zoneinfo", O_RDONLY | O_CLOEXEC);
	zones.boost_binds = kernel_version() < BOOST_SPARES_REALTIME;

	/*
	 * Read once now, so that the kernel allocates its seq_file buffer
	 * early.
	 */
	read_zones(0);
}

/*
 * To make room for huge pages, the kernel boosts the watermarks by 2 MiB until
 * kswapd has finished. If that blocks the server, kswapd waits for swap and
 * never finishes.
 */
void zones_forbid_boost(void)
{
	static const char path[] = "/proc/sys/vm/watermark_boost_factor";
	char factor[16];

	if (!zones.boost_binds || read_text(factor, sizeof(factor), path) ||
	    !strcmp(factor, "0"))
		return;
	if (write_text("0", path))
		log_warning(
			"before Linux 6.3 swap can hang unless you run: sysctl vm.watermark_boost_factor=0");
	else
		log_notice(
			"set vm.watermark_boost_factor from %s to 0: before Linux 6.3 it can hang swap",
			factor);
}

uint64_t zones_watermarks(void)
{
	return zones.watermarks;
}

/* Free memory outside CMA, at the least. This is cheap, and never blocks. */
static uint64_t free_bytes(void)
{
	struct sysinfo info = { 0 };

	sysinfo(&info);
	return minus((uint64_t)info.freeram * info.mem_unit, zones.cma);
}

bool zones_are_near_watermarks(void)
{
	return free_bytes() < NEAR_FACTOR * zones.watermarks;
}

uint64_t zones_room(unsigned int sixteenths, uint64_t enough)
{
	uint64_t free = free_bytes(), read_at = zones.read_at;
	uint64_t surely = minus(free, SAFE_FACTOR * zones.watermarks + 8 * MIB);
	bool is_fresh = surely < enough && sixteenths <= 16 &&
			monotonic_ns() < read_at + FRESH_NS;

	if (is_fresh)
		surely = minus(free, zones.watermarks);
	if (surely >= enough ||
	    (is_fresh && last.read_at == read_at &&
	     last.sixteenths == sixteenths &&
	     minus(free, last.free) < minus(enough, last.room)))
		return surely;
	last.room = read_zones(sixteenths);
	last.sixteenths = sixteenths;
	last.read_at = zones.read_at;
	last.free = free;
	return last.room;
}
