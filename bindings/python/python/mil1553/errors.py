"""The exceptions and warnings of this package."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._native import Outcome


class Error(Exception):
    """The base of all exceptions of this package."""


class InvalidInput(Error, ValueError):
    """An argument, a setting or the content of a file is wrong."""


class Closed(Error, ValueError):
    """The object has been closed."""


class Unavailable(Error):
    """The card cannot be had: it is missing, in use or not set up. The text has the cure."""


class Disconnected(Error):
    """The card or its shared bus has gone."""


class HardwareError(Error):
    """The card reports a fault of its own."""


class Timeout(Error, TimeoutError):
    """No packet came, or none left, in the time that was given."""


class DataLoss(Error):
    """Messages or packets were lost, or may have been. A role goes on after it."""

    unread: Sequence[bytes] = ()
    """If the close of a packet end has raised it, what that would have given."""


class TransferError(Error):
    """A message did not do its job."""

    outcome: Outcome


class NoResponse(TransferError):
    """A terminal stayed silent."""


class InvalidResponse(TransferError):
    """A word of the answer was damaged or out of place, or there were too many or too few."""


class Busy(TransferError):
    """The terminal answered with its busy flag, and moved no data."""


class Refused(TransferError):
    """The terminal answered with the message error flag: it finds the command illegal."""


class InputWarning(UserWarning):
    """A recording is damaged, or something in a table or a value needs a look."""


class LossWarning(UserWarning):
    """A ``with`` block has left packets unread, or has ended with an exception while others were unsent."""
