"""The time cells of a table, in the spellings of spreadsheets and loggers."""

import re
from collections.abc import Iterable
from datetime import datetime, timedelta, tzinfo

from dateutil import parser

from gappy.errors import InputError
from gappy.formats.times import SECOND, from_epoch, parse_time, resolve, time_option

from .source import Source

_NUMBER = re.compile(r"[-+]?\d+([.,]\d*)?([eE][-+]?\d+)?")
_YEAR_LAST = re.compile(r"(\d{1,2})([-./]) ?(\d{1,2})\2 ?(\d{4}|\d\d)(?!\d)[ ,T]*(.*)")
_CLOCK_ONLY = re.compile(r"(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?")
_HOUR_24 = re.compile(r"(?<=[ T])24(?=:00(:00)?$)")
_EPOCH_FROM = 1e8  # a smaller number is no date since 1973
_SPREADSHEET_DAYS = (20_000, 80_000)  # 1954 to 2119
_DAY_ZERO = datetime(1899, 12, 30)
_DAY = 86_400 * SECOND
_UNLIKE_DAYS = datetime(2000, 1, 1), datetime(2004, 3, 3)


class Dates:
    """Reads one file's time cells, in order. `cells` is a look ahead at them."""

    def __init__(self, source: Source, zone: tzinfo, cells: Iterable[str]) -> None:
        self._source, self._zone, hints = source, zone, source.hints
        self._start = time_option("--start", hints.start) if hints.start else None
        self._in_days = hints.time_unit == "days"
        self._day_first = hints.date_order != "mdy"
        self._last: int | None = None
        self._step = 0
        self._settle(cells)

    def parse(self, cell: str) -> int:
        """Raises ValueError for a cell that is no time."""
        try:
            time = self._parse(cell.strip())
        except OverflowError as error:
            raise ValueError(str(error)) from None
        self._last, self._step = time, 0 if self._last is None else time - self._last
        return time

    def _settle(self, cells: Iterable[str]) -> None:
        """Look no further than it takes to know what the cells mean."""
        path, hints, doubtful = self._source.path, self._source.hints, None
        for cell in cells:
            if _NUMBER.fullmatch(cell):
                low, high = _SPREADSHEET_DAYS
                if low < float(cell.replace(",", ".")) < high and not (
                    hints.time_unit or hints.start
                ):
                    raise InputError(
                        f"{path}: the time {cell} may be seconds or a spreadsheet's date; pass "
                        "--time-unit seconds or --time-unit days"
                    )
                return
            if not (found := _YEAR_LAST.fullmatch(cell)):
                if re.search(r"\d[-./: ]\w", cell) and not doubtful:
                    return
                continue
            first, second = int(found[1]), int(found[3])
            if hints.date_order:
                return
            if max(first, second) > 12:
                self._day_first = first > 12
                return
            if first != second and found[2] != ".":  # nobody writes the month first with dots
                doubtful = doubtful or cell
        if doubtful:
            raise InputError(
                f"{path}: dates such as {doubtful} are ambiguous, since no day is above 12; pass "
                "--date-order dmy or --date-order mdy"
            )

    def _parse(self, cell: str) -> int:
        near = None if self._last is None else self._last + self._step
        if _NUMBER.fullmatch(cell):
            return self._from_number(
                int(cell) if cell.isdecimal() else float(cell.replace(",", "."))
            )
        if clock := _CLOCK_ONLY.fullmatch(cell):
            seconds = 3600 * int(clock[1]) + 60 * int(clock[2])
            time = self._elapsed(seconds + float((clock[3] or "0").replace(",", ".")))
            return time + round(((near or time) - time) / _DAY) * _DAY  # past midnight
        cell, next_day = _HOUR_24.subn("00", cell)
        if found := _YEAR_LAST.fullmatch(cell):
            day, month = (found[1], found[3]) if self._day_first else (found[3], found[1])
            year = found[4] if len(found[4]) == 4 else datetime.strptime(found[4], "%y").year
            cell = f"{year}-{month:0>2}-{day:0>2} {found[5]}".strip()
        try:
            time = parse_time(cell, self._zone, near)
        except ValueError:
            moment, other = (
                parser.parse(cell, default=day, yearfirst=True) for day in _UNLIKE_DAYS
            )
            if moment != other:
                raise ValueError(f"the time {cell!r} lacks a part of its date") from None
            time = resolve(moment, self._zone, near)
        return time + next_day * _DAY

    def _from_number(self, number: float) -> int:
        if self._in_days:
            moment = _DAY_ZERO + timedelta(milliseconds=round(number * 86_400_000))
            return resolve(moment, self._zone, None)
        return from_epoch(number) if abs(number) >= _EPOCH_FROM else self._elapsed(number)

    def _elapsed(self, seconds: float) -> int:
        if self._start is None:
            self._start = 0
            self._source.log.warning("the times have no date, so they count from 1970; see --start")
        return self._start + round(seconds * SECOND)
