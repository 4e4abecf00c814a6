"""The time cells of a table, in the spellings of spreadsheets and loggers."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, timezone, tzinfo

from dateutil import parser

from gappy.errors import InputError
from gappy.formats import tables
from gappy.formats.times import (
    SECOND,
    TIME_UNITS,
    expand_date,
    find_zone,
    from_datetime,
    from_epoch,
    parse_time,
    resolve,
    time_option,
)

from .source import Source

LABVIEW_ZERO = datetime(1904, 1, 1, tzinfo=UTC)  # also the start of a signal that has none
LABVIEW_SECONDS = 2.8e9, 4.8e9  # 1992 to 2056; as epoch times they would be after 2058

_NUMBER = re.compile(r"[-+]?(?:\d+[.,]?\d*|\.\d+)([eE][-+]?\d+)?")
_YEAR_LAST = re.compile(r"(\d{1,2})([-./]) ?(\d{1,2})\2 ?(\d{4}|\d\d)(?!\d)[ ,T]*(.*)")
_CLOCK_ONLY = re.compile(r"(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?")
_HOUR_24 = re.compile(r"(?<=[ T])24(?=:00(:00)?$)")
_DOTTED_CLOCK = re.compile(r"(\d{1,2})\.(\d\d)(?:\.(\d\d))?")
_OFFSET = re.compile(r"\b(?:UTC|GMT) ?(?:([-+])(\d{1,2}?):?(\d\d)?)?(?![\d:+-])", re.IGNORECASE)
_ZONE_NAME = re.compile(r"(?:(?<=:\d\d)|(?<=[AP]M)|(?<=\.\d{3})) ([A-Z]{3,5})\b")
_UNIT = re.compile(r"(?:^|[(\[_/ ]) *([^\W_]+) *[)\]]?$")
_COLON_FRACTION = re.compile(r"(?<=\d:\d\d:\d\d):(?=\d{3}\b)")  # Keysight's 09:00:00:250
_UNSIGNED = re.compile(r"(?:UTC|GMT)[ ._]+(?!00)\d\d[:._]?\d\d", re.IGNORECASE)
_HEADING_ZONE = re.compile(r"[(\[]((?!LST)[A-Z]{2,3}T)(?:/[A-Z]+)?[)\]]")
_SECONDS = TIME_UNITS | {"millitm": 1e-3, "a": TIME_UNITS["year"]}
_ONLY_IN_BRACKETS = {"second", "minute", "month", "year"}  # otherwise they are parts of a date
_BACKWARDS = 7200 * SECOND  # a time of day further back than this is on the next day
EPOCH_FROM = 1e8  # a smaller number is no date since 1973
_SPREADSHEET_DAYS = (20_000, 80_000)  # 1954 to 2119
_DAY_ZERO = datetime(1899, 12, 30)
_DAY = 86_400 * SECOND
_UNLIKE_DAYS = datetime(2000, 1, 1), datetime(2004, 3, 3)


class ForeignZoneError(InputError):
    """The file names a zone by letters that are not those of the stream's."""


def seconds_in(heading: str) -> float | None:
    """The length of the unit of time that a heading ends with."""
    if not (found := _UNIT.search(tables.key(heading))):
        return None
    unit, is_bracketed = found[1], found[0].startswith(("(", "["))
    if (unit in _ONLY_IN_BRACKETS and not is_bracketed) or (unit == "a" and "(a)" not in heading):
        return None
    return _SECONDS.get(unit)


