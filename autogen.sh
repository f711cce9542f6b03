#!/bin/sh
# Generates ./configure from a checkout.
set -eu
cd "$(dirname "$0")"
for need in autoreconf:autoconf automake:automake pkg-config:pkg-config; do
    if ! command -v "${need%:*}" >/dev/null; then
        echo "autogen.sh: ${need%:*} is missing; on Debian, install ${need#*:}" >&2
        exit 1
    fi
done
exec autoreconf --install
