#!/usr/bin/env bash
# Runs the README's shell examples as they stand, with the program that MIL1553 names, and
# builds its Rust example as a new crate that depends on lib1553 by git URL. It also runs the
# libraries' examples that need a shared bus. The Python binding's tests run the Python example.
set -euo pipefail
root=$(realpath "$(dirname "$0")/..")
PATH=$(dirname "$(realpath "${MIL1553:?name the mil1553 program}")"):$PATH
work=$(mktemp -d)
export MIL1553_RUNTIME_DIR=$work/buses
terminal=
trap '[ -z "$terminal" ] || kill "$terminal"; rm -rf "$work"' EXIT

blocks() { awk -v open="\`\`\`$1" '$0 == "```" { on = 0 } on; $0 == open { on = 1 }' "$root/README.md"; }

(cd "$root" && cargo run --quiet --release -- demo)

cd "$work"
mil1553 rt -d mock:lab --rt 5 --timeout 300 >terminal.txt &
terminal=$!
for _ in $(seq 100); do
    if mil1553 send -d mock:lab --rt 5 --sa 1 0000 >/dev/null 2>&1; then break; fi
    sleep 0.1
done
timeout 120 bash -e -c "$(blocks sh); wait" | tee output.txt
grep -qx '1111 2222' output.txt
grep -q '2BC2 1111 2222 2800' output.txt
grep -q '2FC2 2800 1111 2222' output.txt

cargo new --quiet --vcs none example
blocks rust >example/src/main.rs
cd example
cargo add --quiet lib1553 --git "file://$root" --rev "$(git -C "$root" rev-parse HEAD)"
test "$(cargo run --quiet --target-dir "$root/target")" = '1111 2222'
cd "$root"
test "$(cargo run --quiet -p lib1553 --example ten_terminals | sort -V | tail -n 2 | paste -s)" = $'RT 9 SA 1: 0009\tRT 10 SA 1: 000A'
cargo build --quiet -p sdbp --example ground_link
mil1553 sdbp rt -d mock:ground --timeout 60 >/dev/null 2>&1 &
instruments=$!
"${CARGO_TARGET_DIR:-target}/debug/examples/ground_link" mock:ground 0 5 2>"$work/ground.txt" &
ground=$!
timeout 30 bash -c "until grep -qs 'listening on' '$work/ground.txt'; do sleep 0.1; done"
mil1553 packet show "tcp:$(sed -n 's/.*listening on //p' "$work/ground.txt")" --count 3 --timeout 30 --format pus
wait "$ground"
kill "$instruments"
echo "README: every example ran"
