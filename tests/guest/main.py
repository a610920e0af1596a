"""Boots each guest and runs its checks. `run.sh` prepares the way and starts this."""

import os
import random
import signal
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from carrier_checks import Carrier
from checks import BUS, NoIommu, NoRemapping, Workstation
from machine import Failure, Guest, HostJob, build_image

BOOTS = {"workstation": Workstation, "carrier": Carrier, "no_remapping": NoRemapping, "no_iommu": NoIommu}
PROBLEMS = (Failure, OSError, ValueError, LookupError, subprocess.TimeoutExpired)


def packet_file(folder):
    """Real spacecraft packets if the samples are there, and generated ones if not."""
    if samples := os.environ.get("MIL1553_SAMPLES"):
        return Path(samples, "ccsds/ctim.bin").resolve()
    print("guest: MIL1553_SAMPLES is unset, so generated packets stand in for ctim.bin")
    generator, path = random.Random(1553), folder / "packets.bin"
    bodies = (generator.randbytes(2 * generator.randint(5, 500)) for _ in range(150))
    packets = (struct.pack(">HHH", 0x0801, 0xC000 | n, len(body) - 1) + body for n, body in enumerate(bodies))
    path.write_bytes(b"".join(packets))
    return path


def attempt(name, action):
    start = time.monotonic()
    try:
        remark = action()
    except PROBLEMS as error:
        print(f"FAILED  {name}: {type(error).__name__}: {error}", flush=True)
        return False
    print(f"ok      {name} ({time.monotonic() - start:.1f} s){f': {remark}' if remark else ''}", flush=True)
    return True


def run_boot(work, boot, packets, socket):
    """Whether each of the boot's checks passed."""
    with (
        boot.equipment(work / "run", socket) as card,
        Guest(work, boot.__name__, boot.devices(socket), boot.kernel_arguments, card, boot.slowdown) as guest,
    ):
        lab = boot(guest, card, work / "run", packets, socket)
        checks = [name for name in vars(boot) if name.startswith("check_")]
        if attempt(f"{boot.__name__} boots", guest.boot):
            results = [attempt(name[6:].replace("_", " "), getattr(lab, name)) for name in checks]
        else:
            results = [False] * len(checks)
        if not all(results) and guest.console.exists():
            print(f"--- the end of {guest.console}\n{guest.console.read_text(errors='replace')[-3000:]}")
        return results


def main():
    work, names = Path(sys.argv[1]), sys.argv[2:] or list(BOOTS)
    if not set(names) <= set(BOOTS):
        sys.exit(f"guest: the boots are {', '.join(BOOTS)}")
    # Unwinding ends QEMU and the bus.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    packets = packet_file(work / "run")
    build_image(work, packets)
    results = []
    # Not under target/, because a socket's path must be short.
    with tempfile.TemporaryDirectory(prefix="mil1553-guest-") as runtime:
        os.environ["MIL1553_RUNTIME_DIR"] = runtime
        os.environ.pop("MIL1553_DEVICE", None)
        with HostJob(work / "run", f"bus {BUS} --patience-ms 20000") as bus:
            bus.ready()
            for name in names:
                results += run_boot(work, BOOTS[name], packets, f"{runtime}/{BUS}.sock")
    print(f"guest: {results.count(True)} passed, {results.count(False)} failed")
    sys.exit(0 if all(results) else 1)


if __name__ == "__main__":
    main()
