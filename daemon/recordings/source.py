"""A recording's lines, and what the user has said about it."""

import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Literal

from cyclopts import Parameter

from gappy.errors import InputError, require, suggest
from gappy.formats import tables
from gappy.formats.payload import MAX_BYTES
from gappy.formats.text import open_text
from gappy.terminal.console import ThrottledLog, log

_MAX_LINE = 8 * MAX_BYTES  # an escaped payload of the largest size fits
_PROGRESS_LINES = 2048
_HEAD_LINES = 200


@Parameter(name="*")
@dataclass(frozen=True)
class Hints:
    """What a recording does not say of itself.

    Parameters
    ----------
    date_order
        Whether 03/04/2026 is 3 April (dmy) or March 4 (mdy).
    decimal
        Whether the comma in 1,234 is the decimal mark (comma) or separates thousands (point).
    time_unit
        Whether small numbers in a time column are seconds, or a spreadsheet's days since 1900.
    start
        When a recording began, if it has no dates of its own.
    encoding
        The code page, such as cp1251, if it is not UTF-8, UTF-16 or Windows-1252.
    asset
        Which of a fleet's assets a table is of.
    step
        The seconds from one row, or one step number, to the next, if a table has no times.
    sheet
        Which sheet of a workbook, or group of a TDMS file, to read.
    """

    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal["point", "comma"] | None = None
    time_unit: Literal["seconds", "days"] | None = None
    start: str | None = None
    encoding: str | None = None
    asset: str | None = None
    step: float | None = None
    sheet: str | None = None


NO_HINTS = Hints()


@dataclass(eq=False)
class Source:
    path: Path
    hints: Hints
    advance: Callable[[float], None] = lambda size: None
    skipped: int = 0  # lines
    log: ThrottledLog = field(init=False)

    def __post_init__(self) -> None:
        self.log = ThrottledLog(file=str(self.path))
        require(1e-9, step=self.hints.step)

    @cached_property
    def start(self) -> bytes:
        """The first bytes, by which binary formats are known."""
        try:
            with self.path.open("rb") as file:
                return file.read(512)
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}") from None

    @cached_property
    def head(self) -> list[str]:
        """The first lines, without the blank ones."""
        return [line for line in islice(self.lines(counted=False), _HEAD_LINES) if line.strip()]

    @contextmanager
    def reading(self, kind: str, counted: bool = False) -> Iterator[None]:
        """Around a library's pass over the file. Each has its own errors for a damaged one."""
        try:
            yield
        except (InputError, ImportError, MemoryError):
            raise
        except Exception as error:
            raise InputError(
                f"cannot read {self.path} as {kind} ({error}); save or export it again"
            ) from None
        if counted:
            self.advance(self.path.stat().st_size)

    def chosen(self, sheets: Sequence[str]) -> list[str]:
        """The one that the user has named, or else all."""
        if (name := self.hints.sheet) is None:
            return list(sheets)
        if found := [own for own in sheets if tables.key(own) == tables.key(name)]:
            return found
        raise InputError(f"{self.path} has no sheet {name!r}; {suggest(name, sheets)}")

    def lines(self, counted: bool = True) -> Iterator[str]:
        """From the start, each with its newline if it has one. A look ahead is not `counted`."""
        done = number = 0
        with open_text(self.path, self.hints.encoding) as (text, file):
            try:
                while line := text.readline(_MAX_LINE):
                    if len(line) == _MAX_LINE and not line.endswith("\n"):
                        while (rest := text.readline(_MAX_LINE)) and not rest.endswith("\n"):
                            pass
                        line = line[:100] + "\n"
                    yield line
                    number += 1
                    if counted and number % _PROGRESS_LINES == 0:
                        self.advance(-done + (done := file.tell()))
            except (EOFError, OSError, zlib.error) as error:
                if counted:
                    self.skipped += 1
                    log.warning("the file is cut off", file=str(self.path), reason=str(error))
            if counted:
                self.advance(file.tell() - done)

    def skip(self, number: int, line: str, reason: object) -> None:
        self.skipped += 1
        event = "line skipped" if line.endswith("\n") else "cut-off last line skipped"
        self.log.warning(event, line=number, reason=str(reason))
