"""Compares what tshark makes of our pcapng with `mil1553 dump` and `stats`, and captures through the extcap.

Usage: compare_wireshark.py RECORDING...
"""

import json
import subprocess
import sys
from collections import Counter
from pathlib import Path

DEADLINE_S = 120
FIELDS = ["frame.interface_name", "mil1553.channel", "mil1553.bus", "mil1553.time_ns", "mil1553.rt", "mil1553.status",
          "mil1553.word", "mil1553.response_us"]
results = []


def run(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=DEADLINE_S).stdout


def check(what, ours, theirs):
    results.append(ours == theirs)
    print(f"{what}: {'agree' if ours == theirs else f'{ours} against {theirs}'}")


def stats(path, *filters):
    return json.loads(run("mil1553", "stats", "--json", path, *filters))


def counts(capture, filters):
    """The frames that pass each display filter, in one run of tshark."""
    table = run("tshark", "-r", capture, "-q", "-z", ",".join(["io,stat,0", *filters]))
    [row] = [line for line in table.splitlines() if "<>" in line]
    return [int(cell) for cell in row.strip("| ").split("|")[1::2]]


def as_fields(message):
    def listed(values):
        return ",".join(values)

    statuses = [(word, ns) for word, ns in zip([message["status"], message["second_status"]], message["response_ns"])
                if word is not None]
    return [
        f"ch{message['channel']}", str(message["channel"]), message["bus"], str(message["time_ns"]),
        listed(str(rt) for rt in (message["rt"], message["transmit_rt"]) if rt is not None),
        listed(f"0x{word:04x}" for word, _ in statuses),
        listed(f"0x{word:04x}" for word in message["data"] or []),
        listed(f"{ns / 1000:g}" for _, ns in statuses if ns),
    ]


def compare(path):
    capture, name = f"{path}.pcapng", Path(path).name
    run("mil1553", "convert", path, capture)
    dump = run("mil1553", "dump", "--json", path)
    ours = [as_fields(json.loads(line)) for line in dump.splitlines()]
    table = run("tshark", "-r", capture, "-T", "fields", *(f"-e{field}" for field in FIELDS))
    theirs = [line.split("\t") for line in table.splitlines()]
    differing = next((pair for pair in zip(ours, theirs) if pair[0] != pair[1]), (len(ours), len(theirs)))
    check(f"{name}, fields of {len(ours)} messages", *differing)

    summary = stats(path)
    expected = {
        "mil1553": summary["messages"],
        "mil1553.errors != 0": summary["errors"],
        "mil1553.flags ~= 0": summary["flagged"],
        "mil1553.rt_to_rt == 1": summary["rt_to_rt"],
        'mil1553.bus == "B"': summary["bus_b"],
        "mil1553.expert.overrun": summary["overruns"],
        "_ws.lua.error or _ws.malformed": 0,
    }
    for kind, count in summary["error_kinds"].items():
        expected[f"mil1553.errors.{kind} == 1"] = expected[f"mil1553.expert.{kind}"] = count
    expected |= {f"mil1553.flags.{flag} == 1": count for flag, count in summary["flags"].items()}
    expected |= {f"mil1553.rt == {rt}": stats(path, "--rt", str(rt))["messages"] for rt in range(32)}
    found = dict(zip(expected, counts(capture, expected), strict=True))
    wrong = [text for text in expected if found[text] != expected[text]]
    check(f"{name}, {len(expected)} filters", {text: expected[text] for text in wrong}, {text: found[text] for text in wrong})

    # What Wireshark saves is read back whole.
    for kind in ("pcapng", "nsecpcap"):
        run("tshark", "-r", capture, "-F", kind, "-w", f"{capture}.saved")
        check(f"{name}, saved as {kind}", True, run("mil1553", "dump", "--json", f"{capture}.saved") == dump)


def capture_live():
    Path("schedule.toml").write_text(
        "version = 1\nperiod_us = 10000\n[[frame]]\n"
        '[[frame.slot]]\nrt = 5\nsa = 1\ndata = "1111 2222"\n[[frame.slot]]\nrt = 6\nsa = 2\ndata = "3333"\n'
    )
    started = []
    try:
        for command in (["bus", "lab"], ["rt", "-d", "mock:lab", "--rt", "5"], ["bc", "-d", "mock:lab", "schedule.toml"]):
            started.append(subprocess.Popen(["mil1553", *command], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True))
            line = started[-1].stderr.readline()
            assert "ready" in line, line
        check("the bus among the interfaces", True, "mock:lab" in run("tshark", "-D"))
        fields = ["-T", "fields", "-emil1553.rt", "-emil1553.data", "-emil1553.errors.no_response"]

        def seen(*options):
            lines = run("tshark", "-i", "mock:lab", "-c", "20", *fields, *options).splitlines()
            return Counter(line.replace("True", "1").replace("False", "0") for line in lines)

        check("live capture", {"5\t11112222\t0": 10, "6\t3333\t1": 10}, seen())
        check("live capture with a filter", {"6\t3333\t1": 20}, seen("-f", "rt=6"))
    finally:
        for process in reversed(started):
            process.terminate()
            process.wait(DEADLINE_S)


if __name__ == "__main__":
    for recording in sys.argv[1:]:
        compare(recording)
    capture_live()
    print(f"{results.count(True)} passed, {results.count(False)} failed")
    sys.exit(0 if all(results) else 1)