class Dates:
    """Reads one file's time cells, in order. `cells` is a look ahead at them.

    The column's `heading` may name a zone, which then counts, or a unit. Numbers that are
    `is_elapsed` are never dates, and count from `origin`.
    """

    def __init__(
        self,
        source: Source,
        zone: tzinfo,
        heading: str,
        cells: Iterable[str],
        origin: datetime | None = None,
        is_elapsed: bool = False,
    ) -> None:
        self._source, hints = source, source.hints
        named = _OFFSET.search(heading.replace("_", " "))
        self.zone = _offset_zone(named) if named else zone
        if unsigned := _UNSIGNED.search(heading):  # as R leaves GMT-05:00
            self.zone = zone
            self._check_zone(unsigned[0])
        elif not named and (short := _HEADING_ZONE.search(heading)):
            self._check_zone(short[1])
        self._unit, self._is_elapsed = seconds_in(heading), is_elapsed
        self._start = time_option("--start", hints.start, self.zone) if hints.start else None
        if origin and not hints.start:
            self._start = from_datetime(origin, self.zone)
        self._compact = False  # dates are written like 20260120
        self._in_days = hints.time_unit == "days"
        self._day_first = hints.date_order != "mdy"
        self._last: int | None = None
        self._days = 0  # midnights passed, where only the time of day is given
        self._step = 0
        self.restart(quiet=False)
        if not is_elapsed:
            self._settle(cells)

    def restart(self, quiet: bool) -> None:
        """Before the cells are read again. With `quiet`, their order is not warned of."""
        self._quiet = quiet
        self._series: dict[int, tuple[int | None, int, int]] = {}

    def parse(self, cell: str, series: int = 0) -> int:
        """Raises ValueError for a cell that is no time."""
        self._last, self._step, self._days = self._series.get(series, (None, 0, 0))
        try:
            time = self._parse(cell.strip())
        except ArithmeticError as error:  # dateutil's, for a long row of digits
            raise ValueError(str(error)) from None
        step = 0 if self._last is None else time - self._last
        if step < 0 <= self._step and not self._quiet:
            self._source.log.warning("the times go back; check `timezone`", time=cell)
        self._series[series] = time, step, self._days
        return time

    def _check_zone(self, name: str) -> None:
        year = datetime.now(UTC).year
        names = {datetime(year, month, 1, tzinfo=self.zone).tzname() for month in (1, 7)}
        if name not in names and (self.zone is UTC or not isinstance(self.zone, timezone)):
            raise ForeignZoneError(
                f"{self._source.path}: its times are in {name}, not in {self.zone}; set the "
                "stream's `timezone` to the zone that is meant, such as Europe/Berlin or -05:00"
            )

    def _settle(self, cells: Iterable[str]) -> None:
        """Look no further than it takes to know what the cells mean."""
        path, hints, doubtful = self._source.path, self._source.hints, None
        for cell in cells:
            if _NUMBER.fullmatch(cell):
                self._compact = expand_date(cell) != cell and not hints.time_unit
                low, high = _SPREADSHEET_DAYS
                if low < float(cell.replace(",", ".")) < high and not (
                    hints.time_unit or hints.start or self._unit not in (None, _SECONDS["d"])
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
        cell = expand_date(cell) if self._compact else _COLON_FRACTION.sub(".", cell)
        if _NUMBER.fullmatch(cell):
            number = int(cell) if cell.isdecimal() else float(cell.replace(",", "."))
            return self._from_number(number, near)
        if clock := _CLOCK_ONLY.fullmatch(cell):
            seconds = 3600 * int(clock[1]) + 60 * int(clock[2])
            time = self._elapsed(seconds + float((clock[3] or "0").replace(",", ".")))
            self._days += (
                self._last is not None and time + self._days * _DAY < self._last - _BACKWARDS
            )
            return time + self._days * _DAY
        if named := _OFFSET.search(cell):
            return self._from_text(_without(named), _offset_zone(named), near)
        if named := _ZONE_NAME.search(cell):
            return self._in_named_zone(_without(named), named[1])
        return self._from_text(cell, self.zone, near)

    def _from_text(self, cell: str, zone: tzinfo, near: int | None) -> int:
        cell, next_day = _HOUR_24.subn("00", cell)
        if found := _YEAR_LAST.fullmatch(cell):
            day, month = (found[1], found[3]) if self._day_first else (found[3], found[1])
            year = found[4] if len(found[4]) == 4 else datetime.strptime(found[4], "%y").year
            clock = found[5].replace(".", ":") if _DOTTED_CLOCK.fullmatch(found[5]) else found[5]
            cell = f"{year}-{month:0>2}-{day:0>2} {clock}".strip()
        try:
            time = parse_time(cell, zone, near)
        except ValueError:
            moment, other = (parser.parse(cell, default=day) for day in _UNLIKE_DAYS)
            if moment != other:
                raise ValueError(f"the time {cell!r} lacks a part of its date") from None
            time = resolve(moment, zone, near)
        return time + next_day * _DAY

    def _in_named_zone(self, cell: str, name: str) -> int:
        """A name such as CST means several zones, so it must be one of the stream's own."""
        clock = self._from_text(cell, UTC, None)
        for near in (clock - _DAY, clock + _DAY):
            time = self._from_text(cell, self.zone, near)
            if datetime.fromtimestamp(time / SECOND, self.zone).tzname() == name:
                return time
        raise ForeignZoneError(
            f"{self._source.path}: {cell} {name} is not a time in {self.zone}; set the stream's "
            "`timezone` to the zone that is meant, such as Europe/Berlin"
        )

    def _from_number(self, number: float, near: int | None) -> int:
        if self._in_days:
            moment = _DAY_ZERO + timedelta(milliseconds=round(number * 86_400_000))
            return resolve(moment, self.zone, near)
        seconds = number * (self._unit or 1)
        is_date = abs(seconds) >= EPOCH_FROM and not self._is_elapsed and (self._unit or 1) <= 1
        if is_date and LABVIEW_SECONDS[0] < seconds < LABVIEW_SECONDS[1]:
            self._source.log.warning("times after 2058; if they are LabVIEW's, subtract 2082844800")
        return from_epoch(number) if is_date else self._elapsed(seconds)

    def _elapsed(self, seconds: float) -> int:
        if self._start is None:
            self._start = 0
            self._source.log.warning("the times have no date, so they count from 1970; see --start")
        whole = int(seconds)  # apart, since a float of nanoseconds would round the fraction
        time = self._start + whole * SECOND + round((seconds - whole) * SECOND)
        if not abs(time) < 2**63:
            raise ValueError("the time is outside the years 1678 to 2261")
        return time


def _without(zone: re.Match[str]) -> str:
    """The cell without its zone, and without the zone's long name that JavaScript adds."""
    return f"{zone.string[: zone.start()]} {zone.string[zone.end() :].partition('(')[0]}".strip()


def _offset_zone(named: re.Match[str]) -> tzinfo:
    """Of UTC, UTC+1 or GMT+01:00, where + is east. dateutil would take it for west."""
    sign, hours, minutes = named.groups()
    return find_zone(f"{sign}{hours:0>2}:{minutes or '00'}") if sign else UTC
