"""Measures the Python figures of docs/internals/performance.md, with the installed package and pychapter10.

    python bench.py [RECORDING] [--short]
"""

import argparse
import math
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import chapter10  # type: ignore[import-untyped]
import mil1553

ROUNDS = 5
COPIES = 10
TRANSFERS = 100_000
MIL_STD_1553_FORMAT_1 = 0x19


def best_times(rounds: int, *runners: Callable[[], object]) -> list[float]:
    """Runs them in turn, so that a busy moment of the machine hits all alike."""
    best = [math.inf] * len(runners)
    for _ in range(rounds):
        for index, runner in enumerate(runners):
            start = time.perf_counter()
            runner()
            best[index] = min(best[index], time.perf_counter() - start)
    return best


def against(name: str, value: float, target: int) -> None:
    print(f"  {name:<62} {value:,.0f}  ({'met' if value >= target else 'MISSED'}: at least {target:,})")


def measure_transfers(rounds: int) -> None:
    bus = mil1553.VirtualBus()
    mil1553.RemoteTerminal(bus.card(), 5)
    controller = mil1553.BusController(bus.card())

    def echo(words: list[int]) -> None:
        for _ in range(TRANSFERS // 2):
            controller.send(5, 30, words)
            if controller.receive(5, 30, len(words)).data != words:
                raise SystemExit("the terminal sent other words back")

    short, long = best_times(rounds, lambda: echo([1, 2]), lambda: echo(list(range(32))))
    against("transfers of 2 words a second", TRANSFERS / short, 100_000)
    against("transfers of 32 words a second", TRANSFERS / long, 100_000)


def peer(path: Path) -> int:
    """Each reader takes the time, the channel and the words of every message."""
    count = 0
    with path.open("rb") as file:
        for packet in chapter10.C10(file):
            if packet.data_type == MIL_STD_1553_FORMAT_1:
                for message in packet:
                    _ = message.ipts, packet.channel_id, message.data
                    count += 1
    return count


def read(path: Path) -> int:
    count = 0
    for message in mil1553.read(path):
        _ = message.time_ns, message.channel, message.words
        count += 1
    return count


def measure_reading(path: Path, rounds: int) -> None:
    count = read(path)
    if not count == peer(path) == len(mil1553.read_columns(path)["time_ns"]):
        raise SystemExit("the readers find different numbers of messages")
    theirs, messages, columns, matrix = best_times(
        rounds,
        lambda: peer(path),
        lambda: read(path),
        lambda: mil1553.read_columns(path),
        lambda: mil1553.read_columns(path, data=True),
    )
    print(f"  {'pychapter10, messages a second':<62} {count / theirs:,.0f} of {count:,}")
    against("read: times pychapter10", theirs / messages, 10)
    against("read_columns: times pychapter10", theirs / columns, 100)
    against("read_columns with the data words: times pychapter10", theirs / matrix, 100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", type=Path, nargs="?", help="a Chapter 10 file")
    parser.add_argument("--short", action="store_true", help="only show that it works")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", mil1553.InputWarning)
    rounds, copies = (1, 1) if arguments.short else (ROUNDS, COPIES)
    measure_transfers(rounds)
    if arguments.recording is None:
        print(f"  {'reading':<62} skipped, as there is no recording")
        return
    with tempfile.NamedTemporaryFile(suffix=".c10") as file:
        file.write(arguments.recording.read_bytes() * copies)
        file.flush()
        measure_reading(Path(file.name), rounds)


if __name__ == "__main__":
    main()
