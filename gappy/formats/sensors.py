"""The sensor table: each sensor's id and position, and how to read its device."""

import csv
import difflib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import sparse

from ..arrays import Floats
from ..errors import InputError, suggest
from ..geometry import Geometry
from . import tables
from .text import read_text

_NUMBERS = {
    "noise_std": math.nan,
    "scale": 1.0,
    "offset": 0.0,
    "min": -math.inf,
    "max": math.inf,
    "hold": math.nan,
}
_TEXTS = ("topic", "pointer", "time_pointer", "match")
_HEADER_LINES = 50


@dataclass(frozen=True, eq=False)
class Sensors:
    """Cells stay text until asked for, because only the model knows which columns are positions."""

    ids: tuple[str, ...]
    columns: dict[str, list[str]] = field(repr=False)  # by `tables.key`
    source: str = "the sensor table"
    separator: str = ","

    @staticmethod
    def at(positions: Floats, axes: Sequence[str], ids: Sequence[str] | None = None) -> "Sensors":
        """Plain sensors at `positions` (sensors, axes), named s01, s02 and so on by default."""
        ids = ids or [f"s{number:02}" for number in range(1, len(positions) + 1)]
        columns = {
            tables.key(axis): [repr(float(value)) for value in column]
            for axis, column in zip(axes, np.transpose(positions), strict=True)
        }
        return Sensors(tuple(ids), columns)

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def noise_std(self) -> Floats:
        return self.numbers("noise_std")

    def texts(self, column: str) -> list[str]:
        return self.columns.get(column, [""] * len(self))

    def numbers(self, column: str) -> Floats:
        """A column's values, with its default (or else NaN) in the empty cells."""
        values = np.empty(len(self))
        for row, cell in enumerate(self.texts(column)):
            where = f"{self.source}: {column} of sensor {self.ids[row]!r} is {cell!r}"
            try:
                values[row] = tables.parse_number(cell, self._mark, self.separator)
            except tables.AmbiguousNumberError:
                raise InputError(
                    f"{where}, whose comma may mark decimals or thousands; write it without one"
                ) from None
            except ValueError:
                raise InputError(f"{where}; write a plain number") from None
        return np.where(np.isnan(values), _NUMBERS.get(column, math.nan), values)

    def plain(self, column: str) -> list[str]:
        """A column's cells, with numbers rewritten with a decimal point."""
        cells = self.texts(column)
        try:
            numbers = cells if column in _TEXTS else self.numbers(column).tolist()
        except InputError:
            return cells
        return [cell and str(number) for cell, number in zip(cells, numbers, strict=True)]

    def positions(self, geometry: Geometry) -> Floats:
        axes = [tables.key(axis) for axis in geometry.axes]
        for axis, name in zip(axes, geometry.axes, strict=True):
            if axis not in self.columns:
                raise InputError(
                    f"{self.source} has no column {name!r}; the model needs "
                    f"id,{','.join(geometry.axes)}, and the table has id,{','.join(self.columns)}"
                )
        for column in self.columns.keys() - {*axes, *_NUMBERS, *_TEXTS}:
            # Notes are welcome, but a misspelt setting must not pass for one.
            if near := difflib.get_close_matches(column, [*_NUMBERS, *_TEXTS], 1, cutoff=0.7):
                raise InputError(
                    f"{self.source}: unknown column {column!r}; {suggest(column, near)}"
                )
        positions = np.column_stack([self.numbers(axis) for axis in axes])
        for row, axis_index in np.argwhere(~np.isfinite(positions)):
            raise InputError(f"{self.source}: sensor {self.ids[row]!r} has no {axes[axis_index]}")
        return positions

    def sampling(self, geometry: Geometry) -> sparse.csr_array:
        names = [f"{self.source}: sensor {name!r}" for name in self.ids]
        return geometry.sampling(self.positions(geometry), names)

    def calibrate(self, raw: Floats) -> Floats:
        """Devices' values (..., sensors) as readings: scaled, and NaN outside the valid range."""
        scale, offset, low, high = self._calibration
        with np.errstate(over="ignore", invalid="ignore"):
            readings = raw * scale + offset
        return np.where((low <= readings) & (readings <= high), readings, np.nan)

    def raw(self, readings: Floats) -> Floats:
        """What the devices would send for these readings."""
        scale, offset, _, _ = self._calibration
        return np.asarray((readings - offset) / scale)

    @cached_property
    def _calibration(self) -> tuple[Floats, Floats, Floats, Floats]:
        largest = np.finfo(float).max  # so that infinity is out of every range
        low, high = (self.numbers(name).clip(-largest, largest) for name in ("min", "max"))
        return self.numbers("scale"), self.numbers("offset"), low, high

    @cached_property
    def _mark(self) -> tables.Mark | None:
        numeric = (cells for name, cells in self.columns.items() if name not in _TEXTS)
        return tables.decimal_mark(cell for cells in numeric for cell in cells)


