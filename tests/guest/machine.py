"""A QEMU guest, and programs that run in it or on the host."""

import base64
import itertools
import json
import os
import shlex
import shutil
import socket
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

# Seconds. Only a failure ever waits this long; a guest on a busy host is very slow.
DEADLINE = 120
BOOT_DEADLINE = 400
# On the clock of a guest that is slowed down.
SLOWED_DEADLINE = 30
MEMORY_MB = 768


class Failure(Exception):
    """A check did not hold."""


def expect(condition, what):
    if not condition:
        raise Failure(what)


def until(condition, what):
    end = time.monotonic() + DEADLINE
    while not condition():
        expect(time.monotonic() < end, f"timed out waiting for {what}")
        time.sleep(0.1)


@dataclass
class Result:
    command: str
    status: int
    out: str
    err: str

    def succeeds(self):
        expect(self.status == 0, self)
        return self

    def fails(self, *phrases):
        """Status 1, and a last line that has all the phrases."""
        last = self.err.strip().rpartition("\n")[2]
        expect(self.status == 1 and all(phrase in last for phrase in phrases), f"wanted {phrases} from {self}")
        return self

    def objects(self):
        return [json.loads(line) for line in self.out.splitlines()]


class HostJob:
    """`mil1553` on the host. Leaving the `with` block ends it."""

    numbers = itertools.count()

    def __init__(self, folder, arguments):
        self.command = arguments
        stem = folder / f"host-{next(self.numbers)}-{arguments.split()[0]}"
        self.out, self.err = stem.with_suffix(".out"), stem.with_suffix(".err")
        with self.out.open("w") as out, self.err.open("w") as err:
            command = [os.environ["MIL1553"], *shlex.split(arguments)]
            self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=out, stderr=err)

    def ready(self):
        """Long-running commands print a line when they are ready."""
        until(lambda: self.err.read_text() or self.process.poll() is not None, self.command)
        expect(self.process.poll() is None, f"{self.command}: {self.err.read_text()}")
        return self

    def wait(self):
        return Result(self.command, self.process.wait(DEADLINE), self.out.read_text(), self.err.read_text())

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.terminate()
        try:
            self.process.wait(DEADLINE)
        finally:
            self.process.kill()


class GuestJob:
    """A command in the background of the guest. Leaving the `with` block ends it."""

    numbers = itertools.count()

    def __init__(self, guest, command, user):
        self.guest, self.command = guest, command
        stem = self.stem = f"/run/job-{next(self.numbers)}"
        job = f"{as_user(command, user)} >{stem}.out 2>{stem}.err & echo $! >{stem}.pid; wait $!; echo $? >{stem}.rc"
        self.pid = int(
            guest.ok(f"({job}) >/dev/null 2>&1 & until [ -s {stem}.pid ]; do {guest.pause}; done; cat {stem}.pid").out
        )

    def ready(self):
        self.guest.until(f"[ -s {self.stem}.err -o -s {self.stem}.rc ]")
        return self

    def prints(self, lines):
        self.guest.until(f"[ $(wc -l <{self.stem}.out) -ge {lines} -o -s {self.stem}.rc ]")

    def wait(self):
        stem = self.stem
        self.guest.until(f"[ -s {stem}.rc ]")
        result = self.guest.run(f"cat {stem}.out; cat {stem}.err >&2; exit $(cat {stem}.rc)")
        result.command = self.command
        return result

    def stop(self, signal="TERM"):
        self.guest.run(f"[ -s {self.stem}.rc ] || kill -{signal} {self.pid}")
        return self.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()


def as_user(command, user):
    return f"su {user} -c {shlex.quote('exec ' + command)}" if user else command


def tool_environment(cache):
    """Finds the unpacked programs and their libraries first."""
    host = cache / "host"
    libraries = host / "usr/lib/x86_64-linux-gnu"
    return os.environ | {
        "PATH": f"{host}/usr/bin:{os.environ['PATH']}",
        "LD_LIBRARY_PATH": str(libraries),
        "QEMU_MODULE_DIR": str(libraries / "qemu"),
    }


