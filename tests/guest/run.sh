#!/bin/bash
# Runs the real binary and its Debian package through the kernel's VFIO, in a QEMU guest.
#
#   MIL1553=target/release/mil1553 tests/guest/run.sh [BOOT...]
#
# Needs a Debian x86-64 host with Python 3, but neither root nor KVM. QEMU, the kernel and the
# guest's system are downloaded and unpacked under target/guest; nothing is installed on the host.
# BOOT is workstation, carrier, no_remapping or no_iommu; the default is all four.
set -euo pipefail

MIL1553=$(realpath "${MIL1553:?set MIL1553 to the path of the mil1553 binary}")
export MIL1553
cd "$(dirname "$0")/../.."
work=$PWD/target/guest
cache=$work/cache

# apt-get with lists and downloads of our own.
apt_get() {
    apt-get -qq -o Debug::NoLocking=1 -o Acquire::Retries=3 -o APT::Sandbox::User="$(id -un)" \
        -o Dir::State::lists="$cache/lists" -o Dir::Cache="$cache/apt" "$@"
}

# unpack NAME APT-ARGUMENT...: what installing would add goes into $cache/NAME instead.
unpack() {
    local name=$1 root=$cache/$1 debs=$cache/debs/$1 folder deb
    shift
    mkdir -p "$debs/partial" "$root"/usr/{bin,sbin,lib,lib64} "$root/var/lib/dpkg/info"
    for folder in bin sbin lib lib64; do
        ln -s "usr/$folder" "$root/$folder"
    done
    echo "guest: fetching the $name packages" >&2
    apt_get -o Dir::Cache::archives="$debs" install --yes --download-only --no-install-recommends "$@"
    for deb in "$debs"/*.deb; do
        dpkg-deb --fsys-tarfile "$deb" | tar -x -C "$root" --keep-directory-symlink \
            --exclude=./usr/share/{doc,info,locale,man} --exclude=gconv
        printf 'Status: install ok installed\n%s\n\n' "$(dpkg-deb --field "$deb")" >>"$root/var/lib/dpkg/status"
    done
}

unpack_kernel() {
    local package
    package=$(apt-cache -o Dir::State::lists="$cache/lists" -o Dir::Cache="$cache/apt" depends linux-image-amd64 |
        awk '$1 == "Depends:" { print $2; exit }')
    echo "guest: fetching $package" >&2
    (cd "$cache/debs" && apt_get download "$package")
    dpkg-deb --fsys-tarfile "$cache/debs/$package"_*.deb | tar -x -C "$cache/system" --keep-directory-symlink \
        --wildcards './boot/vmlinuz-*' '*/modules.builtin*' '*/modules.order' '*/drivers/vfio/*' '*/irqbypass.ko*'
    mv "$cache"/system/boot/vmlinuz-* "$cache/vmlinuz"
}

# The cache is made anew whenever this script changes, or a run was cut short.
stamp=$(cksum <tests/guest/run.sh)
if [ "$(cat "$cache/stamp" 2>/dev/null)" != "$stamp" ]; then
    rm -rf "$cache"
    mkdir -p "$cache/lists/partial" "$cache/apt"
    apt_get update
    # Installing QEMU could remove packages of another QEMU release from the host.
    unpack host --reinstall qemu-system-x86 qemu-system-common qemu-system-data seabios cpio libfaketime
    unpack system -o Dir::State::status=/dev/null systemd udev kmod dpkg busybox-static libc-bin libgcc-s1
    unpack_kernel
    rm -rf "$cache"/{debs,lists,apt}
    echo "$stamp" >"$cache/stamp"
fi

rm -rf "$work/run"
mkdir -p "$work/run"
packaging/build-deb.sh "$work/run" >/dev/null
cargo build --quiet --package mil1553-driver --example edu
cargo build --quiet --package mil1553-carrier
cp "${CARGO_TARGET_DIR:-target}"/debug/{examples/edu,carrier} "$work/run/"

exec python3 -B tests/guest/main.py "$work" "$@"
