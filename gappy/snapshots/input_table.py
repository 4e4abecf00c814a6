"""One run's inputs: a table with a column for the time. A value holds until the next one."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..formats import tables
from ..formats.payloads.numbers import SWITCH
from ..formats.text import read_text
from ..formats.times import SECOND, parse_time
from ..terminal.console import log
from .dimensions import SECONDS
from .headings import is_time, name_and_unit
from .readers.numbers import cells_of, is_filled, is_number

_SAME_TIME = 1e-3  # of the shortest step: solvers keep times in single precision


class InputTable(NamedTuple):
    path: Path
    times: Floats  # seconds, ascending
    is_calendar: bool
    values: dict[str, Floats]
    units: dict[str, str]

    def at(self, name: str, times: Floats, is_calendar: bool) -> Floats:
        """NaN before its first value. Elapsed times count from the first snapshot's date."""
        if self.is_calendar and not is_calendar:
            raise InputError(f"{self.path} has dates, and its snapshots have none; write seconds")
        times = times - times[0] * (is_calendar and not self.is_calendar)
        known = ~np.isnan(self.values[name])
        if len(self.times) > 1 and (self.times[0] > times[-1] or self.times[-1] < times[0]):
            raise InputError(
                f"{self.path} goes from {self.times[0]:g} to {self.times[-1]:g} s, and its "
                f"snapshots from {times[0]:g} to {times[-1]:g} s; check their times and --step"
            )
        slack = _SAME_TIME * np.diff(times).min(initial=np.ptp(times))
        latest = np.searchsorted(self.times[known], times + slack, "right")
        return np.asarray(np.append(np.nan, self.values[name][known])[latest])


def read_input_table(path: Path) -> InputTable:
    lines = [line.strip("\x1a") for line in read_text(path).split("\n")]

    def score(keys: list[str]) -> int:
        return len(keys) > 1 and any(_is_clock(key) for key in keys)

    header = tables.find_header([line.lstrip("#% ") for line in lines[:50]], score)
    if header is None:
        raise InputError(f"{path} has no column for the time; it should start like time,heater")
    names, units = map(list, zip(*map(name_and_unit, header.names), strict=True))
    clock = max(range(len(names)), key=lambda n: (_is_clock(header.names[n]), len(names[n]) > 1))
    below = enumerate(lines[header.line + 1 :], header.line + 2)
    rows = {n: cells_of(line, header.separator) for n, line in below if is_filled(line)}
    rows = {number: cells for number, cells in rows.items() if cells != header.names}
    if rows and not any(map(is_number, first := rows[min(rows)])) and not first[0][:1].isdigit():
        units = [cell.strip("-[]() ") for cell in rows.pop(min(rows))] + [""] * len(names)
    if not rows or units[clock].lower() not in SECONDS:
        raise InputError(f"{path} needs rows with a time in s, ms, min or h, or with dates")
    mark = tables.decimal_mark(cell for cells in rows.values() for cell in cells)
    is_calendar = not is_number(rows[min(rows)][clock])

    def value(cell: str, column: int) -> float:
        if column == clock and is_calendar:
            return parse_time(cell) / SECOND
        word = cell.casefold()
        return SWITCH[word] if word in SWITCH else tables.parse_number(cell, mark, header.separator)

    def is_note(column: int) -> bool:
        cells = (cell for row in rows.values() for cell in row[column : column + 1])
        return not any(is_number(cell) or cell.casefold() in SWITCH for cell in cells)

    columns = [n for n, name in enumerate(names) if n == clock or (name and not is_note(n))]
    if notes := [name for n, name in enumerate(names) if name and n not in columns]:
        log.warning("columns without numbers are no inputs", file=str(path), columns=notes)
    table = []
    for number, cells in rows.items():
        if len(cells) <= columns[-1] or any(cells[len(names) :]):
            raise InputError(f"{path}, line {number} does not have the header's {len(names)} cells")
        try:
            table.append([value(cells[column], column) for column in columns])
        except ValueError as error:
            raise InputError(f"{path}, line {number}: write plain numbers ({error})") from None
    values = dict(zip((names[n] for n in columns), np.transpose(table), strict=True))
    times = values.pop(names[clock]) * SECONDS[units[clock].lower()]
    if not np.isfinite(times).all():
        raise InputError(f"{path}: some rows lack their time")
    if (np.diff(times) < 0).any():
        log.warning(
            "the inputs are not in the order of their times, and are sorted", file=str(path)
        )
    order = np.argsort(times, kind="stable")
    stated = {names[n]: units[n] for n in columns if n != clock}
    ordered = {name: own[order] for name, own in values.items()}
    return InputTable(path, times[order], is_calendar, ordered, stated)


def _is_clock(heading: str) -> bool:
    name = name_and_unit(heading)[0]
    return is_time(name) or name.lower() in ("timestamp", "datetime", "date")
