#!/bin/bash
# Fuzzes each named target, or all, for some seconds. Needs `cargo install cargo-fuzz`, and unzip.
# Usage: fuzz/run.sh SECONDS [TARGET...]
set -euo pipefail
cd "$(dirname "$0")/.."
seconds=${1:?usage: fuzz/run.sh SECONDS [TARGET...]}
shift
if [ $# -gt 0 ]; then targets=("$@"); else mapfile -t targets < <(cargo fuzz list); fi

# The targets' buses stay apart from the user's.
MIL1553_RUNTIME_DIR=$(mktemp -d)
export MIL1553_RUNTIME_DIR
trap 'rm -rf "$MIL1553_RUNTIME_DIR"' EXIT

number=0
for target in "${targets[@]}"; do
    case $target in
        chapter10) seeds=(capture/tests/fixtures/*/*.c10) ;;
        capture) seeds=(capture/tests/fixtures/*/*.pcap*) ;;
        text_log) seeds=(capture/tests/fixtures/v1/*.log) ;;
        documents) seeds=(*/tests/fixtures/v1/*.toml fuzz/seeds/documents) ;;
        interface_table) seeds=(icd/tests/fixtures/v1/*) ;;
        batch | bus_control | sdbp_command) seeds=("fuzz/seeds/$target") ;;
        *) seeds=() ;;
    esac
    mkdir -p "fuzz/corpus/$target"
    for seed in "${seeds[@]}"; do cp "$seed" "fuzz/corpus/$target/${seed//\//-}"; done
    case $target in
        one_line)
            while read -r line; do
                number=$((number + 1))
                printf %s "$line" > "fuzz/corpus/$target/seed-$number"
            done < fuzz/seeds/one_line
            ;;
        workbook)
            unzip -p icd/tests/fixtures/v1/libreoffice.ods content.xml > "fuzz/corpus/$target/ods"
            unzip -p icd/tests/fixtures/v1/openpyxl.xlsx xl/worksheets/sheet2.xml > "fuzz/corpus/$target/xlsx"
            ;;
    esac
    # Without a sanitizer, a stable toolchain will do. Assertions and overflow checks are on.
    cargo fuzz run --sanitizer none --debug-assertions --strip-dead-code --codegen-units 16 "$target" -- \
        -max_total_time="$seconds" -timeout=20 -rss_limit_mb=512 -dict=fuzz/words.dict -print_final_stats=1
done
