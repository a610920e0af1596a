#!/bin/bash
# Builds the Debian package and prints its path.
#
#   packaging/build-deb.sh [FOLDER]
#
# FOLDER is target/debian by default. With MIL1553 set, that binary is packaged instead of a new build.
set -euo pipefail
umask 022

top=$(realpath "$(dirname "$0")/..")
out=$(realpath -m "${1:-$top/target/debian}")
binary=${MIL1553:+$(realpath "$MIL1553")}
cd "$top"
if [ -z "$binary" ]; then
    cargo build --release --locked --package mil1553
    binary=$(realpath "${CARGO_TARGET_DIR:-target}/release/mil1553")
fi

root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT
chmod 755 "$root"

# put PATH: standard input becomes that file of the package.
put() {
    mkdir -p "$root/$(dirname "$1")"
    cat >"$root/$1"
}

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
{
    sed -n 's/^license = "\(.*\)"/License: \1/p' Cargo.toml
    find . -maxdepth 1 -name 'LICENSE*' -print0 | sort -z | xargs -0r cat
} | put usr/share/doc/mil1553/copyright
chmod -R u+w,go-w,a+rX "$root"

version=$("$binary" --version | cut -d' ' -f2)
architecture=$(dpkg --print-architecture)
glibc=$(objdump -p "$binary" | grep -o 'GLIBC_[0-9.]\+' | sort -V | tail -1)
put DEBIAN/control <<END
Package: mil1553
Version: $version
Architecture: $architecture
Maintainer: ${DEBEMAIL:-The mil1553 project}
Installed-Size: $(du -sk "$root" | cut -f1)
Depends: libc6 (>= ${glibc#GLIBC_}), libgcc-s1
Recommends: udev, kmod
Suggests: wireshark | tshark
Section: electronics
Priority: optional
Description: MIL-STD-1553B tools for SuMMIT-style cards and virtual buses
 Bus controller, remote terminal, monitor, recorder and protocol simulators.
 Cards are driven through VFIO; udev rules bind them and give them to the
 group mil1553.
END
install packaging/{postinst,prerm,postrm} "$root/DEBIAN/"
(cd "$root" && find usr -type f -print0 | sort -z | xargs -0 md5sum) | put DEBIAN/md5sums

mkdir -p "$out"
package=$out/mil1553_${version}_$architecture.deb
dpkg-deb --root-owner-group -Zgzip --build "$root" "$package" >&2
echo "$package"
