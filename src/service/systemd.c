// SPDX-License-Identifier: MIT
/*
 * Asking systemd for a scope. libsystemd is loaded only then, as it would cost
 * every other server RAM.
 */
#include <dlfcn.h>
#include <string.h>

#include "scope.h"

bool systemd_is_running(void)
{
	return access("/run/systemd/system", F_OK) == 0;
}

#if __has_include(<systemd/sd-bus.h>)
#include <systemd/sd-bus.h>

/* After this timeout the shutdown continues, without killing the processes. */
#define STOP_TIMEOUT_US ((uint64_t)300 * 1000 * 1000)

/* clang-format off */
#define FUNCTIONS(X) \
	X(new) X(set_address) X(start) X(flush_close_unref) X(call) X(error_free) \
	X(message_new_method_call) X(message_append) X(message_open_container) \
	X(message_close_container) X(message_unref)
/* clang-format on */

static struct {
#define DECLARE(name) __typeof__(sd_bus_##name) *name;
	FUNCTIONS(DECLARE)
} sd;

static bool load_library(void)
{
	void *library = dlopen("libsystemd.so.0", RTLD_NOW);
	bool whole = library;

#define LOAD(name) whole = whole && (sd.name = dlsym(library, "sd_bus_" #name));
	FUNCTIONS(LOAD)
	return whole;
}

static void add_list(sd_bus_message *call, const char *property,
		     const char *value)
{
	sd.message_append(call, "(sv)", property, "as", 1, value);
}

/* As in zsram@.service. A failure to append shows when the call is sent. */
static void add_properties(sd_bus_message *call, const struct own_unit *unit,
			   bool has_oomd)
{
	sd.message_append(call, "(sv)", "Description", "s",
			  "Compressed RAM device");
	sd.message_append(call, "(sv)", "PIDs", "au", 1, (uint32_t)getpid());
	sd.message_append(call, "(sv)", "DefaultDependencies", "b", false);
	sd.message_append(call, "(sv)", "IgnoreOnIsolate", "b", true);
	sd.message_append(call, "(sv)", "SendSIGKILL", "b", false);
	sd.message_append(call, "(sv)", "TimeoutStopUSec", "t",
			  STOP_TIMEOUT_US);
	sd.message_append(call, "(sv)", "CollectMode", "s",
			  "inactive-or-failed");
	if (has_oomd)
		sd.message_append(call, "(sv)", "ManagedOOMPreference", "s",
				  "omit");
	add_list(call, "Conflicts", "shutdown.target");
	add_list(call, "Before", "shutdown.target");
	add_list(call, "Before", "sysinit.target");
	add_list(call, "Before", "systemd-journal-flush.service");
	if (unit->unmounts)
		add_list(call, "After", "local-fs.target");
	for (size_t i = 0; i < ARRAY_SIZE(unit->files); i++)
		if (unit->files[i][0] == '/' && !strstr(unit->files[i], "/../"))
			add_list(call, "RequiresMountsFor", unit->files[i]);
}

static int call_start(sd_bus *bus, const char *scope,
		      const struct own_unit *unit, bool has_oomd,
		      struct error *error)
{
	sd_bus_error refusal = SD_BUS_ERROR_NULL;
	sd_bus_message *call = NULL;
	int err = sd.message_new_method_call(
		bus, &call, "org.freedesktop.systemd1",
		"/org/freedesktop/systemd1", "org.freedesktop.systemd1.Manager",
		"StartTransientUnit");

	if (err >= 0) {
		sd.message_append(call, "ss", scope, "fail");
		sd.message_open_container(call, 'a', "(sv)");
		add_properties(call, unit, has_oomd);
		sd.message_close_container(call);
		sd.message_append(call, "a(sa(sv))", 0);
		err = sd.call(bus, call, 0, &refusal, NULL);
	}
	if (err < 0)
		error_format(error, "systemd refused %s: %s", scope,
			     refusal.message ? refusal.message :
					       strerror(-err));
	sd.error_free(&refusal);
	sd.message_unref(call);
	return MIN(err, 0);
}

/* Root reaches systemd directly, as systemctl does, so no bus has to be up. */
int systemd_start_scope(const char *scope, const struct own_unit *unit,
			struct error *error)
{
	sd_bus *bus = NULL;
	int err;

	if (!load_library())
		return fail(error, ENOENT, "a scope needs libsystemd: %s",
			    dlerror());
	err = sd.new(&bus);
	if (err >= 0)
		err = sd.set_address(bus, "unix:path=/run/systemd/private");
	if (err >= 0)
		err = sd.start(bus);
	if (err < 0)
		error_format(error, "cannot reach systemd: %s", strerror(-err));
	else if ((err = call_start(bus, scope, unit, true, error)))
		err = call_start(bus, scope, unit, false,
				 error); /* before 248 */
	sd.flush_close_unref(bus);
	return err;
}
#else
int systemd_start_scope(const char *scope, const struct own_unit *unit,
			struct error *error)
{
	return fail(error, ENOTSUP,
		    "zsram was built without libsystemd's headers");
}
#endif
