"""MIL-STD-1553B: bus controller, remote terminal, monitor, packet protocols and recordings.

A device is a name as for ``mil1553 -d``, or a card of a virtual bus:

>>> import mil1553
>>> bus = mil1553.VirtualBus()
>>> terminal = mil1553.RemoteTerminal(bus.card(), 5, data={1: [0x1111, 0x2222]})
>>> controller = mil1553.BusController(bus.card())
>>> controller.receive(5, 1, 2)
<mil1553.Outcome RT 5 transmit SA 1, 2 words, on bus A: status 2800, data 1111 2222>

Lengths of time are seconds, unless a name ends in ``_ns``. A ``timeout`` of None has no limit.
Every wait releases the GIL and ends on Ctrl-C, and anything that is closed raises ``Closed``.
"""

from ._native import (
    BusController,
    Card,
    Event,
    Fault,
    Icd,
    Message,
    Monitor,
    Outcome,
    Reader,
    RemoteTerminal,
    RunningSchedule,
    Schedule,
    Slot,
    Transfer,
    Verdict,
    VirtualBus,
    Writer,
    __version__,
    read,
    validate,
    validation_tests,
)
from .columns import read_columns
from .errors import (
    Busy,
    Closed,
    DataLoss,
    Disconnected,
    Error,
    HardwareError,
    InputWarning,
    InvalidInput,
    InvalidResponse,
    LossWarning,
    NoResponse,
    Refused,
    Timeout,
    TransferError,
    Unavailable,
)
from .packets import (
    CtdbController,
    CtdbTerminal,
    EcssController,
    EcssTerminal,
    PacketEnd,
    SdbpController,
    SdbpTerminal,
)

__all__ = [
    "BusController",
    "Busy",
    "Card",
    "Closed",
    "CtdbController",
    "CtdbTerminal",
    "DataLoss",
    "Disconnected",
    "EcssController",
    "EcssTerminal",
    "Error",
    "Event",
    "Fault",
    "HardwareError",
    "Icd",
    "InputWarning",
    "InvalidInput",
    "InvalidResponse",
    "LossWarning",
    "Message",
    "Monitor",
    "NoResponse",
    "Outcome",
    "PacketEnd",
    "Reader",
    "Refused",
    "RemoteTerminal",
    "RunningSchedule",
    "Schedule",
    "SdbpController",
    "SdbpTerminal",
    "Slot",
    "Timeout",
    "Transfer",
    "TransferError",
    "Unavailable",
    "Verdict",
    "VirtualBus",
    "Writer",
    "__version__",
    "read",
    "read_columns",
    "validate",
    "validation_tests",
]
