"""The sensor table: each sensor's id, its position or its input, and how to read its device."""

import csv
import difflib
import io
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from pathlib import Path

import numpy as np
from scipy import sparse

from ..arrays import Bools, Floats, Ints
from ..errors import InputError, suggest
from ..geometry import Geometry
from ..terminal.console import log
from . import tables
from .quantities import Matched, Process, match
from .sensor_file import read_columns
from .sensor_units import axis_columns

_NUMBERS = {
    "noise_std": math.nan,
    "scale": 1.0,
    "offset": 0.0,
    "min": -math.inf,
    "max": math.inf,
    "hold": math.nan,
}
_STRICT_TEXTS = ("topic", "pointer", "time_pointer", "match")
_TEXTS = (*_STRICT_TEXTS, "quality", "decimal", "quantity", "direction", "unit", "units")
# Tables may keep notes under these names or similar ones, so doubt about them is only a warning.
_LENIENT = {"quantity", "accuracy", "direction", "radius"}
SETTINGS = {*_NUMBERS, *_TEXTS, *_LENIENT}  # the other columns are axes or notes
_PLUS_MINUS = re.compile(r"^(±|\+/?[-\u2212])")


@dataclass(frozen=True, eq=False)
class Sensors:
    """Cells stay text until asked for, because only the model knows which columns are positions."""

    ids: tuple[str, ...]
    columns: dict[str, list[str]] = field(repr=False)  # by `tables.key`
    source: str = "the sensor table"
    separator: str = ","
    header: tuple[str, ...] = field(default=(), repr=False)  # the file's columns, in its order
    inputs: tuple[int, ...] = ()  # the rows that read inputs, once `matched` with a model
    _warned: set[str] = field(default_factory=set, repr=False)

    @staticmethod
    def at(positions: Floats, axes: Sequence[str], ids: Sequence[str] | None = None) -> "Sensors":
        """Plain sensors at `positions` (sensors, axes), named s01, s02 and so on by default."""
        ids = ids or [f"s{number:02}" for number in range(1, len(positions) + 1)]
        columns = {
            tables.key(axis): [repr(float(value)) for value in column]
            for axis, column in zip(axes, np.transpose(positions), strict=True)
        }
        return Sensors(tuple(ids), columns)

    @staticmethod
    def on(process: Process, points: Ints, ids: Sequence[str] | None = None) -> "Sensors":
        """The same on some of a model's points, each of which belongs to one variable."""
        sensors = Sensors.at(process.geometry.positions[points], process.geometry.axes, ids)
        if process.layers:
            sensors.columns["quantity"] = [process.layers[n].name for n in process.layer_of[points]]
        return sensors

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def noise_std(self) -> Floats:
        return self.numbers("noise_std")

    @property
    def accuracy(self) -> Floats:
        """How far each sensor's constant offset may go; 0 where the table gives no number."""
        return self._amounts("accuracy", "the sensor's units")

    @property
    def radius(self) -> Floats:
        """Of the disc or ball over which each sensor takes the mean; 0 for a point."""
        return self._amounts("radius", "the coordinates' units").clip(0)

    def radii(self, geometry: Geometry) -> Floats:
        """`radius`, unless that column is one of the geometry's axes."""
        return np.zeros(len(self)) if "radius" in map(tables.key, geometry.axes) else self.radius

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
            numbers = cells if column in (*_TEXTS, "column") else self.numbers(column).tolist()
        except InputError:
            return cells
        return [cell and str(number) for cell, number in zip(cells, numbers, strict=True)]

    def coordinates(self, geometry: Geometry) -> Floats:
        """(rows, axes), with NaN in the empty cells."""
        axes = [tables.key(axis) for axis in geometry.axes]
        given = [
            axis_columns(self.columns, geometry, a, self.source, self.warn) for a in geometry.axes
        ]
        for columns, name in zip(given, geometry.axes, strict=True):
            if not columns:
                raise InputError(
                    f"{self.source} has no column {name!r}; the model needs "
                    f"id,{','.join(geometry.axes)}, and the table has id,{','.join(self.columns)}"
                )
        settings = [*_NUMBERS, *_STRICT_TEXTS]
        for column in self.columns.keys() - {*axes, *_NUMBERS, *_TEXTS}:
            # Notes are welcome, but a misspelt setting must not pass for one.
            if near := difflib.get_close_matches(column, settings, 1, cutoff=0.7):
                raise InputError(
                    f"{self.source}: unknown column {column!r}; {suggest(column, near)}"
                )
        return np.column_stack([self._first_filled(columns) for columns in given])

    def positions(self, geometry: Geometry) -> Floats:
        """(rows, axes), with NaN for inputs: the rows with a quantity and no coordinates."""
        positions = self.coordinates(geometry)
        is_input = np.isnan(positions).all(axis=1) & np.array(self.texts("quantity"), bool)
        for row, axis in np.argwhere(~np.isfinite(positions) & ~is_input[:, None]):
            name = tables.key(geometry.axes[axis])
            raise InputError(f"{self.source}: sensor {self.ids[row]!r} has no {name}")
        return positions

    def sampling(
        self, geometry: Geometry, chosen: Bools | bool = True, of: str = ""
    ) -> sparse.csr_array:
        """(rows, points): from one variable to its value at each sensor, or at the `chosen` ones.

        The other rows, and those of inputs, are empty. `gauges_of` serves whole models.
        """
        positions = self.positions(geometry)
        placed = np.flatnonzero(~np.isnan(positions[:, 0]) & chosen)
        names = [f"{self.source}: sensor {self.ids[row]!r}{of and f' of {of}'}" for row in placed]
        matrix = geometry.sampling(positions[placed], names)
        if (radii := self.radii(geometry)[placed]).any():
            means = map(geometry.mean_within, positions[placed], radii)
            rows = [matrix[[n]] if mean is None else mean for n, mean in enumerate(means)]
            matrix = sparse.vstack(rows, format="csr")
        starts = matrix.indptr[np.searchsorted(placed, np.arange(len(self) + 1))]
        return sparse.csr_array((matrix.data, matrix.indices, starts), (len(self), geometry.points))

    def input_rows(self, model: Process) -> Ints:
        """The row of each of the model's inputs. Refuses a table that does not suit the model."""
        return self.quantities(model).inputs

    def quantities(self, model: Process) -> Matched:
        for column in self.columns.keys() - _LENIENT:
            for meant in difflib.get_close_matches(column, _LENIENT - self.columns.keys(), 1, 0.85):
                self.warn(f"column {column!r} ignored; did you mean {meant!r}?")
        found = match(self, model)
        if found.notes:
            self.warn("quantity ignored", quantities=found.notes, all_sensors_read=model.variable)
        return found

    def matched(self, model: Process) -> "Sensors":
        """The table with its `inputs` marked, for code that reads or sends and has no model."""
        return replace(self, inputs=tuple(self.input_rows(model).tolist()))

    def with_inputs(self, names: Sequence[str]) -> "Sensors":
        """The table with a row at its end for each of these inputs, under the input's name."""
        if not names:
            return self
        ids = list(self.ids)
        for name in names:
            taken = set(map(tables.key, ids))
            numbered = (name if number == 1 else f"{name}_{number}" for number in count(1))
            ids.append(next(free for free in numbered if tables.key(free) not in taken))
        columns = {name: cells + [""] * len(names) for name, cells in self.columns.items()}
        columns["quantity"] = [*self.texts("quantity"), *names]
        return replace(self, ids=tuple(ids), columns=columns)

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

    def warn(self, event: str, **details: object) -> None:
        """Once for each table."""
        if event not in self._warned:
            self._warned.add(event)
            log.warning(event, file=self.source, **details)

    def _first_filled(self, factors: dict[str, float]) -> Floats:
        """`place` adds its own rows, in the model's units, to a table that is in others."""
        (column, factor), *others = factors.items()
        values = self.numbers(column) * factor
        for column, factor in others if np.isnan(values).any() else ():
            values = np.where(np.isnan(values), self._lenient(column, math.nan) * factor, values)
        return values

    def _amounts(self, column: str, units: str) -> Floats:
        values = self._lenient(column)
        if len(unread := np.flatnonzero(np.isnan(values))):
            cells = {self.ids[row]: self.texts(column)[row] for row in unread}
            self.warn(f"{column} ignored; write a plain number in {units}", cells=cells)
        return np.nan_to_num(values)

    def _lenient(self, column: str, empty: float = 0.0) -> Floats:
        """NaN for a cell of words, such as "class A"."""
        values = np.full(len(self), np.nan)
        for row, cell in enumerate(self.texts(column)):
            with suppress(ValueError):
                value = tables.parse_number(_PLUS_MINUS.sub("", cell), self._mark, self.separator)
                values[row] = empty if math.isnan(value) else value
        return values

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
    columns, separator, names = read_columns(path, SETTINGS)
    sensors = Sensors(tuple(columns.pop("id")), columns, str(path), separator, tuple(names))
    _check(sensors)
    return sensors


