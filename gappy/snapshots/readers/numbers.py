"""Rows of numbers in text, a block at a time. NumPy reads the plain ones, and `tables` the rest."""

import math
import re
import warnings
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...formats import tables
from ...formats.text import open_text

SEPARATORS = ";\t,| "  # a comma may be the decimal mark between the first two

_BLOCK_CHARACTERS = 1 << 22


def cells_of(line: str, separator: str) -> list[str]:
    return tables.split(line.strip() if separator == " " else line, separator)


def is_number(cell: str) -> bool:
    with suppress(ValueError):
        return not math.isnan(tables.parse_number(cell, None, ";")) or "nan" in cell.lower()
    return False


def is_filled(line: str) -> bool:
    return bool(line.strip(' \t\n\x1a",;|')) and not tables.REMARK.match(line)


def numbered_lines(path: Path) -> Iterator[tuple[int, str]]:
    with open_text(path) as (text, _):
        try:
            yield from enumerate(text)
        except (EOFError, OSError, zlib.error) as error:
            raise InputError(f"{path} is cut off ({error}); copy it again") from None


class Rows(NamedTuple):
    path: Path
    start: int  # the first row's line, from 0
    separator: str
    width: int  # of each row, without any empty cells at its end
    columns: Sequence[int]  # those to read
    mark: tables.Mark | None
    stop: int | None = None  # the line after the last row, if that is not the file's end

    @staticmethod
    def below(
        path: Path, lines: list[str], start: int, separator: str, width: int, columns: Sequence[int]
    ) -> "Rows":
        """With the decimal mark that the first `lines` show."""
        cells = [cell for line in lines[start : start + 50] for cell in cells_of(line, separator)]
        has_commas = "," in "".join(cells)
        mark = tables.decimal_mark(cells[: 5000 if has_commas else 50])
        if not mark and separator != "," and not any("." in cell for cell in cells):
            mark = "," if has_commas else None
        return Rows(path, start, separator, width, columns, mark)

    def blocks(self) -> Iterator[Floats]:
        """(rows, columns), with NaN where a cell says that it has no value."""
        number = self.start
        with open_text(self.path) as (text, _):
            try:
                for _line in islice(iter(text.readline, ""), self.start):
                    pass
                while lines := text.readlines(_BLOCK_CHARACTERS)[: self._left(number)]:
                    if len(block := self.parsed(lines, number + 1)):
                        yield block
                    number += len(lines)
            except (EOFError, OSError, zlib.error) as error:
                raise InputError(f"{self.path} is cut off ({error}); copy it again") from None

    def _left(self, line: int) -> int | None:
        return None if self.stop is None else self.stop - line

    def parsed(self, lines: list[str], first: int) -> Floats:
        if self.mark != "," and (values := self._plain(lines)) is not None:
            return values
        filled = [(n, line) for n, line in enumerate(lines, first) if is_filled(line)]
        tidy = (line.rstrip().removesuffix(self.separator) for _, line in filled)
        if self.mark == "," and self.separator != ",":
            tidy = (line.replace(".", "?").replace(",", ".") for line in tidy)
        if (values := self._plain(tidy)) is not None:
            return values
        rows = [row for number, line in filled if (row := self._row(line, number))]
        return np.array(rows).reshape(-1, len(self.columns))

    def _plain(self, lines: Iterable[str]) -> Floats | None:
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):  # of no rows
            delimiter = None if self.separator == " " else self.separator
            values = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
            return values[:, self.columns] if values.shape[1] == self.width else None
        return None

    def _row(self, line: str, number: int) -> list[float]:
        cells, where = cells_of(line.strip("\x1a"), self.separator), f"{self.path}, line {number}"
        if len(cells) < self.width or any(cells[self.width :]):
            raise InputError(
                f"{where} has {len(cells)} cells, where {self.width} are expected; it may be cut "
                "off, or hold a second table"
            )
        values = []
        for cell in (cells[column] for column in self.columns):
            try:
                fortran = re.sub(r"(?<=\d)[dD](?=[-+]?\d)", "e", cell)
                values.append(tables.parse_number(fortran, self.mark, self.separator))
            except tables.AmbiguousNumberError:
                raise InputError(
                    f"{where}: the comma in {cell} may mark decimals or thousands; write a point"
                ) from None
            except ValueError:
                raise InputError(f"{where}: {cell[:40]!r} is not a real number") from None
        return values
