"""The tests compare with the `mil1553` command that MIL1553 names, and with the real data in MIL1553_SAMPLES."""

import json
import os
import subprocess
import tempfile
import uuid
from pathlib import Path

import mil1553
import pytest

pytest_plugins = ["pytester"]


@pytest.fixture(scope="session")
def checkout():
    return Path(__file__).resolve().parents[3]


@pytest.fixture(scope="session")
def samples():
    return Path(os.environ["MIL1553_SAMPLES"])


@pytest.fixture(scope="session", autouse=True)
def own_buses():
    """Shared buses that nobody else has, and no command on PATH to serve them."""
    with tempfile.TemporaryDirectory(dir="/tmp") as folder, pytest.MonkeyPatch.context() as patch:
        patch.setenv("MIL1553_RUNTIME_DIR", folder)
        patch.setenv("PATH", folder)
        yield


@pytest.fixture
def shared_name():
    return f"mock:{uuid.uuid4().hex[:12]}"


@pytest.fixture(params=["virtual", "shared"])
def bus(request, shared_name):
    return mil1553.VirtualBus(shared_name if request.param == "shared" else None)


class Command:
    def __init__(self):
        self.path = os.environ["MIL1553"]
        self.started = []

    def run(self, *arguments):
        return subprocess.run([self.path, *map(str, arguments)], capture_output=True, text=True, timeout=120, check=False)

    def json(self, *arguments):
        return [json.loads(line) for line in self.run(*arguments, "--json").stdout.splitlines()]

    def start(self, *arguments):
        """Returns once it has said that it is ready."""
        pipe = subprocess.PIPE
        process = subprocess.Popen([self.path, *map(str, arguments)], stdout=pipe, stderr=pipe, text=True)
        self.started.append(process)
        assert "ready" in process.stderr.readline()
        return process


@pytest.fixture
def command():
    command = Command()
    yield command
    for process in command.started:
        with process:
            process.kill()
