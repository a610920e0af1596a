#!/bin/bash
# Debian's tshark, with the dissector and the extcap from our package, agrees with `stats` and captures from a bus.
set -euo pipefail

if ! command -v tshark >/dev/null; then
    apt-get update -qq
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends tshark
fi

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# The package is unpacked, not installed, and tshark is told to use its folders in place of the system's.
packaging/build-deb.sh "$work" >/dev/null 2>&1
dpkg-deb --extract "$work"/mil1553_*.deb "$work/root"
folder() { tshark -G folders 2>/dev/null | sed -n "s/^$1:[[:space:]]*//p"; }
plugins=$work/root$(folder 'Global Lua Plugins')
extcap=$work/root$(folder '\(Global \)\?Extcap path')
export WIRESHARK_PLUGIN_DIR=$plugins WIRESHARK_EXTCAP_DIR=$extcap PATH=$work/root/usr/bin:$PATH

# Wireshark heeds neither variable for root.
user=()
if [ "$(id -u)" -eq 0 ]; then
    user=(setpriv --reuid nobody --regid nogroup --clear-groups)
fi
cp tests/peers/compare_wireshark.py capture/tests/fixtures/v1/session.log "$work"
if [ -n "${MIL1553_SAMPLES:-}" ]; then
    cp "$MIL1553_SAMPLES"/ch10/*.c10 "$work"
else
    echo "real recordings skipped: MIL1553_SAMPLES is not set"
fi
chmod -R a+rwX "$work"
cd "$work"
shopt -s nullglob
HOME=$work MIL1553_RUNTIME_DIR=$work/run "${user[@]}" /usr/bin/python3 compare_wireshark.py session.log ./*.c10
