AM_CPPFLAGS = -include config.h -I$(srcdir) $(ZMQ_CFLAGS) $(MSGPACK_CFLAGS) $(CONFIG_CFLAGS) \
    $(EVENT_CFLAGS) $(CARES_CFLAGS) $(XXHASH_CFLAGS) $(JANSSON_CFLAGS) $(CHECK_CFLAGS) \
    $(LUA_CFLAGS) $(CRYPTO_CFLAGS) $(EDIT_CFLAGS)
AM_CFLAGS = -std=c11 $(WARNING_CFLAGS) $(TUNING_CFLAGS) $(SANITIZER_FLAGS)
AM_LDFLAGS = -Wl,--as-needed
AM_MAKEFLAGS = --no-print-directory

noinst_LIBRARIES = libcommon.a libcluster.a libnode.a
bin_PROGRAMS = hearsayd hearsay

include common/sources.am
include cluster/sources.am
include node/sources.am
include cli/sources.am

# The node's library comes twice because it implements cluster/host/storage.h.
COMMON_LIBS = libcommon.a $(ZMQ_LIBS) $(MSGPACK_LIBS) $(XXHASH_LIBS) $(JANSSON_LIBS) \
    $(CRYPTO_LIBS) $(ZLIB_LIBS) -lm
NODE_LIBS = libnode.a libcluster.a libnode.a $(EVENT_LIBS) $(COMMON_LIBS) $(CONFIG_LIBS) \
    $(CARES_LIBS) $(LUA_LIBS)

EMBED = $(SHELL) $(srcdir)/packaging/embed.sh
DASHBOARD = node/http/dashboard.html node/http/dashboard.css node/http/dashboard.js
nodist_libnode_a_SOURCES = assets.c
CLEANFILES = assets.c

assets.c: $(DASHBOARD)
	$(AM_V_GEN)$(EMBED) node/http/assets.h $(srcdir)/node/http/dashboard.html \
	    $(srcdir)/node/http/dashboard.css $(srcdir)/node/http/dashboard.js >$@.new && mv $@.new $@

hearsayd_SOURCES = node/main.c
hearsayd_LDADD = $(NODE_LIBS)
hearsay_LDADD = libcluster.a $(COMMON_LIBS) $(EDIT_LIBS) $(HIREDIS_LIBS)

EXTRA_DIST = autogen.sh run .clang-format .clang-tidy .yamllint setup.cfg LICENSE $(DASHBOARD) packaging docs tests/apps tests/install tests/system tests/bench tests/lint tests/mutants

include packaging/install.am

dist-hook:
	find $(distdir) \( -name __pycache__ -o -name node_modules \) -prune -exec rm -r {} +

check_PROGRAMS =
if HAVE_CHECK
include tests/wire/sources.am
include tests/unit/sources.am
include tests/sim/sources.am
include tests/fuzz/sources.am

.PHONY: run-check-unit run-check-sim
check-local: run-check-unit run-check-sim
run-check-unit: tests/check-unit$(EXEEXT)
	tests/check-unit
run-check-sim: tests/check-sim$(EXEEXT)
	tests/check-sim
else
check-local:
	@echo "Check is missing; on Debian, install check, then run configure again" >&2; exit 1
endif
