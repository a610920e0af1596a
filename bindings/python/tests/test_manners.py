"""What makes it feel like Python: Ctrl-C, the GIL, closing, texts and docstrings."""

import doctest
import inspect
import os
import shutil
import signal
import subprocess
import sys
import threading

import mil1553
import pytest
from mil1553 import Schedule, Transfer

SCHEDULE = Schedule([(0.02, [Transfer.send(5, 1, [1])])])
PACKET = bytes.fromhex("0500 C000 0001 CAFE")
ENDLESS = {
    "terminal": lambda bus: mil1553.RemoteTerminal(bus.card(), 5).wait(None),
    "monitor": lambda bus: list(mil1553.Monitor(bus.card())),
    "schedule": lambda bus: mil1553.BusController(bus.card()).run(Schedule([(0.02, [])])).wait(None),
    "time": lambda bus: mil1553.RemoteTerminal(bus.card(), 5) and bus.run_for(1e9),
    "receive": lambda bus: mil1553.CtdbTerminal(bus.card()).receive(None),
    "flush": lambda bus: flush_for_ever(mil1553.EcssTerminal(bus.card())),
    "validate": lambda bus: [mil1553.validate() for _ in range(1000)],
}


def flush_for_ever(end):
    end.send(PACKET)
    with pytest.warns(mil1553.LossWarning), end:
        end.flush(None)


@pytest.fixture(autouse=True)
def ctrl_c_raises():
    """A shell starts a background job with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def press_ctrl_c_soon():
    """The thread runs only if the wait has released the GIL."""
    threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()


@pytest.mark.parametrize("wait", ENDLESS)
def test_a_wait_releases_the_gil_and_ends_on_ctrl_c(bus, wait):
    with pytest.raises(KeyboardInterrupt):
        press_ctrl_c_soon()
        ENDLESS[wait](bus)
    assert bus.tap().wait(0.1) is None


def test_ctrl_c_ends_the_wait_for_a_pipe_and_is_no_end_of_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(KeyboardInterrupt):
        press_ctrl_c_soon()
        mil1553.read(tmp_path / "pipe")
    with open(tmp_path / "pipe", "r+b", buffering=0) as pipe:
        pipe.write(b"(0.1) A FC01\n")
        messages = mil1553.read(tmp_path / "pipe")
        with pytest.raises(KeyboardInterrupt):
            press_ctrl_c_soon()
            list(messages)
    with pytest.raises(mil1553.Closed):
        next(messages)


def test_a_signal_handler_can_close_the_controller_that_is_waiting(shared_name):
    controller = mil1553.BusController(shared_name)
    running = controller.run(Schedule([(2, [Transfer.send(5, 1, [1])])]))

    def clean_up(*_):
        controller.close()
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, clean_up)
    with pytest.raises(KeyboardInterrupt):
        press_ctrl_c_soon()
        while True:
            controller.transfer(Transfer.send(5, 2, [2]), check=False)
    assert ", closed" in repr(running)


def test_threads_open_and_close_on_one_bus():
    program = """
import mil1553, threading
bus = mil1553.VirtualBus()
def work():
    for _ in range(300):
        mil1553.EcssTerminal(bus.card()).close()
threading.Thread(target=work).start()
work()
"""
    subprocess.run([sys.executable, "-c", program], timeout=120, check=True)


def test_a_forked_child_does_not_keep_the_controllers_turn(command, shared_name):
    program = f"""
import mil1553, os, sys
terminal, controller = mil1553.RemoteTerminal({shared_name!r}, 5), mil1553.BusController({shared_name!r})
controller.send(5, 1, [1])
if os.fork() > 0:
    print("ready", flush=True)
