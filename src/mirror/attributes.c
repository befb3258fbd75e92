// SPDX-License-Identifier: MIT
/* A file's owner, extended attributes, mode, time and flags. */
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/xattr.h>

#include "files.h"
#include "zsram/text.h"

struct fd_path fd_path(int fd)
{
	struct fd_path path;

	snprintf(path.text, sizeof(path.text), "/proc/self/fd/%d", fd);
	return path;
}

/*
 * `result` is that of a call that sets an attribute. Returns 0 if it succeeded,
 * or if the file system refuses such attributes. ext4 refuses a large extended
 * attribute with ENOSPC.
 */
static int check(struct attribute_copy *copy, const char *attribute, int result)
{
	static const int refusals[] = { EPERM,	EACCES,	  EOPNOTSUPP, ENOSYS,
					ENOTTY, EINVAL,	  ERANGE,     E2BIG,
					ENOSPC, EOVERFLOW };

	for (size_t i = 0; result < 0 && i < ARRAY_SIZE(refusals); i++) {
		if (result != -refusals[i])
			continue;
		if (!copy->unkept_err || result == -ENOSPC) {
			snprintf(copy->unkept, sizeof(copy->unkept), "%s",
				 attribute);
			copy->unkept_err = result;
		}
		return 0;
	}
	return MIN(result, 0);
}

/* The others belong to one kind of file system, or are aliases of ACLs. */
static bool is_portable(const char *name)
{
	if (has_prefix(name, "trusted."))
		return !has_prefix(name, "trusted.SGI_ACL_") &&
		       !has_prefix(name, "trusted.overlay.");
	return has_prefix(name, "user.") || has_prefix(name, "security.") ||
	       has_prefix(name, "system.posix_acl_");
}

struct xattr_list {
	int size;
	char names[XATTR_LIST_MAX];
};

#define for_each_xattr(name, list)                                             \
	for (const char *name = (list)->names;                                 \
	     name < (list)->names + (list)->size; name += strlen(name) + 1)

static int list_xattrs(int fd, struct xattr_list *list)
{
	list->size = or_errno(
		listxattr(fd_path(fd).text, list->names, sizeof(list->names)));
	return list->size == -EOPNOTSUPP ? 0 : MIN(list->size, 0);
}

static bool has_xattr(const struct xattr_list *list, const char *wanted)
{
	for_each_xattr(name, list)
		if (!strcmp(name, wanted))
			return true;
	return false;
}

static int copy_xattr(struct attribute_copy *copy, const char *name)
{
	static char wanted[XATTR_SIZE_MAX], found[XATTR_SIZE_MAX];
	struct fd_path to = fd_path(copy->to);
	int size = or_errno(getxattr(fd_path(copy->from).text, name, wanted,
				     sizeof(wanted)));

	if (size < 0)
		return size;
	if (getxattr(to.text, name, found, sizeof(found)) == size &&
	    !memcmp(wanted, found, size))
		return 0;
	return check(copy, name,
		     or_errno(setxattr(to.text, name, wanted, size, 0)));
}

static int copy_xattrs(struct attribute_copy *copy)
{
	static struct xattr_list wanted, found;
	int err = list_xattrs(copy->from, &wanted);

	if (!err)
		err = list_xattrs(copy->to, &found);
	if (err)
		return err;
	for_each_xattr(name, &found)
		if (!err && is_portable(name) && !has_xattr(&wanted, name))
			err = check(copy, name,
				    or_errno(removexattr(fd_path(copy->to).text,
							 name)));
	for_each_xattr(name, &wanted)
		if (!err && is_portable(name))
			err = copy_xattr(copy, name);
	return err;
}

/* In this order: chown() drops capabilities, and an ACL changes the mode. */
static int copy_access(struct attribute_copy *copy)
{
	const struct status *wanted = copy->wanted;
	mode_t mode = wanted->mode & ALLPERMS;
	struct stat found;
	int err = or_errno(fstat(copy->to, &found));

	if (!err &&
	    (found.st_uid != wanted->uid || found.st_gid != wanted->gid))
		err = check(copy, "owner",
			    or_errno(fchownat(copy->to, "", wanted->uid,
					      wanted->gid, AT_EMPTY_PATH)));
	if (!err)
		err = copy_xattrs(copy);
	if (!err)
		err = or_errno(fstat(copy->to, &found));
	if (err || S_ISLNK(wanted->mode))
		return err;

	/* A program must not run as an owner that it never had. */
	if (found.st_uid != wanted->uid || found.st_gid != wanted->gid)
		mode &= ~(S_ISUID | S_ISGID);
	if ((found.st_mode & ALLPERMS) == mode)
		return 0;
	return check(copy, "mode",
		     or_errno(chmod(fd_path(copy->to).text, mode)));
}

static int copy_time(struct attribute_copy *copy)
{
	const struct timespec times[] = { { 0, UTIME_OMIT },
					  copy->wanted->mtime };
	struct stat found;
	int err = or_errno(fstat(copy->to, &found));

	if (err || times_equal(found.st_mtim, times[1]))
		return err;
	return check(copy, "time",
		     or_errno(utimensat(AT_FDCWD, fd_path(copy->to).text, times,
					0)));
}

int change_flags(int fd, unsigned int mask, unsigned int flags)
{
	unsigned int now = 0;
	int err = or_errno(ioctl(fd, FS_IOC_GETFLAGS, &now));

	if (err || (now & mask) == (flags & mask))
		return err;
	now = (now & ~mask) | (flags & mask);
	return or_errno(ioctl(fd, FS_IOC_SETFLAGS, &now));
}

int copy_attributes(struct attribute_copy *copy)
{
	int err = 0;

	if (copy->which & ATTRIBUTE_ACCESS)
		err = copy_access(copy);
	if (!err && copy->which & ATTRIBUTE_TIME)
		err = copy_time(copy);
	if (!err && copy->which & ATTRIBUTE_FLAGS)
		err = check(copy, "chattr flags",
			    change_flags(copy->to, MIRRORED_FLAGS,
					 copy->wanted->flags));
	return err;
}
