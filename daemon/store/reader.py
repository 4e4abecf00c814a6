"""Reading a store as it stood when it was opened, each row with the model that made it."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np

from gappy.arrays import Array, Floats, Ints
from gappy.errors import InputError
from gappy.formats import tables
from gappy.formats.gauges import gauges_of
from gappy.formats.model_file import digest, load
from gappy.formats.sensors import Sensors, read_sensors
from gappy.formats.times import SECOND
from gappy.model import Model
from gappy.solver.discrepancy import Discrepancy
from gappy.solver.state import Health
from gappy.tracker import Tracker
from gappy.tracker.rigging import discrepancy_of

from ..ingest.rows import Frames, Rows, stds
from ..setup import TUNING, sensor_digest
from ..virtual import Place
from . import layout, ledgers
from .eras import eras_of
from .lines import Lines
from .location import Location
from .schema import Schema, schema_of
from .searching import Stretch
from .table import Table

_NOTES_OF_FORMAT_1 = {"radius", "unit", "units"}  # columns of its sensor table that had no effect


class Solved(NamedTuple):
    latent: Floats
    discrepancy: Floats
    reach: Floats


class EraReader(Stretch):
    """The rows of one era, with only its own sensors, centres and components."""

    def __init__(self, table: Table, number: int) -> None:
        self.number, (self.era, *later) = number, eras_of(table.attrs)[number:]
        super().__init__(table, self.era.first_row, later[0].first_row if later else None)
        self.store = table.store
        self.tuning = {
            name: self.era.settings[name] for name in TUNING if name in self.era.settings
        }

    @cached_property
    def model(self) -> Model:
        return load(self.store.file(self.era.model))

    @cached_property
    def sensors(self) -> Sensors:
        sensors = read_sensors(self.store.file(self.era.sensors))
        if self.table.attrs["gappy_format"] > 1:
            return sensors
        notes = _NOTES_OF_FORMAT_1 - set(map(tables.key, self.model.geometry.axes))
        return replace(
            sensors, columns={n: c for n, c in sensors.columns.items() if n not in notes}
        )

    @cached_property
    def tracker(self) -> Tracker:
        return Tracker(self.model, self.sensors, **self.tuning)

    def damaged_copy(self) -> str | None:
        """The key of its model or sensor table, if that is not what its rows were made with."""
        key, digests = self.era.model, self.era.settings
        with suppress(InputError):
            if digest(self.model) == digests["model_digest"]:
                key = self.era.sensors
                found = partial(sensor_digest, self.tracker)
                if digests["sensor_digest"] in (found(), found(plain=True)):
                    return None
        return key

    def share(self, tracker: Tracker) -> None:
        """Use one that is known to have this era's set-up, and save building another."""
        self.tracker, self.model, self.sensors = tracker, tracker.model, tracker.sensors

    @cached_property
    def discrepancy(self) -> Discrepancy:
        """All that a field needs beside the model. It is quicker to make than a tracker."""
        return discrepancy_of(self.model, gauges_of(self.sensors, self.model))

    @cached_property
    def schema(self) -> Schema:
        return schema_of(self.model, self.sensors)

    @property
    def first_corrected(self) -> int:
        """The rows before it were stored in format 1, by a solver that knew no discrepancy."""
        return int(max(self.table.attrs.get("first_corrected", self.length), self.first_row))

    def read(self, name: str, rows: Ints) -> Array:
        """What a store of format 1 lacks is 0."""
        if name not in self.table.arrays.growing:
            variable = self.schema.variables(self.model)[name]
            return np.zeros((len(rows), *variable.sizes.values()), variable.dtype)
        found, places = (
            self.table.read(name, rows),
            self.era.places(self.table.arrays.growing[name].dimension),
        )
        return found if places is None else found.take(places, axis=1)

    def frames(self, rows: Ints) -> Frames:
        """As they were solved. `held` is None if no reading is."""
        held = self.read("health", rows) == Health.HELD
        time, seq, readings = (self.read(name, rows) for name in ("time", "seq", "readings"))
        return Frames(time, seq, readings, held if held.any() else None)

    def rows(self, rows: Ints) -> Rows:
        return Rows._make(self.column(name, rows) for name in Rows._fields)

    def column(self, name: str, rows: Ints) -> Array:
        """One of `Rows`, by its name there."""
        if name not in layout.BY_VARIABLE:
            return self.read(layout.added_names(self.model).get(name, name), rows)
        names = layout.names(self.model, layout.BY_VARIABLE[name])
        return np.column_stack([self.read(own, rows) for own in names])

    def solved(self, rows: Ints) -> Solved:
        return Solved(*(self.column(name, rows) for name in Solved._fields))

    def fields(self, rows: Ints) -> Floats:
        """Recomputed, so also where none are kept."""
        return self.tracker.fields(self.solved(rows))

    def std(self, rows: Ints) -> Floats:
        return stds(self.rows(rows), self.tracker)

    def late_readings(self) -> Array:
        """Records with the fields of `Late`, for frames that were solved without them."""
        late = ledgers.LATE.read(self.store, 0, self.table.attrs.get("late_readings", 0))
        return ledgers.of_sensors(late, self.era.places("sensor"))


