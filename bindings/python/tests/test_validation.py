"""The validation plan."""

import mil1553
import pytest


def test_the_verdicts_are_those_of_the_command(command):
    printed = command.json("validate", "--only", "5.2.1.5,5.2.1.7", "--seed", 7)
    verdicts = mil1553.validate(only=["5.2.1.5", "5.2.1.7."], seed=7)
    assert [{name: getattr(verdict, name) for name in printed[0]} for verdict in verdicts] == printed
    assert {(row["paragraph"], row["title"]) for row in printed} < set(mil1553.validation_tests())


def test_a_terminal_that_is_not_as_described_fails():
    def results(**description):
        bus = mil1553.VirtualBus()
        mil1553.RemoteTerminal(bus.card(), 9)
        return [verdict.result for verdict in mil1553.validate(bus.card(), 9, only="5.2.1.6", bus="B", **description)]

    assert results() == ["pass"]
    assert results(wrap_sa=29) == ["fail"]


def test_what_cannot_be_tested_raises():
    bus = mil1553.VirtualBus()
    with pytest.raises(mil1553.NoResponse, match="RT 5"):
        mil1553.validate(bus.card(), 5)
    for keywords in [{"only": "5.3"}, {"illegal": "x1"}, {"illegal": ["r30"]}]:
        with pytest.raises(mil1553.InvalidInput):
            mil1553.validate(bus.card(), 5, **keywords)
    with pytest.raises(mil1553.InvalidInput, match="needs a device"):
        mil1553.validate(sa=1)
