"""Tables as spreadsheets and loggers save them: any separator, title rows, decimal commas."""

import csv
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import Literal, NamedTuple

Mark = Literal[".", ","]

MISSING = frozenset(
    {"", "-", "--", "#n/a", "n/a", "na", "nan", "none", "null", "(null)", "unavailable", "unknown"}
)

REMARK = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")  # and no spreadsheet's error, as #DIV/0!

_SEPARATORS = ",;\t| "
_CELL_LINES = 50  # in one quoted cell, at most
_NUMBER = re.compile(r"[-+]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_TIDY = str.maketrans({"\u2212": "-", "\u00a0": "", "\u202f": "", "'": "", "\u2019": ""})


class Header(NamedTuple):
    line: int  # counted from 0
    separator: str
    names: list[str]


class AmbiguousNumberError(ValueError):
    """Such as 101,325: a hundred thousand, or a hundred and one?"""


def key(name: str) -> str:
    """A name without differences that people do not mean: case, spaces around, accents' form."""
    return unicodedata.normalize("NFKC", name).strip(" \t\ufeff\u200b").casefold()


def split(line: str, separator: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip("\n")], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def records(lines: Iterable[str], separator: str) -> Iterator[tuple[int, str, list[str]]]:
    """Each row's first line number from 1, its text and its cells. Lines keep their newlines.

    A quoted cell may span lines. A quote that never closes properly costs its own line alone.
    """
    rest, ahead, number = iter(lines), list[str](), 1
    while (text := ahead.pop(0) if ahead else next(rest, None)) is not None:
        cells, count = split(text, separator), 1
        if text.count('"') % 2:
            ahead += islice(rest, _CELL_LINES - len(ahead))
            reader = csv.reader(
                chain([text], ahead), delimiter=separator, skipinitialspace=True, strict=True
            )
            with suppress(csv.Error):
                cells = [" ".join(cell.strip().split("\n")) for cell in next(reader)]
                count = reader.line_num
        text, ahead = text + "".join(ahead[: count - 1]), ahead[count - 1 :]
        yield number, text, cells
        number += count


def find_header(lines: Sequence[str], score: Callable[[list[str]], int]) -> Header | None:
    """The first row whose keys score highest, with whatever separator; None if none scores."""
    best, header = 0, None
    for number, line in enumerate(lines):
        for separator in _SEPARATORS:
            names = split(line, separator)
            # A title is split by spaces too, so with them it takes more to be the header.
            found = score([key(name) for name in names]) * 2 - (separator == " ") * 1
            if found > best:
                best, header = found, Header(number, separator, names)
    return header


def decimal_mark(cells: Iterable[str]) -> Mark | None:
    """The mark that some cells can only have meant as decimal, if they agree."""
    seen: set[Mark] = set()
    for cell in cells:
        cell = cell.translate(_TIDY)
        if _NUMBER.fullmatch(cell) and (marks := re.findall("[.,]", cell)):
            if not _GROUPED[marks[-1]].fullmatch(cell):
                seen.add(marks[-1])
            elif len(marks) > 1:
                seen.add("," if marks[-1] == "." else ".")
    if len(seen) == 1:
        return seen.pop()
    return None


def parse_number(cell: str, mark: Mark | None, separator: str = ",") -> float:
    """NaN for a cell that says it is missing. Raises ValueError for any other text."""
    cell = cell.translate(_TIDY).strip()
    if cell.casefold() in MISSING:
        return math.nan
    if "_" in cell:  # which float() would skip
        raise ValueError(cell)
    if "." in cell and "," in cell:
        grouping = "." if cell.rfind(",") > cell.rfind(".") else ","
        whole, _, fraction = cell.rpartition("," if grouping == "." else ".")
        if not _GROUPED[grouping].fullmatch(whole):
            raise ValueError(cell)
        return float(f"{whole.replace(grouping, '')}.{fraction}")
    if _GROUPED[","].fullmatch(cell) and mark != ",":
        if mark == ".":
            return float(cell.replace(",", ""))
        if separator != ";":
            raise AmbiguousNumberError(cell)
    if _GROUPED["."].fullmatch(cell) and mark == ",":
        return float(cell.replace(".", ""))
    return float(cell.replace(",", "."))
