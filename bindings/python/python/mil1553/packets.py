"""Both ends of the packet protocols. A controller sends telecommands, and a terminal telemetry."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar

from . import _native
from .errors import Error, LossWarning

if TYPE_CHECKING:
    from typing_extensions import Self


class PacketEnd(_native.PacketEnd):
    """One end of a packet protocol, which sends and receives whole CCSDS packets as bytes.

    ``profile`` and ``rt`` are the options of the protocol's commands: a built-in name or a file,
    and the terminal's address. For CTDB, ``profile`` is a schedule file.

    ``receive``, ``flush`` or at last ``close`` raises ``DataLoss``, once for each loss that this end
    can know of. ``close`` gives the packets that were never read, and ``with`` warns of them.
    Iterating it receives one packet after another, for ever.
    """

    _protocol: ClassVar[str]
    _is_controller: ClassVar[bool]

    def __new__(
        cls,
        device: str | _native.Card,
        *,
        profile: str | os.PathLike[str] | None = None,
        rt: int | None = None,
    ) -> Self:
        if cls is PacketEnd:
            raise TypeError("take the class of a protocol's end, such as EcssTerminal")
        return super().__new__(cls, device, cls._protocol, cls._is_controller, profile, rt)

    def __iter__(self) -> Iterator[bytes]:
        return iter(lambda: self.receive(None), None)

    def __exit__(self, *exception: object) -> None:
        raised = exception[1]
        is_success = raised is None or (isinstance(raised, SystemExit) and not raised.code)
        try:
            unread = self.close(flush=not isinstance(raised, KeyboardInterrupt))
        except Error as failure:
            if is_success:
                raise
            # It must not hide the exception that has ended the block.
            warnings.warn(str(failure), LossWarning, stacklevel=2)
            unread = getattr(failure, "unread", [])
        if unread:
            warnings.warn(f"{len(unread)} packets were received and never read", LossWarning, stacklevel=2)


class SdbpController(PacketEnd):
    """The spacecraft's end of the Herschel/Planck protocol. A TC goes to the unit that has its APID, or to ``rt``."""

    _protocol = "sdbp"
    _is_controller = True


class SdbpTerminal(PacketEnd):
    """An instrument's end of the Herschel/Planck protocol: the profile's first, or the one at ``rt``."""

    _protocol = "sdbp"
    _is_controller = False


class CtdbController(PacketEnd):
    """The spacecraft's end of the GLAST protocol. It also receives the instrument's telecommands."""

    _protocol = "ctdb"
    _is_controller = True


class CtdbTerminal(PacketEnd):
    """The instrument's end of the GLAST protocol."""

    _protocol = "ctdb"
    _is_controller = False


class EcssController(PacketEnd):
    """The controller's end of ECSS-E-ST-50-13C. A TC goes to the terminal that has its APID, or to ``rt``."""

    _protocol = "ecss"
    _is_controller = True


class EcssTerminal(PacketEnd):
    """A terminal's end of ECSS-E-ST-50-13C: the profile's first, or the one at ``rt``."""

    _protocol = "ecss"
    _is_controller = False
