"""What every format of tables is read as: headings, and rows of cells that line up with them.

A format is a module with a function like `Reader`, and an entry in `formats.py`. It knows nothing
of sensors or frames. Which cells are times, tags and readings is settled once, for all formats.
"""

import datetime
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .source import Source

SECONDS = "Time (s)"  # the heading of times that a format works out itself
LONG = ("tag", SECONDS, "value", "unit")  # the headings for channels with times of their own


class Number(str):
    """A cell whose format leaves no doubt about the decimal mark."""

    __slots__ = ()


class Row(NamedTuple):
    number: int  # of its line, from 1
    cells: list[str]
    text: str = "\n"  # as it was written; without the newline if it may have been cut off
    fault: str = ""  # why its cells cannot be trusted


Rows = Callable[[bool], Iterator[Row]]  # from the start; a look ahead is not `counted`


@dataclass(frozen=True)
class Sheet:
    format: str
    headings: Sequence[str]
    rows: Rows
    units: Sequence[str] = ()  # where the file states them apart from the headings
    name: str = ""  # among several in one file
    separator: str = ","
    time_column: int | None = None  # where the format leaves no doubt
    origin: datetime.datetime | None = None  # from which its times count
    is_simulated: bool = False  # so its times are never dates
    restarts: bool = False  # a time that goes back replaces the rows from that time on
    marks: frozenset[float] = frozenset()  # numbers that mean "no reading" in this format alone


# None if the file is of another format. The names that sensors answer to help to find a header.
Reader = Callable[[Source, frozenset[str]], list[Sheet] | None]


def cell_of(value: object) -> str:
    """A binary format's value."""
    if isinstance(value, float):
        return Number(repr(value).removesuffix(".0"))
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int):
        return Number(value)
    if isinstance(value, datetime.timedelta):
        return Number(value.total_seconds())
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return "" if value is None else str(value).strip()


def cell_at(cells: Sequence[str], column: int | None) -> str:
    return cells[column] if column is not None and column < len(cells) else ""
