"""What the solver is given, what it remembers and what it says of a frame."""

from enum import IntEnum, IntFlag
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Floats


class Status(IntFlag):
    """Why a frame is not a normal, trusted one, whose status is 0."""

    TOO_FEW_READINGS = 1
    UNLIKE_TRAINING = 2
    SENSOR_EXCLUDED = 4
    OUT_OF_ORDER = 8

    @property
    def words(self) -> list[str]:
        return [name.lower() for name, flag in Status.__members__.items() if flag in self]

    @property
    def trusted(self) -> bool:
        return not self & (Status.TOO_FEW_READINGS | Status.UNLIKE_TRAINING)


class Health(IntEnum):
    """A sensor's part in a frame. Only OK readings enter the fit."""

    OK = 0
    MISSING = 1
    JUMPED = 2
    DRIFTING = 3
    STUCK = 4


class Atlas(NamedTuple):
    """What training learned about the latent space, at a sample of its latents: the anchors.

    POD has a single anchor, at 0. Time is in the snapshots' seconds.
    """

    anchors: Floats  # (size, anchors)
    velocity: Floats  # (anchors, size)
    gradient: Floats  # (anchors, size, size): of the velocity, by the latent
    gram: Floats  # (anchors, size, size): mean-square field change for a change of latent
    spread: Floats  # (size,): variance of a latent about its anchor, when nothing else is known
    wander: Floats  # (size,): variance that a prediction gains per second
    relaxation: Floats  # (size,): rate at which the latent forgets its value, per second
    low: Floats  # (size,): bounds on the latent
    high: Floats
    step: float  # between snapshots; 0 if they have no time
    linear: bool  # the decoder is POD


class Rig(NamedTuple):
    """One set of sensors on one model."""

    anchor_readings: Floats  # (sensors, anchors)
    noise: Floats  # (sensors,): variance of a reading
    model_error: Floats  # (sensors,): variance of the decoder's own error there
    weighting: Floats  # (sensors, sensors), applied to the residuals; or empty
    field_error: float  # the decoder's mean-square error over all points
    middle: float  # of the training values
    span: float  # from the lowest to the highest of them
    needed: int  # readings for a trusted frame
    time_scale: float
    tracking: bool
    screening: bool


class Belief(NamedTuple):
    """A Gaussian over the latent and, last, the rate: 1 when the process keeps `time_scale`."""

    mean: Floats  # (size + 1,)
    covariance: Floats


TRACK = np.dtype(
    [
        ("time", "f8"),  # of the last frame that was believed
        ("frames", "i8"),  # believed so far
        ("anchor", "i8"),  # nearest to the latent
        ("level", "f8"),  # recent mean-square residual
        ("restlessness", "f8"),  # factor on the atlas's `wander`, less 1
    ]
)

WATCH = np.dtype(
    [
        ("health", "i8"),
        ("bias", "f8"),  # recent mean residual
        ("calm", "i8"),  # frames for which an excluded sensor has agreed with the rest
        ("last", "f8"),  # reading
        ("repeats", "i8"),  # of that reading
    ]
)


class Memory(NamedTuple):
    """All that one frame passes on to the next. The solver changes it in place."""

    mean: Floats
    covariance: Floats
    track: Array  # (1,), of TRACK
    watch: Array  # (sensors,), of WATCH

    @staticmethod
    def blank(size: int, sensors: int) -> "Memory":
        mean = np.append(np.zeros(size), 1.0)
        return Memory(mean, np.eye(size + 1), np.zeros(1, TRACK), np.zeros(sensors, WATCH))
