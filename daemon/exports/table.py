"""What CSV and Parquet share: a row for each frame, and no fields."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import compress, starmap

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
        self._contents, model, schema = contents, contents.model, contents.schema
        stored = schema.variables(model)
        parameters = [layout.parameter_variable(model, label) for label in schema.parameters]
        figures = [*layout.names(model, "error"), *layout.names(model, "mismatch"), *parameters]
        figures += ["residual", "seq", "status", *[layout.era_variable(model)] * schema.has_eras]
        self._figures = {name: stored[name] for name in figures}

        families = [Family("gappy", [name]) for name in ("time", *self._figures, *_VERDICTS)]
        fixed = len(families)
        families += [Family("sensor", [name]) for name in schema.ids]
        virtual_units = []
        for name, sensor in contents.virtual.items():
            stems = [name if sensor.is_number else f"{name}_{own.name}" for own in sensor.variables]
            families.append(Family("virtual", [s + end for s in stems for end in ("", "_std")]))
            virtual_units += [own.units for own in sensor.variables for _ in range(2)]
        names, read = distinct(families, spell), fixed + len(schema.ids)
        self.names = [names[0], *names[read:], *names[fixed:read], *names[1:fixed]]
        self.units = ["", *virtual_units, *(own.units for own in schema.sensors)]
        self.units += [own.attrs.get("units", "") for own in self._figures.values()]
        self.units += [""] * len(_VERDICTS)

    def columns(self, blocks: Iterable[Rows]) -> Iterator[list[Array]]:
        """In the order of `names`. Their types do not depend on where the rows come from."""
        return starmap(self._columns, self._contents.by_era(blocks))

    def _columns(self, era: Contents, rows: Rows) -> list[Array]:
        stored, ids = self._contents.columns(era, rows), era.tracker.sensors.ids
        with np.errstate(over="ignore"):  # a wild frame's residual is infinite in float32
            figures = [stored[name].astype(own.dtype) for name, own in self._figures.items()]
        virtual = (list(_virtual(era, part)) for part in era.small([rows]))
        return [
            rows.time.astype("datetime64[ns]"),
            *(np.hstack(list(virtual)).astype(np.float32) if era.virtual else ()),
            *stored["readings"].T,
            *figures,
            np.array([Status(status).trusted for status in rows.status.tolist()]),
            _named(ids, ~is_used(rows.health)),
            _named(ids, rows.health == Health.HELD),
        ]


def _virtual(contents: Contents, rows: Rows) -> Iterator[Floats]:
    both = [contents.model.by_name(part(rows)) for part in (contents.fields, contents.stds)]
    for sensor in contents.virtual.values():
        for own in sensor.variables:
            yield from (sensor.series(own, part[own.name]) for part in both)


def _named(ids: Sequence[str], chosen: Bools) -> Array:
    return np.array([" ".join(compress(ids, row)) for row in chosen.tolist()], object)