def build_image(work, packets):
    """The initial RAM disk: the unpacked system, then our files."""
    cache, run, overlay = work / "cache", work / "run", work / "run/overlay"
    shutil.copytree(Path(__file__).parent / "files", overlay / "guest")
    (overlay / "guest/init").rename(overlay / "init")
    shutil.copy(next(run.glob("mil1553_*.deb")), overlay / "guest/mil1553.deb")
    shutil.copy(run / "edu", overlay / "guest")
    shutil.copyfile(packets, overlay / "guest/packets.bin")
    for folder in ("proc", "sys", "dev", "run", "tmp"):
        (overlay / folder).mkdir()
    subprocess.run(["chmod", "-R", "go-w,a+rX", overlay, cache / "system"], check=True)
    with (run / "initrd").open("wb") as image:
        for root in (cache / "system", overlay):
            command = "find . | cpio --quiet --create --format=newc --owner=0:0"
            subprocess.run(command, shell=True, cwd=root, stdout=image, env=tool_environment(cache), check=True)


class Guest:
    """A running guest. It has no network and no disk. Its timers run `slowdown` times slower than the host's."""

    def __init__(self, work, name, devices, kernel_arguments, card=None, slowdown=1):
        cache, run = work / "cache", work / "run"
        self.slowdown = slowdown
        self.pause = f"sleep {0.2 / slowdown}"
        self.console = run / f"{name}.console"
        pairs = [socket.socketpair() for _ in range(2)]
        theirs = [pair[1].fileno() for pair in pairs]
        command = [
            *("qemu-system-x86_64", "-accel", "tcg", "-machine", "q35,kernel-irqchip=split", "-m", str(MEMORY_MB)),
            *("-nodefaults", "-nic", "none", "-display", "none", "-no-reboot"),
            *("-L", cache / "host/usr/share/qemu", "-L", cache / "host/usr/share/seabios"),
            *("-kernel", cache / "vmlinuz", "-initrd", run / "initrd"),
            # The kernel's test of its timer fails when the host is busy.
            *("-append", f"console=ttyS0 quiet panic=-1 no_timer_check mitigations=off {kernel_arguments}"),
            *("-serial", f"file:{self.console}"),
            *("-chardev", f"socket,id=agent,fd={theirs[0]}", "-serial", "chardev:agent"),
            *("-chardev", f"socket,id=qmp,fd={theirs[1]}", "-mon", "chardev=qmp,mode=control"),
            *devices,
            *(card.arguments if card else ()),
        ]
        environment = tool_environment(cache)
        if slowdown > 1:
            library = cache / "host/usr/lib/x86_64-linux-gnu/faketime/libfaketimeMT.so.1"
            environment |= {"LD_PRELOAD": str(library), "FAKETIME": f"+0 x{1 / slowdown}"}
        inherited = [*theirs, *(card.descriptors if card else ())]
        self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, pass_fds=inherited, env=environment)
        for ours, other in pairs:
            other.close()
            ours.settimeout(BOOT_DEADLINE)
        self.agent, self.monitor = (pair[0].makefile("rw", newline="\n") for pair in pairs)
        self.events = []

    def boot(self):
        expect(self.agent.readline().strip() == "ready", "the guest did not boot")
        self.qmp("qmp_capabilities")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def run(self, command, user=None):
        seconds = max(DEADLINE // self.slowdown, SLOWED_DEADLINE)
        print(seconds, base64.b64encode(as_user(command, user).encode()).decode(), file=self.agent, flush=True)
        answer = self.agent.readline()
        expect(answer, "the guest has stopped")
        status, *texts = answer.strip().split(",")
        return Result(command, int(status), *(base64.b64decode(text).decode(errors="replace") for text in texts))

    def ok(self, command, user=None):
        return self.run(command, user).succeeds()

    def until(self, condition):
        self.ok(f"until {condition}; do {self.pause}; done")

    def start(self, command, user=None):
        return GuestJob(self, command, user)

    def _message(self):
        message = json.loads(self.monitor.readline())
        self.events.append(message.get("event"))
        return message

    def qmp(self, command, **arguments):
        print(json.dumps({"execute": command, "arguments": arguments}), file=self.monitor, flush=True)
        while "return" not in (message := self._message()):
            expect("error" not in message, f"{command}: {message}")

    def await_event(self, event):
        while event not in self.events:
            self._message()
        self.events.clear()
