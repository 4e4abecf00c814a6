"""What the page draws of one model and its sensors: the fixed scene, and a frame's values."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from gappy.arrays import Floats
from gappy.formats.tables import key
from gappy.plots.view import view_of
from gappy.solver.state import Health, Status
from gappy.tracker import Tracker

from ..ingest.rows import Rows, stds
from ..store.layout import is_mixed
from ..virtual import Place, virtual_sensors
from .solids import Solid, Surface

Cut = tuple[int, float]  # an axis, and where on it


class Look(NamedTuple):
    """What a viewer wants to see of a frame."""

    number: int = 0  # of the variable
    std: bool = False
    discrepancy: bool = False
    solid: bool = False  # values at the corners of the skin and the cut, in place of a raster
    cut: Cut | None = None


class Painter:
    """It uses only the tracker's set-up, and none of its memory."""

    def __init__(
        self,
        tracker: Tracker,
        places: Mapping[str, Place],
        kind: str = "",
        truth: Floats | None = None,
    ) -> None:
        """`kind` tells a page whether the scene that it has is still this one's."""
        self.kind = kind
        self.tracker, self._model, self._truth = tracker, tracker.model, truth
        self.places, self._virtual = places, virtual_sensors(places, tracker.model, "the page")
        variables = self._model.variables
        self._view = lru_cache(None)(lambda number: view_of(variables[number].geometry))
        self._solid = lru_cache(None)(lambda number: Solid(variables[number].geometry))
        self._cut = lru_cache(8)(lambda number, cut: self._solid(number).cut(*cut))

    def number(self, variable: str) -> int:
        """The first stands in for an unknown one, which an old page may ask for."""
        names = [own.name for own in self._model.variables]
        return names.index(variable) if variable in names else 0

    def scene(self, number: int) -> dict[str, Any]:
        model, own, view = self._model, self._model.variables[number], self._view(number)
        geometry = own.geometry
        return {
            "kind": self.kind,
            "variables": [each.name for each in model.variables],
            "variable": own.name,
            "units": own.units,
            "decoder": model.decoder.kind,
            "range": [own.low, own.high],
            "axes": [
                {"name": axis, "units": geometry.coordinates[axis].attrs.get("units")}
                for axis in geometry.axes
            ],
            "ticks": [[float(ticks[0]), float(ticks[-1]), len(ticks)] for ticks in view.ticks],
            "depth": view.depth,
            "box": [geometry.positions.min(0).tolist(), geometry.positions.max(0).tolist()],
            "sensors": self._marks(number),
            "virtual": [
                {"id": name, "at": self._position(self.places[name])}
                for name, sensor in self._virtual.items()
                if own in sensor.variables
            ],
            "truth": self._truth is not None,
            "health": [state.name.lower() for state in Health],
            "untrusted": sum(flag.value for flag in Status if not flag.trusted),
        }

    def surface(self, number: int, cut: Cut | None) -> dict[str, bytes]:
        """The skin, or a cut."""
        solid = self._solid(number)
        surface: Surface = self._cut(number, cut) if cut else solid.skin
        triangles = surface.triangles.astype("<u4").tobytes()
        return {"corners": _packed(solid.corners(surface)), "triangles": triangles}

    def frame(self, rows: Rows, look: Look) -> dict[str, Any]:
        """Of one row."""
        model, tracker, own = self._model, self.tracker, self._model.variables[look.number]
        common = tracker.values(rows.latent, rows.discrepancy, rows.reach)
        parts = {"field": (field := own.values(common[0]))}
        if look.std:
            parts["std"] = self.std(rows, look.number)
        if look.discrepancy:
            correction = np.zeros_like(common)
            tracker.process.discrepancy.add_to(correction, rows.discrepancy, rows.reach)
            parts["discrepancy"] = correction[0, own.points] * own.scale
        if self._truth is not None and rows.seq[0] >= 0:
            truth = self._truth[rows.seq[0] % len(self._truth)]
            parts["truth"] = model.apart(truth)[look.number][own.geometry.valid]
        whole = own.geometry.expand(field[None])
        return {
            "extremes": [float(field.min()), float(field.max())],
            "virtual": {
                name: float(sensor.series(own, whole)[0])
                for name, sensor in self._virtual.items()
                if own in sensor.variables
            },
            "pixels": {name: _packed(self._drawn(values, look)) for name, values in parts.items()},
        }

    def std(self, rows: Rows, number: int) -> Floats:
        """(points,), of one row."""
        field = self._model.apart(stds(rows, self.tracker)[0])[number]
        return field[self._model.variables[number].geometry.valid]

    def _drawn(self, values: Floats, look: Look) -> Floats:
        if not look.solid:
            return self._view(look.number).render(values)
        cuts = [self._cut(look.number, look.cut)] if look.cut else []
        surfaces = self._solid(look.number).skin, *cuts
        return np.concatenate([surface.matrix @ values for surface in surfaces])

    def _marks(self, number: int) -> list[dict[str, Any]]:
        sensors, gauges = self.tracker.sensors, self.tracker.gauges
        places = sensors.positions(self._model.variables[number].geometry).tolist()
        marks = [{"id": name, "at": at} for name, at in zip(sensors.ids, places, strict=True)]
        for row, mark in enumerate(marks if is_mixed(gauges) else ()):
            mark["units"] = gauges.units[row]
            if row in gauges.inputs:
                mark |= {"at": None, "input": gauges.quantities[row]}
            elif self._model.layers:
                mark |= {"quantity": gauges.quantities[row], "other": not gauges.mix[row, number]}
        return marks

    def _position(self, place: Place) -> list[float | str]:
        given = {key(axis): value for axis, value in place.items()}
        return [given[key(axis)] for axis in self._model.geometry.axes]


def _packed(values: Floats) -> bytes:
    """As float32, which JSON carries as base64."""
    with np.errstate(over="ignore"):
        return values.astype("<f4").tobytes()
