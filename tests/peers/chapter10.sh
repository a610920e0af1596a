#!/bin/bash
# pychapter10 and AcraNetwork read the Chapter 10 files that we write, and agree with our reader.
set -euo pipefail

venv=target/peers-chapter10
[ -x "$venv/bin/pip" ] || python3 -m venv "$venv"
"$venv/bin/pip" install --quiet --disable-pip-version-check pychapter10==1.1.19 AcraNetwork==1.3.15

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# The peers take a stamp as it stands, so these are the messages that are stamped at their start.
grep -v stamp= capture/tests/fixtures/v1/session.log | "$MIL1553" convert - "$work/typed.c10"
"$MIL1553" sdbp run --seconds 2 --word-error-rate 0.001 --record "$work/recorded.c10" > /dev/null
files=("$work/typed.c10" "$work/recorded.c10")

if [ -n "${MIL1553_SAMPLES:-}" ]; then
    for sample in "$MIL1553_SAMPLES"/ch10/*.c10; do
        copy="$work/copy-of-$(basename "$sample")"
        "$MIL1553" convert "$sample" - | "$MIL1553" convert - "$copy"
        cmp <("$MIL1553" dump --json "$sample" 2> /dev/null) <("$MIL1553" dump --json --strict "$copy")
        files+=("$sample" "$copy")
    done
else
    echo "real recordings skipped: MIL1553_SAMPLES is not set"
fi

"$venv/bin/python" tests/peers/compare_chapter10.py "$MIL1553" "${files[@]}"
