#!/bin/bash
# space_packet_parser, as a ground system, reads from the TCP port of `sdbp bc` what `sdbp rt` sends over the bus.
set -euo pipefail

venv=target/peers-ccsds
[ -x "$venv/bin/pip" ] || python3 -m venv "$venv"
"$venv/bin/pip" install --quiet --disable-pip-version-check space_packet_parser==6.2.0

work=$(mktemp -d)
export MIL1553_RUNTIME_DIR=$work/buses
started=()
trap 'kill "${started[@]}" 2> /dev/null || true; wait; rm -rf "$work"' EXIT

if [ -n "${MIL1553_SAMPLES:-}" ]; then
    packets=$MIL1553_SAMPLES/ccsds/ctim.bin
else
    echo "real packets skipped: MIL1553_SAMPLES is not set"
    packets=$work/generated.bin
    "$MIL1553" sdbp run --seconds 5 --tm-out "$packets" > /dev/null
fi

"$MIL1553" sdbp bc -d mock:peer --profile max --tm-out tcp-listen:0 --timeout 600 2> "$work/bc.txt" &
started+=($!)
for _ in $(seq 600); do
    grep -qs ready "$work/bc.txt" && break
    sleep 0.1
done
address=$(sed -n 's/.*listening on //p' "$work/bc.txt")
[ -n "$address" ] || { cat "$work/bc.txt"; exit 1; }

"$MIL1553" sdbp rt -d mock:peer --profile max --tm "$packets" &
started+=($!)
"$venv/bin/python" tests/peers/ccsds.py "$address" "$packets"
