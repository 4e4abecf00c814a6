"""What CSV and Parquet share: a row for each frame, and no fields."""

from collections.abc import Callable, Iterator
from itertools import compress

import numpy as np

from gappy.arrays import Array, Bools, Floats
from gappy.solver.state import Health, Status

from ..ingest.rows import Rows, is_used
from ..store import layout
from .contents import Contents
from .naming import Family, distinct

_VERDICTS = ("trusted", "sensors_out", "sensors_held")


class Table:
    """Its columns are the time, the virtual sensors, the readings and the frame's figures."""

    def __init__(self, contents: Contents, spell: Callable[[str], str] = str) -> None:
        self._contents, model, tracker = contents, contents.model, contents.tracker
        stored = layout.variables(model, tracker.sensors)
        parameters = [layout.parameter_variable(model, label) for label in model.labels]
        figures = [*layout.names(model, "error"), *layout.names(model, "mismatch"), *parameters]
        self._figures = {name: stored[name] for name in (*figures, "residual", "seq", "status")}

        families = [Family("gappy", [name]) for name in ("time", *self._figures, *_VERDICTS)]
        fixed = len(families)
        families += [Family("sensor", [name]) for name in tracker.sensors.ids]
        virtual_units = []
        for name, sensor in contents.virtual.items():
            stems = [name if sensor.is_number else f"{name}_{own.name}" for own in sensor.variables]
            families.append(Family("virtual", [s + end for s in stems for end in ("", "_std")]))
            virtual_units += [own.units for own in sensor.variables for _ in range(2)]
        names, read = distinct(families, spell), fixed + len(tracker.sensors)
        self.names = [names[0], *names[read:], *names[fixed:read], *names[1:fixed]]
        self.units = ["", *virtual_units, *tracker.gauges.units]
        self.units += [own.attrs.get("units", "") for own in self._figures.values()]
        self.units += [""] * len(_VERDICTS)

    def columns(self, rows: Rows) -> list[Array]:
        """In the order of `names`. Their types do not depend on where the rows come from."""
        stored = layout.columns(self._contents.model, rows)
        with np.errstate(over="ignore"):  # a wild frame's residual is infinite in float32
            figures = [stored[name].astype(own.dtype) for name, own in self._figures.items()]
        virtual = (list(self._virtual(part)) for part in self._contents.small([rows]))
        return [
            rows.time.astype("datetime64[ns]"),
            *(np.hstack(list(virtual)).astype(np.float32) if self._contents.virtual else ()),
            *rows.readings.T,
            *figures,
            np.array([Status(status).trusted for status in rows.status.tolist()]),
            self._ids(~is_used(rows.health)),
            self._ids(rows.health == Health.HELD),
        ]

    def _virtual(self, rows: Rows) -> Iterator[Floats]:
        contents = self._contents
        both = [contents.model.by_name(part(rows)) for part in (contents.fields, contents.stds)]
        for sensor in contents.virtual.values():
            for own in sensor.variables:
                yield from (sensor.series(own, part[own.name]) for part in both)

    def _ids(self, chosen: Bools) -> Array:
        ids = self._contents.tracker.sensors.ids
        return np.array([" ".join(compress(ids, row)) for row in chosen.tolist()], object)
