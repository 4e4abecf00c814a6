"""A stream's alarms, checked against its model and put into the terms that frames are judged in."""

from collections.abc import Mapping
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from gappy.arrays import Floats, Ints
from gappy.boxes import in_box
from gappy.errors import InputError, suggest
from gappy.formats.alarms import EXTREMES, FIGURES, Alarm
from gappy.formats.quantities import identify
from gappy.formats.times import SECOND
from gappy.tracker import Tracker
from gappy.variables import Variable

from ..virtual import VirtualSensor
from .horizons import check_horizon


class Rule(NamedTuple):
    """Its *level* is the watched value plus `shift` standard deviations.

    The level is past the limit just when the truth is, with at least the alarm's probability.
    """

    alarm: Alarm
    variable: Variable
    points: (
        Ints  # among those of all variables: around a virtual sensor, or an extreme's candidates
    )
    weights: Floats  # of these in a virtual sensor's value
    limit: float
    sign: float  # 1 for `above`, -1 for `below`
    shift: float
    duration: int  # nanoseconds
    ahead: float  # seconds

    def excess(self, level: float) -> float:
        return self.sign * (level - self.limit)


def rule_of(
    alarm: Alarm, virtual: Mapping[str, VirtualSensor], tracker: Tracker, stream: str
) -> Rule:
    """Raises InputError."""
    where = f"stream {stream!r}, alarm {alarm.name!r}"
    sensor, built_in = virtual.get(alarm.watch), (*EXTREMES, *FIGURES)
    if sensor and alarm.watch in built_in:
        raise InputError(f"{where}: {alarm.watch!r} is also a virtual sensor; rename that sensor")
    if not sensor and alarm.watch not in built_in:
        is_real = alarm.watch in tracker.sensors.ids
        remedy = "name its place under `virtual`" if is_real else None
        raise InputError(
            f"{where}: watch is {alarm.watch!r}, which is no virtual sensor, nor max, min, error "
            f"or mismatch; {remedy or suggest(alarm.watch, [*virtual, *built_in])}"
        )
    if alarm.boxes and alarm.watch not in EXTREMES:
        raise InputError(f'{where}: within goes with watch = "max" or "min"; leave it out')
    if alarm.probability and alarm.watch in FIGURES:
        raise InputError(f"{where}: {alarm.watch} has no error of its own; leave probability out")
    if alarm.watch == "mismatch" and not tracker.process.corrects:
        raise InputError(f"{where}: mismatch is always 0 without tracking; set tracking = true")
    if alarm.ahead_seconds:
        check_horizon(alarm.ahead_seconds, tracker, f"{where}: ahead")

    variable = _variable(alarm, sensor.variables if sensor else tracker.model.variables, where)
    sign, limit = (1.0, alarm.above) if alarm.below is None else (-1.0, alarm.below)
    assert limit is not None
    if alarm.watch in FIGURES and sign > 0 and alarm.hysteresis >= limit > 0:
        raise InputError(
            f"{where} could never clear, since {alarm.watch} is never below 0; "
            "keep hysteresis below the limit"
        )
    shift = -sign * NormalDist().inv_cdf(alarm.probability or 0.5)
    spans = round(alarm.duration_seconds * SECOND), alarm.ahead_seconds
    points, weights = (
        sensor.corners(variable) if sensor else (_points(alarm, variable, where), None)
    )
    weights = np.zeros(len(points)) if weights is None else weights
    return Rule(
        alarm, variable, points + variable.points.start, weights, limit, sign, shift, *spans
    )


def _variable(alarm: Alarm, variables: tuple[Variable, ...], where: str) -> Variable:
    by_name = {own.name: own for own in variables}
    if alarm.variable is None:
        if len(variables) > 1:
            raise InputError(f"{where} needs a variable; choose from {', '.join(by_name)}")
        return variables[0]
    name = identify(alarm.variable, list(by_name)) or alarm.variable
    if name not in by_name:
        raise InputError(
            f"{where}: {alarm.watch} has no variable {name!r}; {suggest(name, list(by_name))}"
        )
    return by_name[name]


def _points(alarm: Alarm, variable: Variable, where: str) -> Ints:
    if not alarm.boxes:
        return np.arange(variable.geometry.points if alarm.watch in EXTREMES else 0)
    try:
        boxes = [in_box(variable.geometry, box) for box in alarm.boxes]
    except InputError as error:
        raise InputError(f"{where}: within: {error}") from None
    for box, inside in zip(alarm.boxes, boxes, strict=True):
        if not inside.any():
            raise InputError(
                f"{where}: the box {box!r} holds no point of the field, which has "
                f"{variable.geometry.extent()}; widen it"
            )
    return np.flatnonzero(np.any(boxes, axis=0))
