#!/bin/bash
# Writes include/mil1553.h from the Rust source, or with --check fails unless it is current.
#
# cbindgen is built once, under target/cbindgen.
set -euo pipefail
cd "$(dirname "$0")"

TOOL_VERSION=0.29.4
tool=$(realpath -m ../../target/cbindgen)

if [ "$("$tool/bin/cbindgen" --version 2>/dev/null)" != "cbindgen $TOOL_VERSION" ]; then
    # Without optimisation it builds much sooner, and is still fast enough.
    PATH=$PATH:$tool/bin cargo install --quiet --locked --debug --root "$tool" "cbindgen@$TOOL_VERSION"
fi
header=$("$tool/bin/cbindgen" --quiet --config cbindgen.toml src/lib.rs)
if [ "${1:-}" != --check ]; then
    echo "$header" >include/mil1553.h
elif ! diff -u include/mil1553.h - <<<"$header"; then
    echo "include/mil1553.h is out of date; run bindings/c/header.sh" >&2
    exit 1
fi