def read_sensors(path: str | Path) -> Sensors:
    lines = read_text(Path(path)).split("\n")
    header = tables.find_header(lines[:_HEADER_LINES], lambda keys: "id" in keys and len(keys) > 1)
    if header is None:
        raise InputError(f"{path} has no header row; it should start like id,x,y")
    names = [tables.key(name) for name in header.names]
    for name in filter(None, names):
        if names.count(name) > 1:
            raise InputError(f"{path}: column {name!r} appears twice; remove one")
    rows = list(_rows(str(path), lines, header, names))
    if not rows:
        raise InputError(f"{path} lists no sensors; `gappy place` can write the table")
    columns = {name: [row[index] for row in rows] for index, name in enumerate(names) if name}
    sensors = Sensors(tuple(columns.pop("id")), columns, str(path), header.separator)
    _check(sensors)
    return sensors


def write_sensors(sensors: Sensors, path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["id", *sensors.columns])
        writer.writerows(zip(sensors.ids, *sensors.columns.values(), strict=True))


def _rows(
    path: str, lines: list[str], header: tables.Header, names: list[str]
) -> Iterator[list[str]]:
    seen: dict[str, int] = {}
    for number, line in enumerate(lines[header.line + 1 :], header.line + 2):
        cells = tables.split(line.strip("\x1a"), header.separator)
        if not any(cells) or cells[0].startswith("#") or cells == header.names:
            continue
        if any(cells[len(names) :]):
            raise InputError(
                f"{path}, line {number} has more cells than the header; put a cell that contains "
                f"{header.separator!r} in quotes"
            )
        cells += [""] * (len(names) - len(cells))
        name = cells[names.index("id")]
        if not name:
            raise InputError(f"{path}, line {number} has no id; give the sensor one")
        if (first := seen.setdefault(tables.key(name), number)) != number:
            raise InputError(f"{path}, line {number}: {name!r} is on line {first} too; rename one")
        yield cells


def _check(sensors: Sensors) -> None:
    noise, scale, offset, low, high, hold = map(sensors.numbers, _NUMBERS)
    topics = sensors.texts("topic")
    faults = {
        "noise_std must be 0 or more": (noise < 0) | np.isinf(noise),
        "hold must be 0 or more seconds": (hold < 0) | np.isinf(hold),
        "scale must be finite and not 0": (scale == 0) | np.isinf(scale),
        "offset must be finite": np.isinf(offset),
        "min must be below max": low >= high,
        "its topic must be spelt out, without + or #": ["#" in t or "+" in t for t in topics],
        "it needs a topic, since others have one": [any(topics) and not t for t in topics],
    }
    for rule, broken in faults.items():
        for row in np.flatnonzero(np.asarray(broken)):
            raise InputError(f"{sensors.source}: sensor {sensors.ids[row]!r}: {rule}")
