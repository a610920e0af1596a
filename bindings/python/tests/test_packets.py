"""The packet ends: with each other, with the commands, and with real packets."""

import subprocess
import sys
import warnings

import mil1553
import pytest

PROTOCOLS = {
    "sdbp": (mil1553.SdbpController, mil1553.SdbpTerminal),
    "ctdb": (mil1553.CtdbController, mil1553.CtdbTerminal),
    "ecss": (mil1553.EcssController, mil1553.EcssTerminal),
}
each_protocol = pytest.mark.parametrize("protocol", PROTOCOLS)


def packet(count, first=0x05):
    return bytes([first, 0x00, 0xC0, count, 0x00, 0x01, 0xCA, 0xFE])


def split(octets):
    while octets:
        length = int.from_bytes(octets[4:6], "big") + 7
        yield octets[:length]
        octets = octets[length:]


def pair(protocol, bus):
    controller, terminal = PROTOCOLS[protocol]
    return terminal(bus.card()), controller(bus.card())


@each_protocol
def test_real_packets_cross_unchanged(protocol, samples):
    packets = [one for one in split((samples / "ccsds/ctim.bin").read_bytes()) if protocol != "ctdb" or len(one) <= 958]
    terminal, controller = pair(protocol, mil1553.VirtualBus())
    with controller:
        with terminal:
            for one in packets:
                terminal.send(one)
            terminal.flush(None)
            assert terminal.accounts()["tm"]["delivered"] == len(packets) > 100
        assert [controller.receive() for _ in packets] == packets
        with pytest.raises(TimeoutError):
            controller.receive()


@each_protocol
def test_a_python_instrument_talks_to_the_command(protocol, command, shared_name, tmp_path):
    (tmp_path / "tc.bin").write_bytes(packet(0, 0x15) + packet(1, 0x15))
    with PROTOCOLS[protocol][1](shared_name) as terminal:
        links = ["--tc", tmp_path / "tc.bin", "--tm-out", tmp_path / "tm.bin"]
        spacecraft = command.start(protocol, "bc", "-d", shared_name, *links, "--count", 2)
        assert [terminal.receive(60), terminal.receive(60)] == [packet(0, 0x15), packet(1, 0x15)]
        mil1553.VirtualBus(shared_name).run_for(1)
        terminal.send(packet(0))
        terminal.send(bytearray(packet(1)))
        assert spacecraft.wait(60) == 0
    assert (tmp_path / "tm.bin").read_bytes() == packet(0) + packet(1)


@each_protocol
def test_a_python_spacecraft_talks_to_the_command(protocol, command, shared_name, tmp_path):
    (tmp_path / "tm.bin").write_bytes(packet(0) + packet(1))
    links = ["--tm", tmp_path / "tm.bin", "--tc-out", tmp_path / "tc.bin"]
    instrument = command.start(protocol, "rt", "-d", shared_name, "--rt", 7, *links, "--count", 1)
    with PROTOCOLS[protocol][0](shared_name, rt=7) as controller:
        packets = iter(controller)
        assert [next(packets), next(packets)] == [packet(0), packet(1)]
        controller.send(packet(0, 0x15))
    assert instrument.wait(60) == 0
    assert (tmp_path / "tc.bin").read_bytes() == packet(0, 0x15)


@each_protocol
def test_packets_behind_a_cut_bus_fail_the_block(protocol):
    bus = mil1553.VirtualBus()
    terminal, controller = pair(protocol, bus)
    bus.inject("cut-bus", bus="A")
    bus.inject("cut-bus", bus="B")
    for end, first in [(terminal, 0x05), (controller, 0x15)]:
        with pytest.raises(mil1553.DataLoss, match="1 packets did not arrive"), end:
            end.send(packet(0, first))


def test_an_exception_is_not_hidden_by_the_packets_that_it_leaves_but_a_clean_exit_is():
    for ending, expected in [(KeyError(), KeyError), (SystemExit(3), SystemExit), (SystemExit(0), mil1553.DataLoss)]:
        terminal = mil1553.SdbpTerminal(mil1553.VirtualBus().card())
        with warnings.catch_warnings(record=True) as warned, pytest.raises(expected):
            warnings.simplefilter("always")
            with terminal:
                terminal.send(packet(0))
                raise ending
        assert [warning.category for warning in warned] == [mil1553.LossWarning] * (expected != mil1553.DataLoss)


@each_protocol
def test_packets_that_were_never_read_are_given_or_told_of(protocol):
    def delivered():
        terminal, controller = pair(protocol, mil1553.VirtualBus())
        with terminal:
            terminal.send(packet(0))
            terminal.send(packet(1))
        return controller

    assert delivered().close() == [packet(0), packet(1)]
    with pytest.warns(mil1553.LossWarning, match="1 packets"), delivered() as controller:
        controller.receive()


def test_a_loss_is_printed_if_the_end_is_never_closed():
    program = f"import mil1553; end = mil1553.EcssTerminal(mil1553.VirtualBus().card()); end.send({packet(0)!r})"
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert "1 packets did not arrive" in ended.stderr


def test_other_streams_and_profiles():
    bus = mil1553.VirtualBus()
    with mil1553.CtdbTerminal(bus.card()) as terminal, mil1553.CtdbController(bus.card()) as controller:
        terminal.send(packet(0, 0x15), stream="cmd_tx")
        assert controller.receive() == packet(0, 0x15)
        with pytest.raises(mil1553.InvalidInput, match="tm_high"):
            terminal.send(packet(0), stream="events")

    long = bytes.fromhex("0500 C000 0FF9") + bytes(4090)
    with mil1553.EcssTerminal(bus.card()) as terminal, pytest.raises(mil1553.InvalidInput, match="4096"):
        terminal.send(long)
    with mil1553.EcssTerminal(bus.card(), profile="deep") as terminal:
        with mil1553.EcssController(bus.card(), profile="deep") as controller:
            terminal.send(long)
            assert controller.receive() == long
        with pytest.raises(mil1553.InvalidInput, match="nowhere"):
            mil1553.SdbpController(bus.card(), profile="nowhere")
