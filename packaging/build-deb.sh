#!/bin/bash
# Builds the Debian packages, of the command and of the C library, and prints their paths.
#
#   packaging/build-deb.sh [FOLDER]
#
# FOLDER is target/debian by default. With MIL1553 set, that binary is packaged instead of a new build,
# and the C library only if MIL1553_LIBRARIES names its folder.
set -euo pipefail
umask 022

top=$(realpath "$(dirname "$0")/..")
out=$(realpath -m "${1:-$top/target/debian}")
binary=${MIL1553:+$(realpath "$MIL1553")}
libraries=${MIL1553_LIBRARIES:+$(realpath "$MIL1553_LIBRARIES")}
cd "$top"
source packaging/deb.sh
if [ -z "$binary" ]; then
    cargo build --release --locked --package mil1553 --package mil1553-c
    binary=$(realpath "${CARGO_TARGET_DIR:-target}/release/mil1553")
    libraries=${libraries:-$(dirname "$binary")}
fi

root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT

install -D --strip "$binary" "$root/usr/bin/mil1553"
put usr/lib/udev/rules.d/70-mil1553.rules <udev/70-mil1553.rules
put usr/lib/sysusers.d/mil1553.conf <udev/mil1553.sysusers
put usr/lib/modules-load.d/mil1553.conf <udev/mil1553.modules
put usr/lib/systemd/system/mil1553-bus@.service <udev/mil1553-bus@.service
wireshark=$root/usr/lib/$(gcc -print-multiarch)/wireshark
install -D -m 644 -t "$wireshark/plugins" packaging/wireshark/mil1553.lua
install -D -t "$wireshark/extcap" packaging/wireshark/mil1553-extcap
"$binary" completions bash | put usr/share/bash-completion/completions/mil1553
"$binary" completions zsh | put usr/share/zsh/vendor-completions/_mil1553
"$binary" completions fish | put usr/share/fish/vendor_completions.d/mil1553.fish
mkdir -p "$root"/{DEBIAN,etc/mil1553/boards,usr/share/man/man1,usr/share/doc/mil1553/boards}
"$binary" man-pages "$root/usr/share/man/man1"
gzip -9n "$root"/usr/share/man/man1/*
cp -r docs "$root/usr/share/doc/mil1553/"
cp README.md "$root/usr/share/doc/mil1553/"
cp driver/boards/*.toml driver/boards/examples/*.toml "$root/usr/share/doc/mil1553/boards/"
put_copyright mil1553
install packaging/{postinst,prerm,postrm} "$root/DEBIAN/"

version=$("$binary" --version | cut -d' ' -f2)
seal mil1553 "$version" "$out" <<END
Depends: $(system_libraries "$binary")
Recommends: udev, kmod
Suggests: wireshark | tshark
Section: electronics
Description: MIL-STD-1553B tools for SuMMIT-style cards and virtual buses
 Bus controller, remote terminal, monitor, recorder and protocol simulators.
 Cards are driven through VFIO; udev rules bind them and give them to the
 group mil1553.
END

if [ -n "$libraries" ]; then
    MIL1553_LIBRARIES=$libraries packaging/build-library-debs.sh "$out"
fi
