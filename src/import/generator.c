// SPDX-License-Identifier: MIT
/* Converting zram-generator's settings to zsram's. */
#include <math.h>
#include <string.h>

#include "internal.h"

#define DEFAULT_SIZE "min(ram / 2, 4096)"

static const char *const keys[] = {
	"zram-size",	     "zram-resident-limit",
	"host-memory-limit", "memory-limit",
	"zram-fraction",     "max-zram-size",
	"writeback-device",  "swap-priority",
	"mount-point",	     "compression-algorithm",
	"fs-type",	     "options",
};

struct device {
	struct job *job;
	const char *name;
};

static const struct assignment *key(struct device device, const char *name)
{
	return assignment_find(device.job, device.name, name);
}

static bool is_device(const char *section)
{
	return !strncmp(section, "zram", 4) && section[4] &&
	       !section[4 + strspn(section + 4, "0123456789")];
}

static bool is_none(const struct assignment *at)
{
	return !at || !strcmp(at->value, "none");
}

static int evaluate(struct job *job, const struct assignment *at,
		    struct size *size)
{
	if (!expression_evaluate(at->value, DIALECT_GENERATOR, NULL, size,
				 job->error))
		return 0;
	error_prefix(job->error, "%s = %.200s: ", at->name, at->value);
	return blame(job, at);
}

/* memory-limit is an older name for host-memory-limit. The later line wins. */
static const struct assignment *host_limit(struct device device)
{
	const struct assignment *at = key(device, "host-memory-limit");
	const struct assignment *older = key(device, "memory-limit");

	if (!at || (older && older > at))
		at = older;
	return is_none(at) ? NULL : at;
}

/*
 * zram-fraction or max-zram-size overrides zram-size. max-zram-size has no
 * default.
 */
static int obsolete_size(struct device device, struct size *size,
			 const struct assignment **cause)
{
	const struct assignment *fraction = key(device, "zram-fraction");
	const struct assignment *most = key(device, "max-zram-size");
	struct size share = size_constant(0.5), cap;
	int err = fraction ? evaluate(device.job, fraction, &share) : 0;

	*cause = fraction ? fraction : most;
	if (!err && !is_none(most))
		err = evaluate(device.job, most, &cap);
	if (err)
		return err;
	expression_evaluate("ram", DIALECT_GENERATOR, NULL, size, NULL);
	*size = size_multiply(size, &share);
	if (!is_none(most))
		*size = size_min(size, &cap);
	return 0;
}

/* A size of 0 means that this machine gets no such device. */
static int device_size(struct device device, struct size *size,
		       const struct assignment **cause)
{
	*cause = host_limit(device);
	if (*cause && evaluate(device.job, *cause, size))
		return -EINVAL;
	if (*cause && floor((double)machine_ram() / MIB) > size->here) {
		*size = size_constant(0);
		return 0;
	}
	if (key(device, "zram-fraction") || key(device, "max-zram-size"))
		return obsolete_size(device, size, cause);
	*cause = key(device, "zram-size");
	return *cause ? evaluate(device.job, *cause, size) :
			expression_evaluate(DEFAULT_SIZE, DIALECT_GENERATOR,
					    NULL, size, device.job->error);
}

/*
 * Would this machine get the device? Assume so if its size cannot be computed.
 */
static bool is_made_here(struct device device)
{
	const struct assignment *unused;
	struct size size;

	return device_size(device, &size, &unused) || size.here > 0;
}

static int choose_device(struct device *device, const char *file)
{
	struct job *job = device->job;
	const char *wanted = job->import->device;
	char bytes[256];
	struct text names = TEXT(bytes);
	size_t made = 0;

	for (size_t i = 0; i < job->count; i++) {
		const struct assignment *at = &job->assignments[i];
		struct device one = { job, at->section };

		if (*at->name || !is_device(one.name) || key(one, "") != at ||
		    (wanted && strcmp(wanted, one.name) != 0))
			continue;
		if (!made)
			*device = one;
		if (is_made_here(one))
			text_add(&names, "%s%s", made++ ? ", " : "", one.name);
	}
	if (made > 1)
		return fail(
			job->error, EINVAL,
			"%s has several devices (%s); choose one with --device",
			file, bytes);
	if (!device->name)
		return fail(job->error, ENODEV, "%s has no section [%s]", file,
			    wanted ? wanted : "zram0");
	return 0;
}

static int convert_sizes(struct device device)
{
	struct job *job = device.job;
	const struct assignment *at;
	struct size size;
	int err = device_size(device, &size, &at);

	if (!err && !(size.here > 0)) {
		error_format(job->error,
			     "%s = %.200s leaves this machine no %s", at->name,
			     at->value, device.name);
		return blame(job, at);
	}
	if (!err)
		err = put_size(job, at, "size", &size);
	if (err)
		return err;
	if ((at = host_limit(device)))
		put_warning(
			job, at,
			"%s is left out: zsram starts whatever the machine's RAM",
			at->name);
	at = key(device, "zram-resident-limit");
	if (at && (evaluate(job, at, &size) ||
		   (size.here && put_size(job, at, "mem-limit", &size))))
		put_warning(job, NULL, "mem-limit is left out: %s",
			    job->error->text);
	return 0;
}

