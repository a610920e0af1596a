#!/bin/bash
# Installs libmil1553, its header and its pkg-config file.
#
#   bindings/c/install.sh [PREFIX [LIBDIR]]
#
# PREFIX is /usr/local by default, and LIBDIR, which is relative to it, is lib. DESTDIR is put before every path.
# The libraries are taken from the folder MIL1553_LIBRARIES, or else from where `cargo build --release` puts them.
set -euo pipefail
umask 022

here=$(realpath "$(dirname "$0")")
prefix=$(realpath --canonicalize-missing --no-symlinks "${1:-/usr/local}")
libdir=${2:-lib}
built=${MIL1553_LIBRARIES:-${CARGO_TARGET_DIR:-$here/../../target}/release}
if [ ! -f "$built/libmil1553.so" ]; then
    echo "there is no libmil1553.so in $built; run: cargo build --release --package mil1553-c" >&2
    exit 1
fi

version=$(sed -n 's/^version = "\(.*\)"/\1/p' "$here/../../Cargo.toml")
soname=$(objdump -p "$built/libmil1553.so" | awk '$1 == "SONAME" { print $2 }')
lib=${DESTDIR:-}$prefix/$libdir

install -D -m 644 -t "${DESTDIR:-}$prefix/include" "$here/include/mil1553.h"
install -D -m 644 --strip "$built/libmil1553.so" "$lib/libmil1553.so.$version"
ln -sf "libmil1553.so.$version" "$lib/$soname"
ln -sf "$soname" "$lib/libmil1553.so"
# A C linker has no use for the compiler's bitcode, which is most of the archive.
objcopy --strip-debug --remove-section=.llvmbc --remove-section=.llvmcmd "$built/libmil1553.a" "$lib/libmil1553.a"
mkdir -p "$lib/pkgconfig"
sed -e "s|@prefix@|$prefix|" -e "s|@libdir@|$libdir|" -e "s|@version@|$version|" \
    "$here/mil1553.pc.in" >"$lib/pkgconfig/mil1553.pc"
