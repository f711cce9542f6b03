AC_PREREQ([2.69])
AC_INIT([Hearsay], [0.3.0], [], [hearsay])
AC_CONFIG_SRCDIR([node/main.c])
AC_CONFIG_AUX_DIR([build-aux])
AC_CONFIG_HEADERS([config.h])
AM_INIT_AUTOMAKE([foreign subdir-objects tar-ustar -Wall -Wno-portability])
AM_SILENT_RULES([yes])

AC_PROG_CC
AC_USE_SYSTEM_EXTENSIONS
AC_ARG_VAR([ARFLAGS], [flags for ar])
: "${ARFLAGS=cr}"
AM_PROG_AR
AC_PROG_RANLIB
m4_pattern_forbid([^PKG_CHECK_MODULES$], [pkg.m4 is missing; on Debian, install pkg-config])
PKG_PROG_PKG_CONFIG
AS_IF([test -z "$PKG_CONFIG"], [AC_MSG_ERROR([pkg-config is missing; on Debian, install pkg-config])])

dnl HEARSAY_NEED(variable prefix, pkg-config module, Debian package)
AC_DEFUN([HEARSAY_NEED],
    [PKG_CHECK_MODULES([$1], [$2], [], [missing_packages="$missing_packages $3"])])

missing_packages=
HEARSAY_NEED([ZMQ], [libzmq >= 4.3], [libzmq3-dev])
PKG_CHECK_EXISTS([msgpack-c], [msgpack_module=msgpack-c], [msgpack_module=msgpack])
HEARSAY_NEED([MSGPACK], [$msgpack_module >= 3.3], [libmsgpack-dev])
HEARSAY_NEED([CONFIG], [libconfig >= 1.5], [libconfig-dev])
HEARSAY_NEED([EVENT], [libevent_core >= 2.1 libevent_extra >= 2.1 libevent_openssl >= 2.1], [libevent-dev])
HEARSAY_NEED([CARES], [libcares >= 1.16], [libc-ares-dev])
HEARSAY_NEED([XXHASH], [libxxhash >= 0.8], [libxxhash-dev])
HEARSAY_NEED([JANSSON], [jansson >= 2.11], [libjansson-dev])
dnl Distributions differ in what they call Lua 5.1.
for lua_module in lua-5.1 lua51 lua5.1; do
    PKG_CHECK_EXISTS([$lua_module], [break])
done
HEARSAY_NEED([LUA], [$lua_module], [liblua5.1-0-dev])
HEARSAY_NEED([CRYPTO], [libcrypto >= 3 libssl >= 3], [libssl-dev])
HEARSAY_NEED([EDIT], [libedit], [libedit-dev])
HEARSAY_NEED([HIREDIS], [hiredis >= 0.14], [libhiredis-dev])
HEARSAY_NEED([ZLIB], [zlib >= 1.2.9], [zlib1g-dev])
AS_IF([test -n "$missing_packages"],
    [AC_MSG_ERROR([libraries are missing; on Debian, install:$missing_packages])])

PKG_CHECK_MODULES([CHECK], [check >= 0.15], [have_check=yes],
    [have_check=no; AC_MSG_WARN([Check is missing, so `make check` will fail; on Debian, install check])])
AM_CONDITIONAL([HAVE_CHECK], [test "$have_check" = yes])

WARNING_CFLAGS="-Wall -Wextra -Wconversion -Wshadow -Wstrict-prototypes -Wmissing-prototypes -Wvla"
WARNING_CFLAGS="$WARNING_CFLAGS -Wno-missing-field-initializers"
AC_ARG_ENABLE([werror], [AS_HELP_STRING([--enable-werror], [treat warnings as errors])])
AS_IF([test "$enable_werror" = yes], [WARNING_CFLAGS="$WARNING_CFLAGS -Werror"])
AC_SUBST([WARNING_CFLAGS])

dnl A short script spends a tenth of its time on two things that these avoid: GCC's `rep stos` on x86,
dnl which takes longer to start than memset() takes in all, and the jump before each call to a library.
saved_CFLAGS=$CFLAGS
for flag in -mstringop-strategy=libcall -fno-plt; do
    AC_MSG_CHECKING([whether $CC accepts $flag])
    CFLAGS="$saved_CFLAGS -Werror $flag"
    AC_COMPILE_IFELSE([AC_LANG_SOURCE([extern int unused;])],
        [AC_MSG_RESULT([yes]); TUNING_CFLAGS="$TUNING_CFLAGS $flag"], [AC_MSG_RESULT([no])])
done
CFLAGS=$saved_CFLAGS
AC_SUBST([TUNING_CFLAGS])

AC_ARG_ENABLE([sanitizers], [AS_HELP_STRING([--enable-sanitizers], [build with ASan and UBSan])])
AS_IF([test "$enable_sanitizers" = yes],
    [SANITIZER_FLAGS="-fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer"])
AC_SUBST([SANITIZER_FLAGS])

AC_ARG_WITH([systemdsystemunitdir],
    [AS_HELP_STRING([--with-systemdsystemunitdir=DIR], [for the unit @<:@PREFIX/lib/systemd/system@:>@])],
    [], [with_systemdsystemunitdir='${prefix}/lib/systemd/system'])
AC_SUBST([systemdsystemunitdir], [$with_systemdsystemunitdir])

AC_CONFIG_FILES([Makefile])
AC_OUTPUT