/* From zstd(level=5,dict=FILE) to zstd:5. Returns the words that follow. */
static const char *read_codec(struct job *job, const struct assignment *at,
			      const char *word, struct text *codec)
{
	size_t length = strcspn(word, BLANKS "(");

	text_add(codec, "%.*s", (int)length, word);
	word += length;
	for (bool is_open = *word == '('; is_open; word += length) {
		word += strspn(word, BLANKS "(,");
		length = strcspn(word, BLANKS ",)");
		is_open = length;
		if (codec->length && !strncmp(word, "level=", 6))
			text_add(codec, ":%.*s", (int)length - 6, word + 6);
		else if (length && strncmp(word, "type=", 5) != 0)
			put_warning(job, at, "'%.*s' has no equivalent",
				    (int)MIN(length, 200), word);
	}
	return word + strspn(word, BLANKS ")");
}

/*
 * The first codec becomes algorithm, and the last cold-algorithm. "type=" is
 * ignored, as zsram chooses by itself which blocks to recompress.
 */
static void convert_codecs(struct job *job, const struct assignment *at)
{
	char bytes[64], last[sizeof(bytes)] = "";
	bool is_first = true;

	for (const char *word = at->value + strspn(at->value, BLANKS); *word;) {
		struct text codec = TEXT(bytes);

		word = read_codec(job, at, word, &codec);
		if (!*bytes)
			continue;
		if (*last)
			put_warning(
				job, at,
				"%s is left out: zsram takes the last codec for idle data",
				last);
		if (is_first)
			put_codec(job, at, "algorithm", bytes);
		else
			memcpy(last, bytes, sizeof(last));
		is_first = false;
	}
	if (*last)
		put_codec(job, at, "cold-algorithm", last);
}

static bool require_absolute(struct job *job, const struct assignment *at)
{
	if (*at->value != '/')
		error_format(job->error, "%s must be an absolute path",
			     at->name);
	return *at->value == '/';
}

static void convert_backing(struct job *job, const struct assignment *at)
{
	if (require_absolute(job, at) &&
	    !job->import->check_backing(at->value, job->error)) {
		put_setting(job, at, "backing", at->value);
		return;
	}
	put_warning(job, at, "backing is left out: %.200s: %s", at->value,
		    job->error->text);
	put_comment(job, "backing = \"%s\";", at->value);
}

/* The option "discard" is dropped, since zsram always sets it. */
static void convert_swap(struct device device)
{
	const struct assignment *priority = key(device, "swap-priority");
	const struct assignment *options = key(device, "options");
	const struct assignment *type = key(device, "fs-type");
	const char *value = priority ? priority->value : NULL;
	char bytes[1024], *rest = bytes;

	judge_swap_size(device.job);
	snprintf(bytes, sizeof(bytes), "%s", options ? options->value : "");
	while (rest) {
		const char *option = trim(strsep(&rest, ","));

		if (!strncmp(option, "pri=", 4))
			value = option + 4, priority = options;
		else if (*option && strncmp(option, "discard", 7) != 0)
			put_warning(device.job, options,
				    "the swap option %s has no equivalent",
				    option);
	}
	if (value)
		put_priority(device.job, priority, value);
	if (type && strcmp(type->value, "swap") != 0)
		put_warning(
			device.job, type,
			"with no mount-point, zsram's unit swaps to the device; for a file system, add mount and fs-type");
}

static int convert_mount(struct device device, const struct assignment *place)
{
	const struct assignment *options = key(device, "options");
	const struct assignment *type = key(device, "fs-type");
	struct job *job = device.job;

	if (!require_absolute(job, place))
		return blame(job, place);
	if (!put_setting(job, place, "mount", place->value)) {
		error_format(job->error, "zsram cannot mount at that path");
		return blame(job, place);
	}
	if (type)
		put_setting(job, type, "fs-type", type->value);
	else
		put_comment(
			job,
			"The file system is ext4, not ext2: zsram keeps it from overfilling.");
	if (options && *options->value &&
	    strcmp(options->value, "discard") != 0)
		put_setting(job, options, "mount-options", options->value);
	return 0;
}

static void warn_of_the_rest(struct device device)
{
	struct job *job = device.job;

	for (size_t i = 0; i < job->count; i++) {
		const struct assignment *at = &job->assignments[i];
		bool is_ours = !strcmp(at->section, device.name);
		bool is_known = !*at->name;

		for (size_t k = 0; is_ours && k < ARRAY_SIZE(keys); k++)
			is_known |= !strcmp(at->name, keys[k]);
		if (!*at->section && !strncmp(at->name, "set!", 4))
			put_warning(job, at, "the command of %.80s is not run",
				    at->name);
		else if (!*at->name && !is_device(at->section))
			put_warning(
				job, at,
				"[%.80s] is left out, as zram-generator ignores it too",
				at->section);
		else if (!is_known && (is_ours || !*at->section))
			put_warning(
				job, at,
				"%.80s is left out, as zram-generator ignores it %s",
				at->name,
				is_ours ? "too" : "outside a section");
	}
}

int generator_convert(struct job *job, const char *file)
{
	struct device device = { job };
	const struct assignment *at;
	int err = choose_device(&device, file);

	if (!err)
		err = convert_sizes(device);
	if (err)
		return err;
	if ((at = key(device, "compression-algorithm")))
		convert_codecs(job, at);
	if ((at = key(device, "writeback-device")))
		convert_backing(job, at);
	if ((at = key(device, "mount-point")))
		err = convert_mount(device, at);
	else
		convert_swap(device);
	warn_of_the_rest(device);
	return err;
}