class StoreReader(Stretch):
    """All rows. `model`, `sensors` and `tracker` are the newest era's."""

    def __init__(self, store: Location | Path | Table) -> None:
        super().__init__(table := store if isinstance(store, Table) else Table(store))
        self.store = table.store
        self.eras = [EraReader(table, number) for number in range(len(eras_of(table.attrs)))]
        self.newest = self.eras[-1]

    @property
    def attrs(self) -> dict[str, Any]:
        return self.table.attrs

    @property
    def model(self) -> Model:
        return self.newest.model

    @property
    def sensors(self) -> Sensors:
        return self.newest.sensors

    @property
    def tracker(self) -> Tracker:
        return self.newest.tracker

    def era_of(self, row: int) -> EraReader:
        return next(era for era in reversed(self.eras) if era.first_row <= row)

    def by_era(self, rows: Ints) -> Iterator[tuple[EraReader, Ints]]:
        """The rows in their order, cut wherever the era changes."""
        numbers = np.searchsorted([era.first_row for era in self.eras], rows, "right")
        for own in np.split(rows, np.flatnonzero(np.diff(numbers)) + 1) if len(rows) else ():
            yield self.era_of(own[0]), own

    def fields(self, rows: Ints) -> Floats:
        return self._joined(EraReader.fields, rows)

    def std(self, rows: Ints) -> Floats:
        return self._joined(EraReader.std, rows)

    def alarm_changes(
        self, low: int | None = None, high: int | None = None
    ) -> list[dict[str, Any]]:
        """Those from `low` to `high` in their order, after each alarm's last one before `low`."""
        before: dict[str, dict[str, Any]] = {}
        within = []
        for line in Lines(self.store.file(layout.ALARMS), self.attrs.get("alarm_bytes", 0)).lines():
            try:
                change = msgspec.json.decode(line)
            except msgspec.DecodeError:
                raise InputError(f"{self.store}/{layout.ALARMS} is damaged; move it away") from None
            if low is not None and change["time"] < low / SECOND:
                before[change["name"]] = change
            elif high is None or change["time"] <= high / SECOND:
                within.append(change)
        earlier = (own for own in before.values() if own.get("reason") != "removed")
        return [*sorted(earlier, key=lambda own: own["number"]), *within]

    def virtual_places(self) -> Mapping[str, Place]:
        """The virtual sensors of the stream that last opened the store."""
        if not (path := self.store.file(layout.VIRTUAL)).exists():
            return {}
        try:
            return msgspec.convert(json.loads(path.read_bytes()), dict[str, dict[str, float | str]])
        except (ValueError, msgspec.ValidationError):
            raise InputError(
                f"{self.store}/{layout.VIRTUAL} is damaged; delete it, or pass --config"
            ) from None

    def _joined(self, read: Callable[[EraReader, Ints], Floats], rows: Ints) -> Floats:
        parts = [read(era, own) for era, own in self.by_era(rows)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)
