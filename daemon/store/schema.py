"""Which arrays and coordinates a store has, for one era or for several together."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gappy.formats.gauges import gauges_of
from gappy.formats.sensors import Sensors
from gappy.model import Model
from gappy.solver.state import Health
from gappy.tracker.rigging import discrepancy_of

from . import layout
from .layout import Variable

ESTIMATED = "estimated "  # how a parameter's long name begins
ERA = "the number of the model and sensor table that made the row"

_TIME = {"units": "nanoseconds since 1970-01-01", "calendar": "proleptic_gregorian"}


class Sensor(NamedTuple):
    id: str
    position: tuple[float, ...]  # empty for an input
    quantity: str
    units: str


class Schema(NamedTuple):
    sensors: tuple[Sensor, ...]
    centres: tuple[str, ...]
    components: int
    parameters: tuple[str, ...]
    is_mixed: bool  # not all readings are of one variable and in its units
    has_eras: bool = False

    @property
    def ids(self) -> tuple[str, ...]:
        return tuple(own.id for own in self.sensors)

    def joined(self, newer: "Schema") -> "Schema":
        """Columns keep their places, and new ones follow. A sensor is described as it last was."""
        return Schema(
            tuple({own.id: own for own in self.sensors + newer.sensors}.values()),
            tuple(dict.fromkeys(self.centres + newer.centres)),
            max(self.components, newer.components),
            tuple(dict.fromkeys(self.parameters + newer.parameters)),
            self.is_mixed
            or newer.is_mixed
            or len({s.units for s in self.sensors + newer.sensors}) > 1,
            has_eras=True,
        )

    def places(self, part: "Schema", model: Model) -> dict[str, list[int]]:
        """By dimension: the column here for each of those of a schema that was joined."""
        sensors, centres = ({id: n for n, id in enumerate(own)} for own in (self.ids, self.centres))
        return {
            "sensor": [sensors[name] for name in part.ids],
            layout.added_names(model)["centre"]: [centres[name] for name in part.centres],
            "component": list(range(part.components)),
        }

    def variables(self, model: Model) -> dict[str, Variable]:
        """Those along time. All eras' models have the same variables, so any will do."""
        units = {"units": model.units} if model.units else {}
        if model.layers:
            units = {
                "comment": "each variable counts as a share of its RMS fluctuation in training"
            }
        read = {"comment": "each sensor's units are in sensor_units"} if self.is_mixed else units
        ids = {"sensor_ids": list(self.ids)}  # for readers that open no strings at all
        flags, added = layout.flag_attributes(), layout.added_names(model)
        by_sensor, by_centre = {"sensor": len(self.sensors)}, {added["centre"]: len(self.centres)}
        found = {
            "time": Variable("<i8", {}, _TIME),
            "seq": Variable("<i8", {}, {"long_name": "the frame's number, or -1"}),
            **layout.field_variables(model),
            "readings": Variable("<f8", by_sensor, read | ids),
            "latent": Variable("<f8", {"component": self.components}, {}),
            "residual": Variable(
                "<f4", {}, {"long_name": "RMS misfit at the sensors used", **units}
            ),
            **_figures(model, "error", "expected RMS error of the field"),
            "status": Variable("u1", {}, flags["status"]),
            "health": Variable("u1", by_sensor, flags["health"], fill=Health.MISSING.value),
            **_figures(model, "mismatch", "RMS of the correction"),
            added["discrepancy"]: Variable(
                "<f4", by_centre, {"long_name": "correction at the sensor", **units}
            ),
            added["reach"]: Variable(
                "<f8", {}, {"long_name": "correlation length of the correction, in diagonals"}
            ),
        }
        for label in self.parameters:
            about = {"long_name": f"{ESTIMATED}{label}"} | (
                {"units": "s"} if label == "phase" else {}
            )
            found[layout.parameter_variable(model, label)] = Variable("<f8", {}, about)
        if self.has_eras:
            found[layout.era_variable(model)] = Variable("<u4", {}, {"long_name": ERA})
        return found

    def labels(self, model: Model) -> xr.Dataset:
        """Of the sensors and centres. Strings have a fixed length, so that they need no codec."""
        geometry = model.geometry
        found: dict[str, Any] = {"sensor": np.array(self.ids, str)}
        found[layout.added_names(model)["centre"]] = np.array(self.centres, str)
        for number, axis in enumerate(geometry.axes):
            values = [own.position[number] if own.position else math.nan for own in self.sensors]
            found[f"sensor_{axis}"] = "sensor", values, geometry.coordinates[axis].attrs
        for name in ("quantity", "units") if self.is_mixed else ():
            texts = [getattr(own, name) for own in self.sensors]
            found[f"sensor_{name}"] = "sensor", np.array(texts, str)
        return xr.Dataset(coords=found)

    def coordinates(self, model: Model) -> xr.Dataset:
        """All that does not grow."""
        space = {n: (c.dims, c.values, c.attrs) for n, c in model.geometry.coordinates.items()}
        return xr.Dataset(coords=space).assign_coords(self.labels(model).coords)


@lru_cache(4)  # each of a fleet's stores asks for the same
def schema_of(model: Model, sensors: Sensors) -> Schema:
    gauges = gauges_of(sensors, model)
    places = map(position_of, sensors.positions(model.geometry).tolist())
    return Schema(
        tuple(map(Sensor, sensors.ids, places, gauges.quantities, gauges.units)),
        tuple(sensors.ids[row] for row in discrepancy_of(model, gauges).centres),
        model.decoder.size,
        model.labels,
        layout.is_mixed(gauges),
    )


def position_of(coordinates: Sequence[float]) -> tuple[float, ...]:
    """NaN would make equal schemas differ."""
    return tuple(own for own in coordinates if not math.isnan(own))


def _figures(model: Model, part: str, about: str) -> dict[str, Variable]:
    units = ({"units": own.units} if own.units else {} for own in model.variables)
    figures = (Variable("<f4", {}, {"long_name": about, **own}) for own in units)
    return dict(zip(layout.names(model, part), figures, strict=True))
