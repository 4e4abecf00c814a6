"""What each row of a sensor table reads of a model.

    reading = zero + gain * value

A sensor's value is `sampling @ field` in the model's common units, and an input's is the input in
the model's units. Its reading is in the row's `unit`, or else in that of its quantity.
"""

import math
from collections.abc import Callable
from functools import cache
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints
from ..errors import InputError
from . import tables
from .quantities import Process
from .sensors import Sensors
from .units import conversion

Numbers = Callable[[str], Floats]  # a column of the table, by name

_ALIKE = 0.05  # relative difference, within which a row's scale or offset is its conversion's


class Gauges(NamedTuple):
    sensors: Sensors
    inputs: Ints  # the row of each of the model's
    sampling: sparse.csr_array  # (rows, points); an input's row is empty
    mix: Floats  # (rows, variables): a unit vector in common units, or 0 for an input
    scales: Floats  # (variables,)
    zero: Floats  # (rows,)
    gain: Floats
    quantities: list[str]  # a vector's are its components' names, with spaces between
    units: list[str]

    @property
    def converts(self) -> bool:
        return bool(self.zero.any() or (self.gain != 1).any())

    def values(self, readings: Floats) -> Floats:
        return (readings - self.zero) / self.gain

    def readings(self, values: Floats) -> Floats:
        return self.zero + self.gain * values

    def noise(self, of_variables: Floats) -> Floats:
        """(rows,): deviations in each variable's units, as deviations of the readings."""
        return np.asarray(self.gain * np.sqrt(self.mix**2 @ (of_variables / self.scales) ** 2))


def gauges_of(sensors: Sensors, model: Process) -> Gauges:
    """Refuses a table that does not suit the model."""
    (inputs, weights, _), variables = sensors.quantities(model), model.variables
    scales, offsets = np.array([(own.scale, own.offset) for own in variables]).T
    gain = np.linalg.norm(weights * scales, axis=1)
    gain[inputs] = 1
    mix = weights * scales / gain[:, None]
    parts = [
        sparse.diags_array(shares)
        @ sensors.sampling(own.geometry, shares != 0, "" if own.alone else own.name)
        for own, shares in zip(variables, mix.T, strict=True)
    ]
    sampling = sparse.hstack(parts, format="csr")
    sampling.sort_indices()

    read = [
        [(own.name, own.units) for own, w in zip(variables, row, strict=True) if w]
        for row in weights
    ]
    for row, own in zip(inputs, model.inputs, strict=True):
        read[row] = [(own.name, own.units)]
    given = [a or b for a, b in zip(sensors.texts("unit"), sensors.texts("units"), strict=True)]
    numbers = cache(sensors.numbers)
    found = (_unit(sensors, numbers, *each) for each in zip(count(), read, given, strict=False))
    factor, shift, units = zip(*found, strict=True)
    zero = (weights @ offsets - shift) / factor
    names = [" ".join(name for name, _ in own) for own in read]
    return Gauges(sensors, inputs, sampling, mix, scales, zero, gain / factor, names, list(units))


def _unit(
    sensors: Sensors, numbers: Numbers, row: int, read: list[tuple[str, str]], given: str
) -> tuple[float, float, str]:
    """The factor and the shift from a row's readings to its quantity, and the readings' unit."""
    where, (name, wanted) = f"{sensors.source}: sensor {sensors.ids[row]!r}", read[0]
    for other, units in read:
        if conversion(units, wanted) != (1, 0):
            raise InputError(
                f"{where} reads {name} and {other} as a vector, yet their units differ"
            )
    if tables.key(given) in tables.MISSING:
        return 1.0, 0.0, wanted
    if not wanted:
        sensors.warn(f"unit not converted, since the model states none for {name}")
        return 1.0, 0.0, given
    if (found := conversion(given, wanted)) is None:
        raise InputError(
            f"{where} has the unit {given!r}, which cannot be converted to {wanted!r}, that of "
            f"{name}; correct its unit or its quantity, or empty the unit and use scale and offset"
        )
    if _is_calibrated(numbers, row, *found):
        sensors.warn("unit not converted, since scale or offset does that already", unit=given)
        return 1.0, 0.0, wanted
    return *found, given


def _is_calibrated(numbers: Numbers, row: int, factor: float, shift: float) -> bool:
    """Tables also note what a device sends beside the numbers that convert it: degC and 273.15."""
    if shift:
        return math.isclose(numbers("offset")[row], shift, rel_tol=_ALIKE)
    return abs(factor - 1) > 2 * _ALIKE and math.isclose(
        numbers("scale")[row], factor, rel_tol=_ALIKE
    )
