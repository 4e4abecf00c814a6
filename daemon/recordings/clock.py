"""Which of a sheet's columns tell the time, and each row's time."""

import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from datetime import tzinfo
from itertools import pairwise

from gappy.errors import InputError
from gappy.formats.times import SECOND

from . import headings
from .cells import TIMES
from .dates import Dates, seconds_in
from .sample import Sample, sound_rows
from .sheet import Number, Sheet, cell_at
from .source import Source

_CALENDAR = (("year",), ("month",), ("day",), ("hour",), ("minute", "min"), ("second", "sec"))
_FINER = re.compile(r"(:\d\d|^\d+)[.,]\d*[1-9]\d*(?![.\d])")  # than whole seconds


class NoTimesError(InputError):
    """The table has none, and --step was not given."""


class Clock:
    """`free` are the columns that are no sensor's. If `bold`, any heading may be a time's."""

    def __init__(
        self,
        source: Source,
        sheet: Sheet,
        sample: Sample,
        free: Collection[int],
        bold: bool,
    ) -> None:
        self._source, self._sheet, self._sample = source, sheet, sample
        self._is_calendar, self._step, self._count = False, 0.0, 0
        if sheet.time_column is None:
            self.columns = self._time_columns(free) or self._counter(free, bold)
            self._fractions = self._fraction_columns(free)
        else:
            self.columns, self._fractions = [sheet.time_column], {}
        self.heading = " ".join(sheet.headings[n] for n in self.columns).strip()
        unit = cell_at(sheet.units, self.columns[0]) if self.columns else ""
        unit = unit if seconds_in(unit) else headings.unit_of(self.heading)
        self._said = (
            "s" if self._step else f"{self.heading} ({unit})" if seconds_in(unit) else self.heading
        )
        self.used = {*self.columns, *self._fractions}
        self.zone: tzinfo | None = None

    def begin(self, zone: tzinfo, quiet: bool) -> None:
        """Before each pass over the rows. `zone` is that of times that name none."""
        if self.zone is None:
            sheet = self._sheet
            ahead = (self._cell(row.cells) for row in sound_rows(sheet))
            is_elapsed = bool(sheet.is_simulated or sheet.origin or self._step)
            self._dates = Dates(self._source, zone, self._said, ahead, sheet.origin, is_elapsed)
            self.zone = self._dates.zone
            if len(self.columns) == 1 and sheet.time_column is None and not self._step:
                self._check_shared(self.columns[0])
        self._count = 0
        self._dates.restart(quiet)

    def time(self, cells: Sequence[str], series: int = 0) -> int:
        """Each series of a long table has its own order. Raises ValueError for what is no time."""
        self._count += 1
        fraction = sum(_part(cells, n) * size for n, size in self._fractions.items())
        if not 0 <= fraction < 2:
            raise ValueError("its part of a second is no such number")
        return self._dates.parse(self._cell(cells), series) + round(fraction * SECOND)

    def _check_shared(self, first: int) -> None:
        """Trends are exported with a time before each channel. A scan's differ by under a step."""
        kinds, names = self._sample.kinds, self._sheet.headings
        for n in range(first + 2, len(names) - 1):
            is_between = kinds[n - 1] == kinds[n + 1] == "number" and kinds[n] == kinds[first]
            is_alike = names[n] == names[first] or kinds[n] == "stamp"
            if not (is_between and is_alike and headings.is_about_time(names[n])):
                continue
            self._dates.restart(quiet=True)
            pairs = []
            for cells in zip(self._sample.cells[first], self._sample.cells[n], strict=True):
                with suppress(ValueError):
                    pairs.append([self._dates.parse(cell, at) for at, cell in enumerate(cells)])
            step = min((abs(b[0] - a[0]) for a, b in pairwise(pairs)), default=0)
            if any(abs(own - other) >= max(step, 1) for own, other in pairs):
                raise InputError(
                    f"{self._source.path} has a time for each channel, and those times differ; put "
                    "the channels below one another, as a table of tag, time and value"
                )

    def _cell(self, cells: Sequence[str]) -> str:
        parts = [cell_at(cells, column) for column in self.columns]
        if self._step:
            number = parts[0] if parts else str(max(self._count - 1, 0))
            return Number(int(number) * self._step) if number.isdecimal() else number
        if self._is_calendar:
            year, month, day, hour, minute, second = [*parts, "0", "0", "0"][:6]
            whole, point, fraction = second.partition(".")
            return (
                f"{year}-{month:0>2}-{day:0>2} {hour:0>2}:{minute:0>2}:{whole:0>2}{point}{fraction}"
            )
        if len(parts) == 2:  # a spreadsheet gives a date its midnight
            parts[0] = re.sub(r"[T ]00:00(:00(\.0+)?)?$", "", parts[0])
        return " ".join(parts).strip()

    def _time_columns(self, free: Collection[int]) -> list[int]:
        sample, names, kinds = self._sample, self._sheet.headings, self._sample.kinds
        calendar = [sample.named(own, free)[:1] for own in _CALENDAR]
        named = sample.named((*headings.TIME_NAMES, *headings.DATE_NAMES), free)
        named = [n for n in named if self._may_be_time(n)]
        loose = [n for n in free if headings.is_about_time(names[n]) and sample.words[n] != "t"]
        dated = [n for n in [*named, *loose, *free] if kinds[n] in TIMES]
        if all(calendar[:3]) and not any(kinds[n] == "stamp" for n in dated):
            self._is_calendar = not dated
            parts = calendar[: calendar.index([])] if [] in calendar else calendar
            if self._is_calendar:
                return [column for (column,) in parts]
        found = named or [n for n in dated if n in loose] or loose or dated
        if not found:
            return []
        first, dates = found[0], sample.named(headings.DATE_NAMES, free)
        clocks = [n for n in dated if kinds[n] == "clock"]
        days = [n for n in [*dates, *dated] if n != first and (n in dates or kinds[n] == "date")]
        if kinds[first] == "date" or (kinds[first] == "stamp" and self._is_midnights(first)):
            return [first, *clocks[:1]]
        if kinds[first] == "stamp" or not days or (kinds[first] == "number" and not dates):
            return [first]
        is_whole = kinds[days[0]] == "stamp" and not self._is_midnights(days[0])
        return days[:1] if is_whole else [days[0], first]

    def _is_midnights(self, column: int) -> bool:
        return all(re.search(r"[T ]00:00(:00(\.0+)?)?$", c) for c in self._sample.cells[column])

    def _may_be_time(self, column: int) -> bool:
        """T and Ts are temperatures as often as times."""
        if self._sample.words[column] not in ("t", "ts") or self._sample.kinds[column] in TIMES:
            return True
        heading = self._sheet.headings[column]
        unit = headings.unit_of(heading) or cell_at(self._sheet.units, column)
        if unit or heading.islower():
            return not unit or bool(seconds_in(unit))
        return column == 0 and min(self._sample.steps(column), default=1) > 0

    def _counter(self, free: Collection[int], bold: bool) -> list[int]:
        """For a table in which neither a heading nor the cells name a time."""
        source, sample, names = self._source, self._sample, self._sheet.headings
        counters = sample.named(headings.COUNTERS, free)
        steps = sample.steps(0) if 0 in free and 0 not in counters else [-1.0]
        if not names[0] and set(steps) == {1} and sample.cells[0][0] in ("0", "1"):
            counters.append(0)
        elif sample.kinds[0] == "number" and min(steps, default=0) >= 0 and not source.hints.step:
            unit = headings.unit_of(names[0]) or cell_at(self._sheet.units, 0)
            if seconds_in(unit) or seconds_in(names[0]) or not names[0]:
                return [0]
            if bold and not unit:
                source.log.warning("the first column is taken for the time", column=names[0])
                return [0]
        if not source.hints.step:
            has = f", only {names[counters[0]] or 'row'} numbers" if counters else ""
            raise NoTimesError(
                f"{source.path} has no time column{has}; add one named time, or pass --step with "
                "the seconds from one to the next"
            )
        self._step = source.hints.step
        return counters[:1]

    def _fraction_columns(self, free: Collection[int]) -> dict[int, float]:
        """Parts of a second beside a time of whole ones, with their units in seconds."""
        sample, names, found = self._sample, self._sheet.headings, {}
        is_dated = any(sample.kinds[n] in TIMES for n in self.columns)
        for n in set(free) - set(self.columns):
            size = seconds_in(sample.words[n])
            if is_dated and headings.is_about_time(names[n]):
                size = size or seconds_in(names[n]) or seconds_in(cell_at(self._sheet.units, n))
            if size and (size < 1 or (size == 1 and is_dated)) and sample.kinds[n] == "number":
                found[n] = size
        for row in sound_rows(self._sheet):
            for n, size in list(found.items()):
                with suppress(ValueError):
                    if (
                        _FINER.search(self._cell(row.cells))
                        or not 0 <= _part(row.cells, n) * size < 1
                    ):
                        del found[n]  # it runs on by itself, or the time has it already
                        if size < 1 and seconds_in(sample.words[n]):
                            self._source.log.warning(
                                "column not added to the time", column=names[n]
                            )
            if not found:
                break
        return dict({size: (n, size) for n, size in found.items()}.values())  # one for each unit


def _part(cells: Sequence[str], column: int) -> float:
    return float(cell_at(cells, column).replace(",", ".") or 0)
