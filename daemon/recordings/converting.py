"""Bringing a table's values into the unit that their sensor is expected to send.

That is the sensor's `unit`, or else the model's. A sensor with a `scale` or an `offset` has been
set up for the numbers as they stand, so those are only kept in the unit that they begin with.
"""

import math
from functools import lru_cache

import numpy as np

from gappy.formats.sensors import Sensors
from gappy.formats.units import conversion

from ..setup import Setup
from .source import Source

_conversion = lru_cache(256)(conversion)
_AS_IT_IS = 1.0, 0.0


@lru_cache(1)
def _calibrations(sensors: Sensors) -> list[tuple[float, float]]:
    return list(zip(sensors.numbers("scale"), sensors.numbers("offset"), strict=True))


class Converter:
    """For one sensor."""

    def __init__(self, source: Source, setup: Setup, row: int, stated: str) -> None:
        """`stated` is the unit of the values that have none of their own."""
        sensors, gauges = setup.sensors, setup.tracker.gauges
        self._log, self._id, self._stated = source.log, sensors.ids[row], stated
        self._wanted = gauges.units[row]
        self._calibration = _calibrations(sensors)[row]
        self._range = -math.inf, math.inf
        if gauges.mix[row].any() and not (
            sensors.texts("unit")[row] or sensors.texts("units")[row]
        ):
            own = setup.model.variables[int(np.abs(gauges.mix[row]).argmax())]
            self._range = own.low - own.span, own.high + own.span
        self._target: str | None = None
        self._ways: dict[str, tuple[float, float]] = {}

    def __call__(self, value: float, unit: str) -> float:
        if math.isnan(value):
            return value
        unit = unit or self._stated
        if unit not in self._ways:
            if self._ways and not (unit and any(self._ways)):
                self._warn("only some values have a unit; the others are taken as they are")
            self._ways[unit] = self._way(unit, value) if unit else _AS_IT_IS
        factor, shift = self._ways[unit]
        return value * factor + shift

    def _way(self, unit: str, value: float) -> tuple[float, float]:
        self._target = target = self._target or self._choose(unit, value)
        if (way := _conversion(unit, target)) is None:
            self._warn(f"values in {unit} are missing, since they cannot be converted to {target}")
            return math.nan, math.nan
        if way != _AS_IT_IS:
            self._warn(f"values in {unit} converted to {target}; see `unit` in the sensor table")
        return way

    def _choose(self, unit: str, value: float) -> str:
        if not self._wanted:
            return unit
        way, (low, high) = _conversion(unit, self._wanted), self._range
        if self._calibration != _AS_IT_IS:
            if way and way != _AS_IT_IS and not np.allclose(way, self._calibration, rtol=0.05):
                self._warn(f"{unit} not converted to {self._wanted}, since scale or offset is set")
        elif way is None:
            self._warn(f"{unit} cannot be converted to {self._wanted}; values taken as they are")
        elif way[1] and low <= value <= high and not low <= value * way[0] + way[1] <= high:
            # A rise of 5 °C is one of 5 K.
            self._warn(f"{unit} not converted to {self._wanted}, since the values fit as they are")
        else:
            return self._wanted
        return unit

    def _warn(self, event: str) -> None:
        self._log.warning(event, first_sensor=self._id)
