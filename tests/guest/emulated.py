"""The emulated Excalibur carrier, which is the program in `carrier/`, as QEMU and the checks reach it."""

import json
import socket
import subprocess

from machine import DEADLINE, MEMORY_MB, expect


class EmulatedCarrier:
    """Leaving the `with` block ends it."""

    def __init__(self, folder, socket_path, slowdown):
        self.log = folder / "carrier-bus.jsonl"
        with socket.socket(socket.AF_UNIX) as listener:
            listener.bind(socket_path)
            listener.listen()
            listener.settimeout(DEADLINE)
            with (folder / "carrier.err").open("w") as errors:
                command = [folder / "carrier", socket_path, self.log, str(slowdown)]
                self.process = subprocess.Popen(command, stderr=errors)
            self.proxy, self.qtest, commands = (listener.accept()[0] for _ in range(3))
        commands.settimeout(DEADLINE)
        self.commands = commands.makefile("rw", newline="\n")
        self.descriptors = [self.proxy.fileno(), self.qtest.fileno()]
        self.arguments = [
            # The proxy insists on memory that it could share.
            *("-object", f"memory-backend-memfd,id=ram,size={MEMORY_MB}M,share=on", "-machine", "memory-backend=ram"),
            *("-device", f"x-pci-proxy-dev,addr=5.0,fd={self.proxy.fileno()}"),
            # The proxy's own way to interrupt needs KVM.
            *("-chardev", f"socket,id=line,fd={self.qtest.fileno()}", "-object", "qtest,id=q,chardev=line,log=none"),
        ]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def _ask(self, command):
        print(command, file=self.commands, flush=True)
        answer = self.commands.readline()
        expect(answer, "the carrier has ended")
        return json.loads(answer)

    def status(self):
        return self._ask("status")

    def set(self, fault, on):
        self._ask(f"{fault} {'on' if on else 'off'}")

    def messages(self, since_ns):
        """The words of each message that has begun on the bus since then."""
        expect(self.status()["unlogged_messages"] == 0, "the carrier's log has gaps")
        # The last line may be incomplete.
        logged = map(json.loads, self.log.read_text().split("\n")[:-1])
        return [message["words"] for message in logged if message["time_ns"] >= since_ns]
