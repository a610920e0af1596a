"""The pytest plug-in, in a pytest of its own."""

import pytest

FAILING = """
import mil1553

def test_fails(mil1553_bus):
    mil1553.RemoteTerminal(mil1553_bus.card(), 5)
    controller = mil1553.BusController(mil1553_bus.card())
    for word in range(0x100):
        controller.send(5, 1, [word])
    controller.send(6, 1, [0xDEAD])

def test_finds_the_bus_empty(mil1553_bus):
    assert mil1553.BusController(mil1553_bus.card()).transfer(mil1553.Transfer.mode(5, 2), check=False).failure
"""


@pytest.fixture
def example(pytester, checkout):
    text = (checkout / "bindings/python/examples/test_terminal.py").read_text()
    assert len(text.splitlines()) < 25
    pytester.makepyfile(text)


def test_the_example_passes_on_a_virtual_and_a_shared_bus(pytester, example, shared_name, command):
    pytester.runpytest_subprocess().assert_outcomes(passed=1)
    monitor = command.start("monitor", "-d", shared_name, "--count", 1)
    pytester.runpytest_subprocess("--mil1553-device", shared_name).assert_outcomes(passed=1)
    assert "2BC2 1111 2222 2800" in monitor.stdout.readline()


def test_listed_cards_are_taken_for_real_ones(pytester, example, shared_name):
    result = pytester.runpytest_subprocess("-rs", f"--mil1553-device={shared_name},{shared_name}")
    result.assert_outcomes(skipped=1)
    result.stdout.fnmatch_lines(["*only a virtual bus can have the fault cut-bus*"])


def test_a_card_that_is_missing_fails_the_test(pytester, example):
    result = pytester.runpytest_subprocess("--mil1553-device=no-such-card")
    result.assert_outcomes(failed=1)
    result.stdout.fnmatch_lines(["E*Unavailable: no-such-card/0*"])


@pytest.mark.parametrize("options", ["", "--mil1553-device={0}", "--mil1553-device={0},{0} --mil1553-monitor={0}"])
def test_a_failed_test_shows_the_last_traffic_and_leaves_nothing_behind(pytester, command, shared_name, options):
    command.start("bus", shared_name.removeprefix("mock:"))
    pytester.makepyfile(FAILING)
    result = pytester.runpytest_subprocess(*options.format(shared_name).split())
    result.assert_outcomes(failed=1, passed=1)
    shown = ["*last MIL-STD-1553B traffic*", *[f"* 2821 00{word:02X} 2800*" for word in range(0xED, 0x100)]]
    result.stdout.fnmatch_lines([*shown, "* 3021 DEAD *no_response*"], consecutive=True)


def test_faults_end_with_their_test(pytester, command, shared_name):
    command.start("bus", shared_name.removeprefix("mock:"))
    pytester.makepyfile("""
        def test_breaks_the_bus(mil1553_bus):
            mil1553_bus.inject("babble", bus="A")
            mil1553_bus.set_word_error_rate(0.5)
    """)
    pytester.runpytest_subprocess("--mil1553-device", shared_name).assert_outcomes(passed=1)
    listed = command.run("fault", "-d", shared_name, "list")
    assert (listed.returncode, listed.stdout) == (0, "")


def test_packets_that_a_passing_test_has_lost_are_an_error(pytester):
    pytester.makepyfile("""
        import mil1553, pytest

        @pytest.mark.parametrize("passes", [True, False])
        def test_sends_to_nobody(mil1553_bus, passes):
            mil1553.SdbpTerminal(mil1553_bus.card()).send(bytes.fromhex("0500 C000 0001 CAFE"))
            assert passes

        def test_sends_to_a_controller_that_is_closed_first(mil1553_bus):
            mil1553.SdbpTerminal(mil1553_bus.card()).send(bytes.fromhex("0500 C000 0001 CAFE"))
            mil1553.SdbpController(mil1553_bus.card())
    """)
    pytester.runpytest_subprocess().assert_outcomes(passed=2, failed=1, errors=1)
