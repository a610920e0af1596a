"""Controller, terminal and monitor, against words worked out from MIL-STD-1553B and against the command."""

import json
import threading

import mil1553
import numpy
import pytest
from mil1553 import Transfer


def fields(item, names):
    return {name: getattr(item, name) for name in names}


def test_each_format_puts_the_standards_words_on_the_bus(bus):
    five = mil1553.RemoteTerminal(bus.card(), 5, data={1: [0xAAAA, 0xBBBB]})
    five.set_vector_word(0x0F0F)
    mil1553.RemoteTerminal(bus.card(), 6)
    monitor = mil1553.Monitor(bus.card())
    controller = mil1553.BusController(bus.card())
    expected = [
        (Transfer.send(5, 2, [0x1234]), [0x2841, 0x1234, 0x2800]),
        (Transfer.receive(5, 1, 2), [0x2C22, 0x2800, 0xAAAA, 0xBBBB]),
        (Transfer.rt_to_rt(transmit_rt=5, transmit_sa=1, rt=6, sa=3, words=1), [0x3061, 0x2C21, 0x2800, 0xAAAA, 0x3000]),
        (Transfer.mode(5, "synchronize"), [0x2C01, 0x2800]),
        (Transfer.mode(5, 16), [0x2C10, 0x2800, 0x0F0F]),
        (Transfer.mode(5, 17, 0x0042), [0x2811, 0x0042, 0x2800]),
        (Transfer.send(31, 2, [0x0007]), [0xF841, 0x0007]),
        (Transfer.rt_to_rt(transmit_rt=5, transmit_sa=1, rt=31, sa=3, words=1), [0xF861, 0x2C21, 0x2800, 0xAAAA]),
        (Transfer.mode(31, 1), [0xFC01]),
        (Transfer.mode(31, 17, 0x0042), [0xF811, 0x0042]),
    ]
    for transfer, words in expected:
        controller.transfer(transfer, bus="B")
        message = monitor.wait(60)
        assert (message.words, message.bus, message.errors) == (words, "B", [])


def test_each_failure_has_its_exception(bus, tmp_path):
    (tmp_path / "rt.toml").write_text("version = 1\n[[terminal]]\nrt = 5\nillegal_receive = [3]\n")
    terminal = mil1553.RemoteTerminal(bus.card(), 5, file=tmp_path / "rt.toml")
    controller = mil1553.BusController(bus.card())

    def raised(exception, *arguments):
        with pytest.raises(exception) as caught:
            controller.send(*arguments, [1])
        assert isinstance(caught.value, mil1553.TransferError)
        return caught.value.outcome

    assert raised(mil1553.NoResponse, 6, 1).status is None
    assert raised(mil1553.Refused, 5, 3).status == 0x2C00
    with bus.inject("status-address", address=7):
        assert raised(mil1553.InvalidResponse, 5, 1).result == "invalid_response"
    terminal.set_flags("busy")
    assert raised(mil1553.Busy, 5, 1).status == 0x2808
    terminal.set_flags("service_request", "terminal_flag")
    assert controller.send(5, 1, [1]).status == 0x2901
    assert controller.transfer(Transfer.send(6, 1, [1]), check=False).failure == "no response"


def test_outcomes_events_and_messages_have_the_fields_of_the_commands_json(command, shared_name):
    bus = mil1553.VirtualBus(shared_name)
    ours = mil1553.RemoteTerminal(bus.card(), 5, data={1: [7, 8]})
    ours.set_flags("service_request")
    theirs = command.start("rt", "-d", shared_name, "--rt", 6, "--json")
    monitor = command.start("monitor", "-d", shared_name, "--exact", "--json")
    tap = bus.tap()
    controller = mil1553.BusController(shared_name)
    for options, transfer in [
        (["receive", "--rt", 5, "--sa", 1, "--words", 2], Transfer.receive(5, 1, 2)),
        (["send", "--rt", 9, "--sa", 2, "0001"], Transfer.send(9, 2, [1])),
    ]:
        [printed] = command.json(*options, "-d", shared_name)
        assert fields(controller.transfer(transfer, check=False), printed) == printed

    list(ours.drain())
    controller.send(31, 4, [0xCAFE])
    printed = json.loads(theirs.stdout.readline())
    assert fields(ours.wait(60), printed) == {**printed, "rt": 5, "time_tag": pytest.approx(0, abs=0xFFFF)}

    for _ in range(5):
        printed = json.loads(monitor.stdout.readline())
        del printed["clock"]
        assert fields(tap.wait(60), printed) == printed


def test_a_slow_reader_is_told_what_made_way():
    bus = mil1553.VirtualBus()
    terminal = mil1553.RemoteTerminal(bus.card(), 5)
    controller = mil1553.BusController(bus.card())
    for count in range(65_536 + 3):
        controller.send(5, 1, [count & 0xFFFF])
    bus.run_for(0)
    events = terminal.drain()
    with pytest.raises(mil1553.DataLoss, match="the oldest 3 "):
        next(events)
    assert [event.data[0] for event in events] == [count & 0xFFFF for count in range(3, 65_536 + 3)]


def test_a_monitor_keeps_to_its_addresses():
    bus = mil1553.VirtualBus()
    monitor = mil1553.Monitor(bus.card(), rt=[6, 31])
    controller = mil1553.BusController(bus.card())
    for rt in [5, 6, 7, 31]:
        controller.transfer(Transfer.send(rt, 1, [1]), check=False)
    assert [message.rt for message in monitor.drain(0.001)] == [6, 31]


