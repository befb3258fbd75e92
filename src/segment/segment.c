// SPDX-License-Identifier: MIT
/*
 * System V memory is used because SHM_LOCK is the only lock that outlives its
 * process on every supported kernel.
 *
 * An id has two parts, and the kernel keeps both, where no stray write reaches:
 * the segment's key, and the remainder of its size over SEGMENT_ALIGNMENT. So a
 * stale id is not taken for another program's segment that has the same key.
 */
#include "zsram/segment.h"

#include <inttypes.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/shm.h>

#define KEY_BITS 31
#define MODE 0600
#define LABEL_MAGIC 0x7a7372616d736567

/*
 * Ranges that the kernel leaves empty when it lays out a new process, so that a
 * successor finds them free too. The second is for address spaces of 39 bits.
 */
static const uint64_t addresses[] = { 32 * TIB, 64 * GIB };

static key_t key_of(uint64_t id)
{
	return (key_t)(id % ((uint64_t)1 << KEY_BITS));
}

static size_t size_remainder_of(uint64_t id)
{
	return (id >> KEY_BITS) % SEGMENT_ALIGNMENT;
}

static uint64_t label_check(uint64_t id, const struct segment_label *label)
{
	return (label->address ^ id) * LABEL_MAGIC + label->layout;
}

int segment_new_id(uint64_t *id, struct error *error)
{
	do {
		if (getrandom(id, sizeof(*id), 0) < 0)
			return fail(error, errno, "no random numbers: %m");
		*id %= SEGMENT_ALIGNMENT << KEY_BITS;
	} while (key_of(*id) == IPC_PRIVATE || shmget(key_of(*id), 0, 0) >= 0);
	return 0;
}

/* Returns the kernel's number for the segment, or -errno. */
static int find(uint64_t id, struct shmid_ds *facts, struct error *error)
{
	int shmid = key_of(id) == IPC_PRIVATE ? -1 : shmget(key_of(id), 0, 0);

	if (shmid >= 0 && shmctl(shmid, IPC_STAT, facts) < 0) {
		if (errno == EACCES)
			return fail(error, EACCES,
				    "the shared memory is another user's");
		shmid = -1;
	}
	if (shmid < 0 ||
	    facts->shm_segsz % SEGMENT_ALIGNMENT != size_remainder_of(id))
		return fail(error, ENOENT, "the shared memory is gone");
	return shmid;
}

/* As find(), for a segment that is ours alone and has a sound label. */
static int read_label(uint64_t id, struct shmid_ds *facts,
		      struct segment_label *label, struct error *error)
{
	int shmid = find(id, facts, error);
	const struct segment_label *mapped;

	if (shmid < 0)
		return shmid;
	if (facts->shm_perm.cuid != geteuid() ||
	    facts->shm_perm.uid != geteuid() ||
	    (facts->shm_perm.mode & 0777) != MODE)
		return fail(error, EACCES,
			    "the shared memory is open to another user");
	mapped = shmat(shmid, NULL, SHM_RDONLY);
	if (mapped == MAP_FAILED)
		return fail(error, errno, "cannot read the shared memory: %m");
	*label = *mapped;
	shmdt(mapped);
	if (!label->address || label->check != label_check(id, label))
		return fail(error, EBADMSG,
			    "the shared memory's label is damaged");
	return shmid;
}

int segment_inspect(uint64_t id, struct segment_status *status,
		    struct error *error)
{
	struct segment_label label = { 0 };
	struct shmid_ds facts;
	int shmid = read_label(id, &facts, &label, error);

	if (shmid < 0)
		return shmid;
	*status = (struct segment_status){
		.layout = label.layout,
		.attached = facts.shm_nattch,
		.is_locked = facts.shm_perm.mode & SHM_LOCKED,
	};
	return 0;
}

