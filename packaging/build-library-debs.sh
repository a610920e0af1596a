#!/bin/bash
# Builds the Debian packages of the C library, libmil1553-0 and libmil1553-dev, and prints their paths.
#
#   packaging/build-library-debs.sh [FOLDER]
#
# FOLDER is target/debian by default. With MIL1553_LIBRARIES set, the libraries in that folder are packaged
# instead of a new build.
set -euo pipefail
umask 022

top=$(realpath "$(dirname "$0")/..")
out=$(realpath -m "${1:-$top/target/debian}")
built=${MIL1553_LIBRARIES:+$(realpath "$MIL1553_LIBRARIES")}
cd "$top"
source packaging/deb.sh
if [ -z "$built" ]; then
    # With the command's features, so that the crates they share are built once.
    cargo build --release --locked --package mil1553 --package mil1553-c
    built=$(realpath "${CARGO_TARGET_DIR:-target}/release")
fi

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
libdir=lib/$(gcc -print-multiarch)
DESTDIR=$work/dev MIL1553_LIBRARIES=$built bindings/c/install.sh /usr "$libdir"
version=$(sed -n 's/^Version: //p' "$work/dev/usr/$libdir/pkgconfig/mil1553.pc")
soname=$(readlink "$work/dev/usr/$libdir/libmil1553.so")
abi=${soname##*.}
runtime=libmil1553-$abi

root=$work/runtime
mkdir -p "$root/usr/$libdir"
mv "$work/dev/usr/$libdir"/libmil1553.so.* "$root/usr/$libdir/"
put_copyright "$runtime"
echo "activate-noawait ldconfig" | put DEBIAN/triggers
echo "libmil1553 $abi $runtime (>= $version)" | put DEBIAN/shlibs
seal "$runtime" "$version" "$out" <<END
Source: mil1553
Depends: $(system_libraries "$root/usr/$libdir/$soname")
Recommends: mil1553
Section: libs
Multi-Arch: same
Description: MIL-STD-1553B library for SuMMIT-style cards and virtual buses
 Bus controller, remote terminal, monitor, packet protocols and a mock card.
END

root=$work/dev
install -D -m 644 -t "$root/usr/share/doc/libmil1553-dev" docs/reference/c.md
install -D -m 644 -t "$root/usr/share/doc/libmil1553-dev/examples" bindings/c/examples/*.c
put_copyright libmil1553-dev
seal libmil1553-dev "$version" "$out" <<END
Source: mil1553
Depends: $runtime (= $version), libc6-dev
Section: libdevel
Multi-Arch: same
Description: MIL-STD-1553B library - development files
 The header, the static library, the pkg-config file and examples.
END
