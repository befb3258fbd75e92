// SPDX-License-Identifier: MIT
/*
 * The page source's system calls, each between the guard's enter() and leave().
 */
#include <errno.h>
#include <sys/mman.h>

#include "source.h"

int pages_enter_kernel(const struct page_source *source, size_t growth)
{
	return source->guard.enter ? source->guard.enter(growth) : 0;
}

void pages_leave_kernel(const struct page_source *source)
{
	if (source->guard.leave)
		source->guard.leave();
}

void *pages_map(struct page_source *source, size_t bytes)
{
	void *start;

	pages_enter_kernel(source, 0);
	start = mmap(NULL, bytes, PROT_READ | PROT_WRITE,
		     MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
	/* Fails only on kernels that have no huge pages to avoid. */
	if (start != MAP_FAILED)
		madvise(start, bytes, MADV_NOHUGEPAGE);
	pages_leave_kernel(source);
	return start == MAP_FAILED ? NULL : start;
}

void pages_unmap(struct page_source *source, void *start, size_t bytes)
{
	if (!start || !bytes)
		return;
	pages_enter_kernel(source, 0);
	munmap(start, bytes);
	pages_leave_kernel(source);
}

static bool is_shared(const struct page_source *source, const char *start)
{
	return source->shared && start >= source->shared &&
	       start < source->premapped_end;
}

int pages_populate(struct page_source *source, void *start, size_t bytes)
{
	/*
	 * A read of shared memory allocates the page and maps it writable too,
	 * and spares the kernel the bookkeeping of a write fault.
	 */
	int advice = is_shared(source, start) ? MADV_POPULATE_READ :
						MADV_POPULATE_WRITE;
	int err = pages_enter_kernel(source, bytes);

	if (err)
		return err;
	if (madvise(start, bytes, advice) < 0)
		err = errno == EINVAL ? -EINVAL : -ENOMEM;
	if (err == -EINVAL) { /* before Linux 5.14 */
		for (size_t at = 0; at < bytes; at += PAGE_BYTES)
			__atomic_fetch_or((volatile char *)start + at, 0,
					  __ATOMIC_RELAXED);
		err = 0;
	}
	pages_leave_kernel(source);
	return err;
}

void *pages_map_resident(struct page_source *source, size_t bytes)
{
	void *start = pages_map(source, bytes);

	if (start && pages_populate(source, start, bytes) < 0) {
		pages_unmap(source, start, bytes);
		return NULL;
	}
	return start;
}

/*
 * The kernel refuses to remove pages under mlock, which mlockall() puts on the
 * shared memory too. That memory has a lock of its own, so drop the other one.
 */
static void discard_shared(struct page_source *source, void *start,
			   size_t bytes)
{
	if (madvise(start, bytes, MADV_REMOVE) == 0 || errno != EINVAL)
		return;
	munlock(source->shared, source->premapped_end - source->shared);
	madvise(start, bytes, MADV_REMOVE);
}

void pages_discard(struct page_source *source, void *start, size_t bytes)
{
	pages_enter_kernel(source, 0);
	if (source->shared)
		discard_shared(source, start, bytes);
	/* Before Linux 5.18, locked pages cannot be returned. */
	else if (madvise(start, bytes, MADV_DONTNEED_LOCKED) < 0)
		madvise(start, bytes, MADV_DONTNEED);
	pages_leave_kernel(source);
}