def test_virtual_time_is_exact_and_repeats():
    def run():
        bus = mil1553.VirtualBus()
        mil1553.RemoteTerminal(bus.card(), 5)
        controller, tap = mil1553.BusController(bus.card()), bus.tap()
        bus.set_word_error_rate(0.05, seed=3)
        before = bus.time_ns
        bus.run_for(0.25)
        assert tap.wait(0.5) is None
        assert bus.time_ns - before == 750_000_000
        for _ in range(50):
            controller.transfer(Transfer.send(5, 1, range(8)), check=False)
        return list(tap.drain())

    first = run()
    assert first == run()
    assert 0 < sum(bool(message.errors) for message in first) < 50


def test_faults_come_and_go(bus):
    mil1553.RemoteTerminal(bus.card(), 5)
    controller, tap = mil1553.BusController(bus.card()), bus.tap()
    with bus.inject("late_response", us=11.5, times=1) as fault:
        assert [repr(other) for other in bus.faults()] == [repr(fault)]
        controller.send(5, 1, [1])
        assert tap.wait(60).response_ns == [11_500, 0]
    bus.inject("cut-bus", bus="B").remove()
    assert bus.faults() == []
    controller.send(5, 1, [1], bus="B")


def test_the_roles_work_under_variants_of_the_chip(command):
    for variant in command.run("bus", "--list-variants").stdout.split():
        bus = mil1553.VirtualBus(variants=[variant])
        terminal = mil1553.RemoteTerminal(bus.card(), 5)
        mil1553.BusController(bus.card()).send(5, 1, [0x1111])
        assert terminal.wait().data == [0x1111], variant


def test_threads_share_a_controller(bus):
    for rt in range(1, 5):
        mil1553.RemoteTerminal(bus.card(), rt)
    controller, echoes = mil1553.BusController(bus.card()), {}

    def work(rt):
        echoes[rt] = [controller.send(rt, 30, [word]) and controller.receive(rt, 30, 1).data[0] for word in range(100)]

    threads = [threading.Thread(target=work, args=[rt]) for rt in range(1, 5)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert echoes == {rt: list(range(100)) for rt in range(1, 5)}


def test_a_card_has_one_role_at_a_time(bus):
    card, controller = bus.card(), mil1553.BusController(bus.card())
    with mil1553.RemoteTerminal(card, 5), pytest.raises(mil1553.Unavailable):
        mil1553.RemoteTerminal(card, 6)
    mil1553.RemoteTerminal(card, 6)
    assert controller.send(6, 1, numpy.array([1], dtype=numpy.uint16)).status == 0x3000
    card.free()
    with pytest.raises(mil1553.NoResponse):
        controller.send(numpy.int8(6), 1, [1])


def test_a_bus_that_has_ended_is_no_silence(command, shared_name):
    server = command.start("bus", shared_name.removeprefix("mock:"))
    bus = mil1553.VirtualBus(shared_name)
    terminal, tap, controller = mil1553.RemoteTerminal(shared_name, 5), bus.tap(), mil1553.BusController(shared_name)
    server.terminate()
    server.wait()
    with pytest.raises(mil1553.Disconnected):
        terminal.wait(60)
    with pytest.raises((mil1553.Disconnected, mil1553.Unavailable)):
        controller.send(5, 1, [1])
    with pytest.raises(mil1553.Error):
        tap.wait(60)
    with pytest.raises(mil1553.Error):
        bus.run_for(60)


@pytest.mark.parametrize(
    ("call", "exception", "text"),
    [
        (lambda c: c.send(32, 1, [1]), ValueError, "32"),
        (lambda c: c.send(-1, 1, [1]), ValueError, "RT address"),
        (lambda c: c.send(5, 0, [1]), ValueError, "subaddress 0"),
        (lambda c: c.send(5, 1, []), ValueError, "word count 0"),
        (lambda c: c.send(5, 1, range(10**12)), ValueError, "at most 32"),
        (lambda c: c.send(5, 1, [0x10000]), ValueError, "65536"),
        (lambda c: c.send(5, 1, [-1]), ValueError, "-1"),
        (lambda c: c.send(5, 1, b"ab"), TypeError, "not bytes"),
        (lambda c: c.send(5, 1, [1.5]), TypeError, "float"),
        (lambda c: c.send(5.0, 1, [1]), TypeError, "float"),
        (lambda c: c.send(5, 1, [1], bus="C"), ValueError, "A or B"),
        (lambda c: c.send(5, 1, [1], retries=5), ValueError, "0 to 4"),
        (lambda c: c.receive(31, 1, 1), ValueError, "31"),
        (lambda c: c.receive(5, 1, 2**80), ValueError, "word count"),
        (lambda c: c.mode(31, 2), ValueError, "broadcast"),
        (lambda c: c.mode(5, 17), ValueError, "one data word"),
        (lambda c: mil1553.BusController(mil1553.VirtualBus()), TypeError, "card"),
        (lambda c: mil1553.BusController("mock:a b"), mil1553.Error, "a b"),
        (lambda c: mil1553.VirtualBus().run_for(-1), ValueError, "seconds"),
        (lambda c: mil1553.VirtualBus().run_for(float("inf")), ValueError, "100 years"),
        (lambda c: mil1553.VirtualBus().tap().wait(float("nan")), ValueError, "seconds"),
        (lambda c: mil1553.VirtualBus().inject("parity"), ValueError, "word"),
        (lambda c: mil1553.VirtualBus().inject("no-response", colour=1), ValueError, "colour"),
        (lambda c: mil1553.VirtualBus().set_word_error_rate(2), ValueError, "0 to 1"),
        (lambda c: mil1553.VirtualBus(variants="odd"), ValueError, "odd"),
    ],
)
def test_a_wrong_argument_is_named(call, exception, text):
    with pytest.raises(exception, match=text):
        call(mil1553.BusController(mil1553.VirtualBus().card()))