def write_sensors(sensors: Sensors, path: str | Path) -> None:
    Path(path).write_bytes(encode_sensors(sensors))


def encode_sensors(sensors: Sensors) -> bytes:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(["id", *sensors.columns])
    writer.writerows(zip(sensors.ids, *sensors.columns.values(), strict=True))
    return text.getvalue().encode()


def _check(sensors: Sensors) -> None:
    noise, scale, offset, low, high, hold = map(sensors.numbers, _NUMBERS)
    topics, accuracy = sensors.texts("topic"), sensors._lenient("accuracy")
    faults = {
        "noise_std must be 0 or more": (noise < 0) | np.isinf(noise),
        "hold must be 0 or more seconds": (hold < 0) | np.isinf(hold),
        "accuracy must be 0 or more": (accuracy < 0) | np.isinf(accuracy),
        "scale must be finite and not 0": (scale == 0) | np.isinf(scale),
        "offset must be finite": np.isinf(offset),
        "min must be below max": low >= high,
        "its topic must be spelt out, without + or #": ["#" in t or "+" in t for t in topics],
        "it needs a topic, since others have one": [any(topics) and not t for t in topics],
    }
    for rule, broken in faults.items():
        for row in np.flatnonzero(np.asarray(broken)):
            raise InputError(f"{sensors.source}: sensor {sensors.ids[row]!r}: {rule}")
