#!/bin/bash
# Tests the C library as its Debian packages hold it: the header, the examples and the test programs.
#
#   MIL1553=target/release/mil1553 MIL1553_SAMPLES=FOLDER bindings/c/test.sh
#
# With MIL1553_LIBRARIES set, the libraries in that folder are tested instead of a new release build.
set -euo pipefail

MIL1553=$(realpath "${MIL1553:?set MIL1553 to the path of the mil1553 binary}")
packets=$(realpath "${MIL1553_SAMPLES:?set MIL1553_SAMPLES to the folder of real data}/ccsds/ctim.bin")
here=$(realpath "$(dirname "$0")")
DEADLINE=120

if ! hash g++ pkg-config valgrind 2>/dev/null; then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends g++ pkg-config valgrind
fi

work=$(mktemp -d)
trap 'jobs -p | xargs -r kill 2>/dev/null || true; wait; rm -rf "$work"' EXIT

step() { printf 'C: %s (at %d s)\n' "$1" "$SECONDS"; }

# same WHAT EXPECTED FOUND
same() {
    if ! diff -u <(echo "$2") <(echo "$3"); then
        echo "C: $1 is not as expected" >&2
        exit 1
    fi
}

# await TEXT FILE
await() {
    for _ in $(seq $((DEADLINE * 10))); do
        if grep -qs "$1" "$2"; then return; fi
        sleep 0.1
    done
    cat "$2" >&2
    exit 1
}

# build SOURCE [OPTION...]: against the shared library, into a program named after the source.
build() {
    gcc -std=gnu11 "${warnings[@]}" -g "${@:2}" "$here/$1" -o "$(basename "$1" .c)" "${shared[@]}"
}

under_valgrind() {
    timeout "$DEADLINE" valgrind --quiet --error-exitcode=1 --leak-check=full --show-leak-kinds=all \
        --errors-for-leak-kinds=all "$@"
}

step "build and package"
"$here/../../packaging/build-library-debs.sh" "$work" >/dev/null
cd "$work"
for package in ./*.deb; do
    dpkg-deb --extract "$package" root
done
lib=$work/root/usr/lib/$(gcc -print-multiarch)
export PKG_CONFIG_LIBDIR=$lib/pkgconfig PKG_CONFIG_SYSROOT_DIR=$work/root MIL1553_RUNTIME_DIR=$work/buses
read -ra shared <<<"$(pkg-config --cflags --libs mil1553) -Wl,-rpath,$lib"
read -ra static <<<"$(pkg-config --cflags --libs --static mil1553)"
warnings=(-Wall -Wextra -Werror -Wpedantic)
sanitizers=("-fsanitize=address,undefined" -fno-sanitize-recover=all)

# At the profile's 60 packets a second this takes 25 s, in which the rest is done.
step "an instrument begins to send $(basename "$packets") to the command"
build examples/instrument.c "${sanitizers[@]}"
"$MIL1553" sdbp bc -d mock:ground --profile max --tm-out arrived.bin --timeout "$DEADLINE" 2>controller.log &
controller=$!
await ready controller.log
timeout "$DEADLINE" ./instrument mock:ground max "$packets" &
instrument=$!

step "the header"
nice "$here/header.sh" --check
g++ -std=c++11 "${warnings[@]}" "$here/tests/header.cpp" -o header "${shared[@]}"
./header
declared=$(grep -v '^ *//' root/usr/include/mil1553.h | grep -o 'mil1553_[a-z_]*(' | tr -d '(' | sort)
same "what the library exports" "$declared" "$(nm -D --defined-only --format=just-symbols "$lib/libmil1553.so" | sort)"
tested=$(grep -o 'mil1553_[a-z_]*(' "$here/tests/arguments.c" | tr -d '(' | sort -u)
same "the functions that get wrong arguments" "$declared" "$tested"
same "the soname" libmil1553.so.0 "$(objdump -p header | grep -o 'libmil1553\.so.*')"

step "the examples"
# shellcheck disable=SC2016 # The backquotes are Markdown's.
same "the manual's example" "$(cat "$here/examples/wrap_around.c")" \
    "$(sed -n '/^```c$/,/^```$/{/^```/!p}' root/usr/share/doc/libmil1553-dev/c.md)"
build examples/wrap_around.c
build examples/register_terminal.c
gcc -std=c99 "${warnings[@]}" "$here/examples/register_terminal.c" -o static -Wl,--gc-sections \
    "${static[@]/#-lmil1553/-l:libmil1553.a}"
{
    under_valgrind ./wrap_around
    under_valgrind ./register_terminal
    under_valgrind ./static
} >examples.txt
same "the examples' output" $'1111 2222\n0002 0222 2468\n0002 0222 2468' "$(cat examples.txt)"

for name in arguments roles schedule card ends; do
    step "tests/$name.c"
    build "tests/$name.c"
    under_valgrind "./$name"
done

step "tests/shared_bus.c"
build tests/shared_bus.c "${sanitizers[@]}" -pthread
"$MIL1553" bus lab 2>bus.log &
bus=$!
await lab bus.log
timeout "$DEADLINE" ./shared_bus mock:lab "$bus"
wait "$bus"

step "the instrument's packets"
wait "$instrument"
kill -INT "$controller"
wait "$controller" || { cat controller.log >&2 && false; }
cmp "$packets" arrived.bin
step "all passed"
