"""Schedules, and interface tables at work."""

import itertools

import mil1553
import pytest
from mil1553 import Schedule, Slot, Transfer


@pytest.fixture
def icd(checkout):
    return mil1553.Icd(checkout / "examples/platform.csv")


def first(source, is_wanted):
    return next(item for item in itertools.islice(source.drain(60), 10_000) if is_wanted(item))


def test_slots_keep_their_times_and_each_has_an_outcome():
    bus = mil1553.VirtualBus()
    mil1553.RemoteTerminal(bus.card(), 5)
    controller, tap = mil1553.BusController(bus.card()), bus.tap()
    slots = [Slot(Transfer.send(5, 1, [1]), at=0.001), Slot(Transfer.receive(6, 1, 1), name="absent", at=0.0045, bus="B")]
    running = controller.run(Schedule([(0.016, slots), (0.008, [])]))
    bus.run_for(2.39)
    outcomes, messages = list(running.drain()), list(tap.drain())
    running.close()

    start = messages[0].time_ns
    due = [(cycle * 24_000_000 + offset, bus) for cycle in range(100) for offset, bus in [(0, "A"), (3_500_000, "B")]]
    assert [(pytest.approx(message.time_ns - start, abs=1000), message.bus) for message in messages] == due
    expected = [(2 * cycle, *rest) for cycle in range(100) for rest in [(None, "ok"), ("absent", "no_response")]]
    assert [(outcome.frame, outcome.name, outcome.result) for outcome in outcomes] == expected
    assert (running.totals["messages"], running.totals["failed"], running.succeeded) == (200, 100, False)


def test_a_schedule_runs_until_its_controller_closes():
    bus = mil1553.VirtualBus()
    terminal = mil1553.RemoteTerminal(bus.card(), 5)
    with mil1553.BusController(bus.card()) as controller:
        controller.run(Schedule([(1 / 60, [Transfer.send(5, 1, [1])])]))
        bus.run_for(0.99)
    bus.run_for(1)
    assert len(list(terminal.drain())) == 60


def test_what_a_file_expects_decides_success(tmp_path):
    path = tmp_path / "schedule.toml"
    text = 'version = 1\nperiod_us = 10000\n[[frame]]\n[[frame.slot]]\nrt = 5\nsa = 1\nwords = 1\nexpect = "12XX"\n'
    path.write_text(text.replace("\n", "\r\n"), encoding="utf-16")
    for word, is_expected in [(0x1234, True), (0x4321, False)]:
        bus = mil1553.VirtualBus()
        mil1553.RemoteTerminal(bus.card(), 5, data={1: [word]})
        with mil1553.BusController(bus.card()).run(Schedule.load(path)) as running:
            outcome = running.wait()
        assert (outcome.result, outcome.failure is None, running.succeeded) == ("ok", is_expected, is_expected)


def test_a_frame_that_cannot_fit_is_refused():
    with pytest.raises(mil1553.InvalidInput, match="frame"):
        Schedule([(0.0005, [Transfer.receive(5, 1, 32)])])


def test_python_and_the_command_hand_messages_to_each_others_schedule(command, shared_name, tmp_path):
    terminal = mil1553.RemoteTerminal(shared_name, 5)
    controller = mil1553.BusController(shared_name)
    with controller.run(Schedule([(0.02, [Slot(Transfer.send(5, 1, [1]), name="beat")])])) as running:
        assert command.run("send", "-d", shared_name, "--rt", 5, "--sa", 2, "BEEF").returncode == 0
        assert first(terminal, lambda event: event.sa == 2).data == [0xBEEF]
        assert running.totals["relayed"] == 1

    path = tmp_path / "schedule.toml"
    path.write_text('version = 1\nperiod_us = 20000\n[[frame]]\n[[frame.slot]]\nrt = 5\nsa = 1\ndata = "0001"\n')
    command.start("bc", "-d", shared_name, path, "--quiet")
    controller.send(5, 3, [0xF00D])
    assert first(terminal, lambda event: event.sa == 3).data == [0xF00D]
    with pytest.raises(mil1553.Unavailable, match="another bus controller"):
        controller.run(Schedule.load(path))


def test_values_become_the_words_that_the_table_describes(icd):
    # -2.5 / 0.01 is -250, 1234.5 is the float 449A5000, and the state `down` is 2.
    assert icd.encode("attitude") == [0xFF06, 0x449A, 0x5000, 0x0002, 0x0000]
    assert icd.encode("attitude", pitch=0.01, gear="moving") == [0x0001, 0x449A, 0x5000, 0x0001, 0x0000]
    assert icd.transfer("demand", angle=-1, enable=False) == Transfer.send(6, 1, [0xFF9C, 0x0000])
    message = mil1553.Message(0, [0x4C65, 0x4800, 0x0C1C, 0x3F80, 0x0000, 0x0000, 0x0007])
    assert icd.name_of(message) == "attitude"
    assert icd.decode(message) == {"pitch": 31.0, "altitude": 1.0, "gear": "up", "count": 7}
    assert icd.readings(message)[0] == {
        "name": "pitch", "value": 31.0, "state": None, "unit": "deg", "alarm": "high", "raw": 3100,
    }


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda icd: icd.encode("nothing"), "no message"),
        (lambda icd: icd.encode("demand", roll=1), "no parameter"),
        (lambda icd: icd.encode("demand", pitch=1), "not in demand"),
        (lambda icd: icd.encode("demand", angle=1e6), "angle"),
        (lambda icd: icd.transfer("attitude", pitch=1), "a terminal sends"),
        (lambda icd: mil1553.RemoteTerminal(mil1553.VirtualBus().card(), 1, icd=icd), "no RT 1"),
        (lambda icd: mil1553.RemoteTerminal(mil1553.VirtualBus().card(), 9, icd=icd).set(angle=1), "angle"),
        (lambda icd: mil1553.RemoteTerminal(mil1553.VirtualBus().card(), 9).set(pitch=1), "interface table"),
    ],
)
def test_a_value_that_has_no_place_is_refused(icd, call, text):
    with pytest.raises(mil1553.InvalidInput, match=text):
        call(icd)


def test_a_table_drives_terminals_and_the_schedule(icd, bus):
    terminals = {rt: mil1553.RemoteTerminal(bus.card(), rt, icd=icd) for rt in icd.terminals}
    with mil1553.BusController(bus.card()).run(icd.schedule()) as running:
        counts = [icd.decode(first(running, lambda outcome: outcome.name == "attitude"))["count"] for _ in range(5)]
        assert counts == [0, 1, 2, 3, 4]
        with pytest.warns(mil1553.InputWarning, match="angle"):
            running.set(angle=50)
        assert first(terminals[6], lambda event: event.data[0] != 1250).data == [5000, 0x8000]
        terminals[12].set_data(2, [100, 200])
        terminals[12].set(panel=0)
        assert first(running, lambda outcome: outcome.rt == 12 and outcome.data[0] == 400).data == [400, 200]


def test_a_table_with_mistakes_names_its_file_and_row(tmp_path):
    path = tmp_path / "wrong.csv"
    path.write_text("message,rt,sa,direction,words\nstatus,40,1,T,1\n")
    with pytest.raises(mil1553.InvalidInput, match=r"wrong\.csv: .*2.*40"):
        mil1553.Icd(path)
    with pytest.raises(FileNotFoundError):
        mil1553.Icd(tmp_path / "absent.csv")
