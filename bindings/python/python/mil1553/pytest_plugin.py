"""The pytest plug-in: the fixture ``mil1553_bus``, and the options that put it on a card."""

from __future__ import annotations

import itertools
import time
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING

import pytest

from ._native import Card, Fault, Monitor, VirtualBus
from .errors import DataLoss, Error, Unavailable

if TYPE_CHECKING:
    from pluggy import Result

_SHOWN_MESSAGES = 20
# How long the monitor of a card or a shared bus gets for the last message.
_LAST_MESSAGE_SECONDS = 0.1
# A schedule that is still running must not keep the report waiting.
_READING_SECONDS = 1.0


class Bus:
    """The bus of one test: a fresh virtual one, or that of ``--mil1553-device``.

    Its methods are those of ``VirtualBus``. On real cards, one that only a virtual bus can
    carry out skips the test. When the test ends, its roles are closed and its faults removed;
    packets that were lost without an exception are an error then.
    """

    def __init__(self, devices: str | None, monitor: str | None, at_end: ExitStack) -> None:
        self._at_end = at_end
        self._cards: list[Card] = []
        self._has_passed = True
        self._devices = devices
        self._names: Iterator[str] = iter(())
        self._virtual: VirtualBus | None = None
        self._monitor: Monitor | None = None
        names = [name.strip() for name in devices.split(",")] if devices else []
        if not names:
            self._virtual = VirtualBus()
        elif len(names) == 1 and names[0].lower().startswith("mock:"):
            self._virtual = VirtualBus(names[0])
        elif len(names) == 1 and not names[0].rpartition("/")[2].isdecimal():
            channels = (f"{names[0]}/{channel}" for channel in itertools.count())
            self._names = (name for name in channels if name != monitor)
        else:
            self._names = iter(names)
        if monitor:
            self._monitor = at_end.enter_context(Monitor(monitor))
        elif self._virtual:
            self._monitor = self.tap()

    @property
    def is_virtual(self) -> bool:
        """Whether it is a simulation. If not, the terminal under test may be real, and need no model."""
        return self._virtual is not None

    def card(self) -> Card:
        """Another card, for one role: a mock, or the next of the devices or channels."""
        if self._virtual:
            card = self._virtual.card()
        elif name := next(self._names, None):
            card = Card(name)
        else:
            raise Unavailable(f"the test needs more than the {len(self._cards)} cards of --mil1553-device")
        self._cards.append(card)
        self._at_end.callback(self._free, card)
        return card

    def run_for(self, seconds: float) -> None:
        """Lets time pass on the bus."""
        if self._virtual:
            self._virtual.run_for(seconds)
        else:
            time.sleep(seconds)

    @property
    def time_ns(self) -> int:
        """Bus time; with real cards, the host's."""
        return self._virtual.time_ns if self._virtual else time.monotonic_ns()

    def tap(self) -> Monitor:
        """A monitor with exact times, response times and kinds of error."""
        return self._at_end.enter_context(self._require_virtual("a tap").tap())

    def inject(self, kind: str, /, **details: float | str) -> Fault:
        """Puts a fault in force, as ``VirtualBus.inject`` does."""
        return self._at_end.enter_context(self._require_virtual(f"the fault {kind}").inject(kind, **details))

    def faults(self) -> list[Fault]:
        """The faults that are in force."""
        return self._virtual.faults() if self._virtual else []

    def set_word_error_rate(self, rate: float, seed: int = 0) -> None:
        """Damages one bit in this share of all words."""
        virtual = self._require_virtual("word errors")
        virtual.set_word_error_rate(rate, seed)
        self._at_end.callback(virtual.set_word_error_rate, 0)

    def _settle(self) -> None:
        """Lets every packet end send its queue while its peer is still there."""
        if self._has_passed:
            for card in self._cards:
                card._settle()

    def _free(self, card: Card) -> None:
        try:
            card.free()
        except DataLoss:
            # A test that has failed leaves packets behind as a matter of course.
            if self._has_passed:
                raise

    def _require_virtual(self, what: str) -> VirtualBus:
        if self._virtual is None:
            pytest.skip(f"only a virtual bus can have {what}")
        return self._virtual

    def _last_traffic(self) -> str:
        if self._monitor is None:
            return "To see it, name a channel for the monitor with --mil1553-monitor."
        lines: deque[str] = deque(maxlen=_SHOWN_MESSAGES)
        if self._devices:
            time.sleep(_LAST_MESSAGE_SECONDS)
        deadline = time.monotonic() + _READING_SECONDS
        while not self._devices or time.monotonic() < deadline:
            try:
                message = self._monitor.wait(0)
            except DataLoss as loss:
                lines.append(f"# {loss}")
                continue
            except Error as failure:
                lines.append(f"# the monitor has failed: {failure}")
                break
            if message is None:
                break
            lines.append(str(message))
        return "\n".join(lines) or "There was none."

    def __repr__(self) -> str:
        return f"<mil1553_bus on {self._devices or 'a virtual bus'}>"


_BUS = pytest.StashKey[Bus]()


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("mil1553", "MIL-STD-1553B")
    group.addoption(
        "--mil1553-device",
        metavar="DEVICE[,DEVICE]",
        help="give mil1553_bus these cards in turn, the channels of one card, or a shared bus mock:NAME",
    )
    group.addoption(
        "--mil1553-monitor",
        metavar="DEVICE",
        help="with real cards, the channel whose monitor shows a failed test's traffic",
    )


@pytest.fixture
def mil1553_bus(request: pytest.FixtureRequest) -> Iterator[Bus]:
    """A fresh virtual MIL-STD-1553B bus, or the cards of --mil1553-device."""
    option = request.config.getoption
    with ExitStack() as at_end:
        bus = Bus(option("mil1553_device"), option("mil1553_monitor"), at_end)
        request.node.stash[_BUS] = bus
        yield bus
        del request.node.stash[_BUS]
        bus._settle()


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, Result[pytest.TestReport], None]:
    report = (yield).get_result()
    bus = item.stash.get(_BUS, None)
    if bus and not report.passed:
        bus._has_passed = False
    if bus and report.failed:
        report.sections.append(("last MIL-STD-1553B traffic", bus._last_traffic()))
