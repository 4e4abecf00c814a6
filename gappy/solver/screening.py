"""Each sensor's record over many frames: its repeats, its exclusion and its return."""

import numpy as np

from ..arrays import Array, Floats
from ..kernels.compiling import compiled
from .gauss_newton import Fit, doubt_at
from .state import VARIANCE, Frames, Health, Rig

SMALLEST_FAULT = 0.005  # of the span of the training values; a sensor is never blamed for less
STUCK_REPEATS = 5  # an excluded sensor that has repeated itself so often is called stuck

_WILD = 100.0  # spans from the training values; such a reading is not even tried
_PROBATION = 8  # frames
_HABIT_GAIN = 0.1
_UNUSUAL = 4.0  # times its habit, after which a sensor that repeats itself is looked at...
_LOOK_PERIOD = 64  # ...each time the repeats have doubled, or grown by this many


@compiled
def is_wild(reading: float, middle: float, span: float) -> bool:
    return abs(reading - middle) > _WILD * span


@compiled
def admit(rig: Rig, usual: Floats, watch: Array, frames: Frames, frame: int) -> Floats:
    """Each reading's variance, infinite where it is left out. Writes the reasons to its health."""
    variance, health = usual.copy(), frames.health[frame]
    for row, reading in enumerate(frames.readings[frame]):
        watch[row]["doubt"] = frames.doubts[frame, row] if len(frames.doubts) else 0.0
        variance[row] += watch[row]["doubt"]
        if np.isnan(reading):
            health[row] = Health.MISSING.value
        elif usual[row] < np.inf and is_wild(reading, rig.middle, rig.span):
            health[row] = Health.JUMPED.value
        else:
            health[row] = watch[row]["health"]
        if health[row] != Health.OK.value:
            variance[row] = np.inf
    return variance


@compiled
def count_used(variance: Floats) -> int:
    used = 0
    for value in variance:
        used += value < np.inf
    return used


@compiled
def observe(rig: Rig, usual: Floats, watch: Array, result: Fit, y: Floats) -> bool:
    """Count repeats, and take back sensors that agree with the rest. True if one may be stuck."""
    idle = False
    for row, reading in enumerate(y):
        record = watch[row]
        if np.isnan(reading) or usual[row] == np.inf or record["doubt"]:
            continue
        if reading != record["last"]:
            record["habit"] += _HABIT_GAIN * (record["repeats"] - record["habit"])
            record["last"], record["repeats"] = reading, 0
        else:
            record["repeats"] += 1
        repeats = record["repeats"]
        if record["health"] == Health.OK.value:
            due = repeats & (repeats - 1) == 0 or repeats % _LOOK_PERIOD == 0
            record["idle"] = due and repeats >= STUCK_REPEATS + _UNUSUAL * record["habit"]
            idle |= record["idle"]
        elif repeats >= STUCK_REPEATS + _UNUSUAL * record["habit"]:
            record["health"], record["calm"], record["gap"] = Health.STUCK.value, 0, 0
        else:
            lasting = doubt_at(result.slopes, result.covariance, row) + usual[row] - rig.noise[row]
            lasting += result.rest[VARIANCE, row] + (SMALLEST_FAULT * rig.span / 6) ** 2
            _try(watch, row, reading - result.expected[row], rig.noise[row], lasting)
    return idle


@compiled
def _try(watch: Array, row: int, residual: float, noise: float, lasting: float) -> None:
    """One frame of probation. `lasting` is the part of the variance that averaging leaves."""
    record = watch[row]
    calm, gap = record["calm"] + 1, record["gap"] + residual
    if not (
        residual**2 < 16 * (noise + lasting) and (gap / calm) ** 2 < 9 * (noise / calm + lasting)
    ):
        calm, gap = 0, 0.0
    elif calm == _PROBATION:
        record["health"], calm, gap = Health.OK.value, 0, 0.0
    record["calm"], record["gap"] = calm, gap
