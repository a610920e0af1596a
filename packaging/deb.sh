# shellcheck shell=bash
# What the scripts that build Debian packages share. $root is the folder that becomes the package.

# put PATH: standard input becomes that file of the package.
put() {
    mkdir -p "${root:?}/$(dirname "$1")"
    cat >"$root/$1"
}

# put_copyright PACKAGE
put_copyright() {
    {
        sed -n 's/^license = "\(.*\)"/License: \1/p' Cargo.toml
        find . -maxdepth 1 -name 'LICENSE*' -print0 | sort -z | xargs -0r cat
    } | put "usr/share/doc/$1/copyright"
}

# system_libraries FILE: the packages that a program or shared library depends on.
system_libraries() {
    local glibc
    glibc=$(objdump -p "$1" | grep -o 'GLIBC_[0-9.]\+' | sort -V | tail -1)
    echo "libc6 (>= ${glibc#GLIBC_}), libgcc-s1"
}

# seal PACKAGE VERSION FOLDER: builds the package in FOLDER and prints its path.
# Standard input has the control fields that differ between packages.
seal() {
    local architecture package
    architecture=$(dpkg --print-architecture)
    package=$3/$1_$2_$architecture.deb
    put DEBIAN/control <<END
Package: $1
Version: $2
Architecture: $architecture
Maintainer: ${DEBEMAIL:-The mil1553 project}
Installed-Size: $(du -sk "$root" | cut -f1)
Priority: optional
$(cat)
END
    (cd "$root" && find usr -type f -print0 | sort -z | xargs -0 md5sum) | put DEBIAN/md5sums
    chmod -R u+w,go-w,a+rX "$root"
    mkdir -p "$3"
    dpkg-deb --root-owner-group -Zgzip --build "$root" "$package" >&2
    echo "$package"
}
