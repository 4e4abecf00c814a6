"""What a cell holds, and the reading in it."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Literal

from gappy.errors import InputError
from gappy.formats import tables
from gappy.formats.units import is_unit

from .sheet import Number, Sheet
from .source import Source

Kind = Literal["empty", "number", "stamp", "date", "clock", "text"]  # a stamp has date and clock
TIMES = ("stamp", "date", "clock")

_QUANTITY = re.compile(
    r"([-+\u2212]?) *([.,]?\d[\d.,'\u2019\u00a0\u202f]*(?:[eE][-+]?\d+)?)\s*(.*)"
)
_WIDE = re.compile("[\uff01-\uff5e]+")
_OWED = re.compile(r"\((\d[\d.,]*)\)|(\d[\d.,]*)-")  # negative, in an accountant's formats
_CLOCK = re.compile(r"\d+:\d\d(:\d\d([.,:]\d+)?)?( ?[AaPp][Mm])?")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    r"(?:[a-z]{3,9},? )?"
    r"(?:\d{4}[-./]\d\d?[-./]\d\d?|\d\d?[-./] ?\d\d?[-./] ?(?:\d{4}|\d\d)|\d{8}(?=T\d)"
    rf"|\d\d?\.?[-/ ]?{_MONTH}[-/ ,]*\d{{2,4}}|{_MONTH}[- ]+\d\d?(?:[-, ]+\d{{2,4}}(?![:\d]))?"
    rf"|\d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?)\.?(?:$|[ ,T_]+(?=\d))",
    re.IGNORECASE,
)
_NO_READING = re.compile(
    r"[-+]? ?(?:over|under|ovr|ovf|ovld|o\.?l\.?|(?:over|under) ?(?:load|flow|range)|inf(?:inity)?"
    r"|nan|open|off|burn ?out|err(?:or)?|bad|no ?data)|[-+*#]{3,}|#[a-z/0]+[!?]",
    re.IGNORECASE,
)
_OVERLOAD = 9.9e37 * (1 - 1e-6)  # SCPI's, also as a float32; the marks of solvers are larger
_MARKS: dict[str | None, tables.Mark] = {"point": ".", "comma": ","}


@lru_cache(4096)
def kind_of(cell: str) -> Kind:
    if not cell:
        return "empty"
    if len(cell) > 80:
        return "text"
    if date := _DATE.match(cell):
        return "date" if date.end() == len(cell) else "stamp"
    if _CLOCK.fullmatch(cell):
        return "clock"
    return "number" if split_unit(cell) else "text"


def usual_kind(cells: Iterable[str]) -> Kind:
    """Of a column. Spreadsheets leave the clock out at midnight."""
    counts = Counter(kind_of(cell) for cell in cells if cell and not is_missing(cell))
    kind: Kind = counts.most_common(1)[0][0] if counts else "empty"
    return "stamp" if kind == "date" and counts["stamp"] else kind


def is_missing(cell: str) -> bool:
    return cell.casefold() in tables.MISSING or bool(_NO_READING.fullmatch(cell))


def split_unit(cell: str) -> tuple[str, str] | None:
    """The number and the unit, if any, of a cell such as "+  20.5 °C"."""
    if not cell.isascii():
        cell = _WIDE.sub(lambda found: unicodedata.normalize("NFKC", found[0]), cell)
    if owed := _OWED.fullmatch(cell):
        return f"-{owed[1] or owed[2]}", ""
    found = _QUANTITY.fullmatch(cell)
    if not found or (found[3] and not is_unit(found[3])):
        return None
    return found[1] + found[2], found[3]


class Values:
    """Reads one sheet's readings. `ahead` is a look ahead at them, row by row."""

    def __init__(self, source: Source, sheet: Sheet, ahead: Iterable[Sequence[str]]) -> None:
        self._source, self._separator, self._marks = source, sheet.separator, sheet.marks
        self._mark = _MARKS.get(source.hints.decimal) or self._find_mark(ahead)

    def parse(self, cell: str) -> tuple[float, str]:
        """With the cell's own unit. NaN if it marks a missing reading; ValueError for words."""
        try:
            value, unit = self._number(cell), ""
        except ValueError:
            if is_missing(cell):
                return math.nan, ""
            if not (parts := split_unit(cell)):
                raise
            value, unit = self._number(parts[0]), parts[1]
        return value if abs(value) < _OVERLOAD and value not in self._marks else math.nan, unit

    def _number(self, cell: str) -> float:
        if isinstance(cell, Number):
            return float(cell)
        return tables.parse_number(cell, self._mark, self._separator)

    def _find_mark(self, ahead: Iterable[Sequence[str]]) -> tables.Mark | None:
        """Read on until some cell shows it, and refuse the file if it matters and none does."""
        doubtful, dotted, hundreds = None, None, False
        for cells in ahead:
            written = (split_unit(cell) for cell in cells if not isinstance(cell, Number))
            numbers = [parts[0] for parts in written if parts]
            if mark := tables.decimal_mark(numbers):
                return mark
            doubtful = doubtful or next(filter(self._is_ambiguous, numbers), None)
            if self._separator == ";":  # such as 998 and 1.013
                dotted = dotted or next((c for c in numbers if re.search(r"\d\.\d{3}$", c)), None)
                hundreds = hundreds or any(re.fullmatch(r"-?\d{3}", cell) for cell in numbers)
        if doubtful := doubtful or (dotted if hundreds else None):
            raise InputError(
                f"{self._source.path}: the mark in {doubtful} may be for decimals or thousands; "
                "pass --decimal comma or --decimal point"
            )
        return None

    def _is_ambiguous(self, cell: str) -> bool:
        try:
            tables.parse_number(cell, None, self._separator)
        except ValueError as error:
            return isinstance(error, tables.AmbiguousNumberError)
        return False