os.read(0, 1)
os._exit(0)
"""
    pipe = subprocess.PIPE
    with subprocess.Popen([sys.executable, "-W", "ignore", "-c", program], stdin=pipe, stdout=pipe) as process:
        assert process.stdout.readline() == b"ready\n"
        assert command.run("send", "-d", shared_name, "--rt", 5, "--sa", 1, "0002").returncode == 0


def test_a_role_keeps_the_others_of_its_bus():
    def rig():
        bus = mil1553.VirtualBus()
        mil1553.RemoteTerminal(bus.card(), 5)
        return mil1553.BusController(bus.card())

    assert rig().send(5, 1, [1]).status == 0x2800


def test_closing_from_another_thread_ends_a_wait(bus):
    monitor = mil1553.Monitor(bus.card())
    threading.Timer(0.05, monitor.close).start()
    with pytest.raises(mil1553.Closed):
        monitor.wait(None)


def test_whatever_is_closed_raises(bus, tmp_path):
    (tmp_path / "one.log").write_text("(0.1) A FC01\n(0.2) A FC01\n")
    message = mil1553.Message(0, [0xFC01])
    cases = [
        (lambda: mil1553.BusController(bus.card()), [lambda it: it.send(5, 1, [1]), lambda it: it.run(SCHEDULE)]),
        (lambda: mil1553.BusController(bus.card()).run(SCHEDULE), [lambda it: it.wait(0), lambda it: it.update("a", [1])]),
        (lambda: mil1553.RemoteTerminal(bus.card(), 5), [list, lambda it: it.set_data(1, [1]), lambda it: it.set_flags()]),
        (lambda: mil1553.Monitor(bus.card()), [list, lambda it: list(it.drain())]),
        (bus.tap, [lambda it: it.wait()]),
        (lambda: mil1553.EcssTerminal(bus.card()), [list, lambda it: it.send(PACKET), lambda it: it.accounts()]),
        (lambda: mil1553.read(tmp_path / "one.log"), [next]),
        (lambda: mil1553.Writer(tmp_path / "new.log"), [lambda it: it.write(message)]),
    ]
    for make, uses in cases:
        with make() as it:
            assert ", closed" not in repr(it)
        it.close()
        assert ", closed" in repr(it)
        for use in uses:
            with pytest.raises(mil1553.Closed):
                use(it)


def test_a_program_can_end_with_its_roles_open(shared_name):
    assert shutil.which("mil1553") is None
    program = f"""
import mil1553, threading
terminal, controller = mil1553.RemoteTerminal({shared_name!r}, 5), mil1553.BusController({shared_name!r})
threading.Thread(target=list, args=[mil1553.Monitor({shared_name!r})], daemon=True).start()
controller.run(mil1553.Schedule([(0.01, [mil1553.Transfer.send(5, 1, [7])])]))
print(terminal.wait(60).data)
"""
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=120, check=False)
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, "[7]\n", "")


def test_texts_say_what_a_thing_is():
    bus = mil1553.VirtualBus()
    terminal, controller, tap = mil1553.RemoteTerminal(bus.card(), 5), mil1553.BusController(bus.card()), bus.tap()
    assert repr(terminal) == "<mil1553.RemoteTerminal 5 on a virtual bus>"
    assert repr(controller.send(5, 1, [0xCAFE])) == "<mil1553.Outcome RT 5 receive SA 1, 1 word, on bus A: status 2800>"
    assert repr(terminal.wait()) == "<mil1553.Event RT 5 received SA 1 on bus A: CAFE>"
    assert "2821 CAFE 2800" in repr(tap.wait())
    assert repr(bus.inject("parity", word=1)) == "<mil1553.Fault 1: parity word=1>"
    assert repr(Transfer.send(5, 1, [0xCAFE])) == "<mil1553.Transfer RT 5 receive SA 1, 1 word: CAFE>"


def test_everything_public_has_a_docstring():
    things = [getattr(mil1553, name) for name in mil1553.__all__ if not name.startswith("_")]
    owners = [owner for thing in things if inspect.isclass(thing) for owner in thing.__mro__]
    ours = [owner for owner in owners if owner.__module__.startswith("mil1553")]
    members = [getattr(owner, name) for owner in ours for name in vars(owner) if not name.startswith("_")]
    assert len(members) > 100
    assert [thing for thing in things + members if not thing.__doc__] == []
    assert doctest.testmod(mil1553) == (0, 5)
