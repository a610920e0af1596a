"""Recordings as NumPy arrays."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, overload

from ._native import Chunks, Icd
from .errors import InvalidInput

if TYPE_CHECKING:
    from numpy.typing import NDArray
    from typing_extensions import Unpack

    from ._native import _Filter

    _Columns = dict[str, NDArray[Any]]

_DATA_WORDS = 32


@overload
def read_columns(
    path: str | os.PathLike[str],
    *,
    data: bool = False,
    icd: Icd | None = None,
    parameters: Iterable[str] | None = None,
    chunk: None = None,
    strict: bool = False,
    **filter: Unpack[_Filter],
) -> _Columns: ...


@overload
def read_columns(
    path: str | os.PathLike[str],
    *,
    data: bool = False,
    icd: Icd | None = None,
    parameters: Iterable[str] | None = None,
    chunk: int,
    strict: bool = False,
    **filter: Unpack[_Filter],
) -> Iterator[_Columns]: ...


def read_columns(
    path: str | os.PathLike[str],
    *,
    data: bool = False,
    icd: Icd | None = None,
    parameters: Iterable[str] | None = None,
    chunk: int | None = None,
    strict: bool = False,
    **filter: Unpack[_Filter],
) -> _Columns | Iterator[_Columns]:
    """Reads a recording into a dictionary of NumPy arrays, with a row for each message.

    The columns are named as the attributes of a ``Message``, with -1 for None. ``transmit`` stands
    for the direction, ``errors`` is 0 for a clean message, and ``data_words`` counts the data words.

    With ``data``, the column "data" is a matrix of 32 words a row, with zeros after the last.
    Take it out before you give the rest to ``pandas.DataFrame``.

    With ``icd``, "message" has each row's name. There is a column for each of the table's parameters,
    or for those in ``parameters``: floats with NaN where a row lacks it, or text with None.
    One with the name of another column is called "parameter:NAME".

    With ``chunk``, it gives an iterator of such dictionaries of so many rows each, for a file
    that is larger than memory. ``strict`` and the filters are those of ``read``.
    """
    if chunk is not None and chunk < 1:
        raise InvalidInput(f"a chunk has at least one row, not {chunk}")
    wanted = _wanted(icd, parameters)
    chunks = Chunks(path, data, icd, strict, filter)
    if chunk is None:
        return _read(chunks, None, icd, wanted)
    return _read_each(chunks, chunk, icd, wanted)


def _wanted(icd: Icd | None, parameters: Iterable[str] | None) -> set[str]:
    known = set(icd.parameters if icd else ())
    if parameters is None:
        return known
    wanted = {parameters} if isinstance(parameters, str) else set(parameters)
    if unknown := sorted(wanted - known):
        cause = "the table has no parameter" if icd else "there is no `icd` for the parameter"
        raise InvalidInput(f"{cause} {unknown[0]!r}")
    return wanted


def _read_each(chunks: Chunks, rows: int, icd: Icd | None, wanted: set[str]) -> Iterator[_Columns]:
    while len((columns := _read(chunks, rows, icd, wanted))["time_ns"]) > 0:
        yield columns


def _read(chunks: Chunks, rows: int | None, icd: Icd | None, wanted: set[str]) -> _Columns:
    # Only here, so that a program without arrays starts quickly.
    import numpy

    columns, cells = chunks.read(rows)
    columns["bus"] = columns["bus"].view("U1")
    if "data" in columns:
        columns["data"] = columns["data"].reshape(-1, _DATA_WORDS)
    if icd is None:
        return columns

    # The index of a message that the table lacks is -1.
    columns["message"] = numpy.array([*icd.messages, None], dtype=object)[columns["message"]]
    taken = {*columns, "data"}
    count = len(columns["time_ns"])
    for name, is_text, (places, numbers, texts) in zip(icd.parameters, icd._are_text, cells, strict=True):
        if name in wanted:
            column = numpy.full(count, None if is_text else numpy.nan)
            column[places] = texts if is_text else numbers
            columns[f"parameter:{name}" if name in taken else name] = column
    return columns
