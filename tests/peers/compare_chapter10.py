"""Compares `mil1553 dump --json` with two other readers, message by message.

Usage: compare_chapter10.py MIL1553 FILE...
"""

import json
import struct
import subprocess
import sys
from datetime import datetime
from pathlib import Path

from AcraNetwork.IRIG106.Chapter10.FileParser import FileParser
from AcraNetwork.IRIG106.Chapter11 import Chapter11
from AcraNetwork.IRIG106.Chapter11.MILSTD1553 import MILSTD1553DataPacket
from chapter10 import C10

MIL_STD_1553 = 0x19
TICK_NS = 100
BUS_B, RT_TO_RT = 0x2000, 0x0800
# Our name for each error, its block status bit, and pychapter10's name.
ERRORS = [
    ("message_error", 0x1000, "me"),
    ("format", 0x0400, "fe"),
    ("no_response", 0x0200, "timeout"),
    ("word_count", 0x0020, "le"),
    ("sync", 0x0010, "se"),
    ("invalid_word", 0x0008, "we"),
]
# pychapter10 rounds to microseconds twice, and we cut off once.
CLOCK_TOLERANCE_US = 2


def fields(channel, stamp, gaps, data, bus_b, rt_to_rt, errors):
    return {
        "channel": channel,
        "time_ns": stamp * TICK_NS,
        "response_ns": [(gaps & 0xFF) * TICK_NS, (gaps >> 8) * TICK_NS],
        "words": list(struct.unpack(f"<{len(data) // 2}H", data)),
        "bus": "B" if bus_b else "A",
        "rt_to_rt": bool(rt_to_rt),
        "errors": errors,
    }


def pychapter10(path):
    for packet in C10(path):
        if packet.data_type == MIL_STD_1553:
            for m in packet:
                errors = [name for name, _, flag in ERRORS if getattr(m, flag)]
                found = fields(packet.channel_id, m.ipts, m.gap_time, m.data, m.bus, m.rt2rt, errors)
                yield found, m.get_time()


def acranetwork(path):
    with FileParser(path) as packets:
        for raw in packets:
            packet = Chapter11()
            packet.unpack(raw)
            if packet.datatype == MIL_STD_1553:
                body = MILSTD1553DataPacket()
                body.unpack(packet.payload[: packet.datalen])
                for m in body.messages:
                    status = m.blockstatus
                    errors = [name for name, bit, _ in ERRORS if status & bit]
                    flags = (status & BUS_B, status & RT_TO_RT, errors)
                    yield fields(packet.channelID, m.ipts.count, m.gaptimes, m.message, *flags), None


def listed_buses(path):
    """The name of each 1553 channel, as pychapter10 reads the first setup record."""
    setup = next(iter(C10(path)))
    items = {code.decode(): value.decode() for code, value in setup["R-1"].items()}
    entries = [code.rsplit("-", 1)[1] for code, kind in items.items() if "\\CDT-" in code and kind == "1553IN"]
    return {int(items[f"R-1\\TK1-{entry}"]): items[f"R-1\\DSI-{entry}"] for entry in entries}


def clocks_agree(ours, theirs):
    whole, fraction = ours.split(".")
    if "T" not in whole:
        whole = f"{theirs.year}:{whole}"
    form = "%Y-%m-%dT%H:%M:%S.%f" if "T" in whole else "%Y:%j:%H:%M:%S.%f"
    difference = datetime.strptime(f"{whole}.{fraction[:6]}", form) - theirs
    return abs(difference.total_seconds()) * 1e6 <= CLOCK_TOLERANCE_US


def disagreement(ours, theirs):
    if not ours or len(ours) != len(theirs):
        return f"we read {len(ours)} messages and the peer {len(theirs)}"
    for number, (our, (their, clock)) in enumerate(zip(ours, theirs), 1):
        if {key: our[key] for key in their} != their:
            return f"message {number}: {our} against {their}"
        if clock and our["clock"] and not clocks_agree(our["clock"], clock):
            return f"message {number}: {our['clock']} against {clock}"
    return None


def main(binary, *paths):
    results = []
    for path in paths:
        dump = subprocess.run([binary, "dump", "--json", path], capture_output=True, check=True)
        ours = [json.loads(line) for line in dump.stdout.splitlines()]
        stats = subprocess.run([binary, "stats", "--json", path], capture_output=True, check=True)
        names = {one["channel"]: one["name"] or f"Bus{one['channel']}" for one in json.loads(stats.stdout)["channels"]}
        listed = listed_buses(path)
        results.append(names.items() <= listed.items())
        print(f"{Path(path).name}, setup record: {'agrees' if results[-1] else f'{names} against {listed}'}")
        for peer in (pychapter10, acranetwork):
            problem = disagreement(ours, list(peer(path)))
            print(f"{Path(path).name}, {peer.__name__}: {problem or f'{len(ours)} messages agree'}")
            results.append(problem is None)
    print(f"{results.count(True)} passed, {results.count(False)} failed")
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