int segment_remove(uint64_t id, struct error *error)
{
	struct shmid_ds facts;
	int shmid = find(id, &facts, error);

	if (shmid < 0)
		return shmid == -ENOENT ? 0 : shmid;
	if (shmctl(shmid, IPC_RMID, NULL) < 0 && errno != EINVAL &&
	    errno != EIDRM)
		return fail(error, errno,
			    "cannot remove the shared memory: %m");
	return 0;
}

static bool attach_at(struct segment *segment, uint64_t address)
{
	/*
	 * A core dump would allocate every untouched page, and a huge page
	 * could not be freed in part. Only the last can fail, on a kernel that
	 * has no huge pages to avoid.
	 */
	static const int advice[] = { MADV_DONTDUMP, MADV_DONTFORK,
				      MADV_NOHUGEPAGE };
	struct shmid_ds facts;
	void *start;

	if (shmctl(segment->shmid, IPC_STAT, &facts) < 0)
		return false;
	start = shmat(segment->shmid, (void *)(uintptr_t)address, 0);
	if (start == MAP_FAILED)
		return false;
	for (size_t i = 0; i < ARRAY_SIZE(advice); i++)
		madvise(start, facts.shm_segsz, advice[i]);
	segment->start = start;
	segment->bytes = ROUND_DOWN(facts.shm_segsz, SEGMENT_ALIGNMENT);
	return true;
}

static int make(uint64_t id, size_t bytes)
{
	return shmget(key_of(id),
		      ROUND_UP(bytes, SEGMENT_ALIGNMENT) +
			      size_remainder_of(id),
		      IPC_CREAT | IPC_EXCL | SHM_NORESERVE | MODE);
}

int segment_create(uint64_t id, uint64_t layout, size_t wanted, size_t needed,
		   struct segment *segment, struct error *error)
{
	if (key_of(id) == IPC_PRIVATE)
		return fail(error, EINVAL,
			    "%" PRIu64 " is not an id for shared memory", id);
	segment->shmid = make(id, wanted);
	if (segment->shmid < 0 && errno != EEXIST)
		segment->shmid = make(id, needed);
	if (segment->shmid < 0 && errno == EEXIST)
		return fail(error, EEXIST, "the shared memory exists already");
	if (segment->shmid < 0)
		return fail(
			error, errno,
			"cannot make %zu MiB of shared memory: %m; see the sysctls kernel.shmmax, kernel.shmall and vm.overcommit_memory",
			(size_t)(needed / MIB));
	segment_lock(segment);

	for (size_t i = 0; i < ARRAY_SIZE(addresses); i++) {
		if (!attach_at(segment, addresses[i]))
			continue;
		segment->start->address = addresses[i];
		segment->start->layout = layout;
		segment->start->check = label_check(id, segment->start);
		return 0;
	}
	shmctl(segment->shmid, IPC_RMID, NULL);
	return fail(error, ENOMEM, "no addresses for the shared memory");
}

int segment_attach(uint64_t id, uint64_t layout, struct segment *segment,
		   struct error *error)
{
	struct segment_label label = { 0 };
	struct shmid_ds facts;

	segment->shmid = read_label(id, &facts, &label, error);
	if (segment->shmid < 0)
		return segment->shmid;
	if (label.layout != layout)
		return fail(error, EPROTO,
			    "the shared memory has layout %" PRIu64
			    ", and this version knows only layout %" PRIu64,
			    label.layout, layout);
	if (!attach_at(segment, label.address))
		return fail(error, errno,
			    "cannot attach the shared memory at %#" PRIx64
			    ": %m",
			    label.address);
	return 0;
}

void segment_detach(struct segment *segment)
{
	shmdt(segment->start);
	segment->start = NULL;
}

int segment_lock(const struct segment *segment)
{
	return shmctl(segment->shmid, SHM_LOCK, NULL) < 0 ? -errno : 0;
}

bool segment_is_shared(const struct segment *segment)
{
	struct shmid_ds facts;

	return shmctl(segment->shmid, IPC_STAT, &facts) < 0 ||
	       facts.shm_nattch > 1;
}
