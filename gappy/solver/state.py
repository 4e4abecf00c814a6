"""What the solver is given, what it remembers and what it says of a frame."""

from enum import IntEnum, IntFlag
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Floats, Ints


class Status(IntFlag):
    """Why a frame is not a normal, trusted one, whose status is 0."""

    TOO_FEW_READINGS = 1
    UNLIKE_TRAINING = 2
    SENSOR_EXCLUDED = 4
    OUT_OF_ORDER = 8
    INPUT_OUT_OF_RANGE = 16

    @property
    def words(self) -> list[str]:
        return [name.lower() for name, flag in Status.__members__.items() if flag in self]

    @property
    def doubts(self) -> "Status":
        return self & (Status.TOO_FEW_READINGS | Status.UNLIKE_TRAINING | Status.INPUT_OUT_OF_RANGE)

    @property
    def trusted(self) -> bool:
        return not self.doubts


class Health(IntEnum):
    """A sensor's part in a frame. Only OK and HELD readings enter the fit."""

    OK = 0
    MISSING = 1
    JUMPED = 2
    DRIFTING = 3
    STUCK = 4
    HELD = 5  # an earlier reading stands in, and counts for less as it ages


class Atlas(NamedTuple):
    """What training learned about the latent space, at a sample of its latents: the anchors.

    Each anchor is the farthest from those before it. POD has a single one, at 0.
    """

    anchors: Floats  # (size, anchors)
    gram: Floats  # (anchors, size, size): mean-square field change for a change of latent
    spread: Floats  # (size,): variance of a latent about its anchor, when nothing else is known
    low: Floats  # (size,): bounds on the latent
    high: Floats
    step: float  # seconds between snapshots; 0 if they have no time
    linear: bool  # the decoder is POD


class Rig(NamedTuple):
    """One sensor table on one model. A row is a sensor on the field or an input."""

    inputs: Ints  # (inputs,): their rows
    ranges: Floats  # (inputs, 2): their lowest and highest training values
    noise: Floats  # (rows,): variance of a reading
    weighting: Floats  # (rows, rows), applied to the residuals; or empty
    middle: float  # of the training values
    span: float  # from the lowest to the highest of them
    variation: float  # their mean-square distance from the mean field
    misfit: float  # the mean-square residual that the stated noise and the decoder's error explain
    needed: int  # readings for a trusted frame
    time_scale: float
    lawful: bool  # the latent follows a law from frame to frame
    screening: bool
    shares: Floats  # (variables,): of all points


class Settings(NamedTuple):
    """How far the plant is from its model. They are learned from the readings; 0 means exact."""

    size: float = 0.0  # standard deviation of the discrepancy
    reach: float = 0.5  # its correlation length, as a share of the domain's diagonal
    memory: float = 1000.0  # frames in which it forgets
    slack: float = 0.0  # share of the latent's spread that joins the shock in each frame
    scatter: float = 0.0  # standard deviation of noise beyond the stated
    bend: float = 1.0  # more slack: the latent strays so many times as fast as the discrepancy

    @property
    def terms(self) -> int:
        """How many are not 0."""
        return bool(self.size) + bool(self.slack) + bool(self.scatter)


class Terms(NamedTuple):
    """Settings as compiled code needs them. Without a discrepancy there are no centres."""

    size: float
    reach: float
    memory: float
    slack: float
    variance: Floats  # (rows,): of a reading about what the belief expects; infinite for an input
    weights: Floats  # (rows, amounts + centres): what each of these adds to a reading
    gauge: Floats  # as that of `Offsets`
    among: Floats  # (2, centres, centres): CORRELATION and PRECISION
    overlap: Floats  # (variables, centres, centres): the shapes' mean products
    unseen: Floats  # (variables,): the share of the discrepancy's variance that centres leave open
    floor: Floats  # (variables,): mean-square error that no reading removes
    chart: Floats  # (size, anchors): the atlas's leading anchors
    gram: Floats  # (anchors, variables, width, width): as the atlas's, with the shapes


CORRELATION, PRECISION = range(2)


class Belief(NamedTuple):
    """A Gaussian over, in this order: the latent; the inputs; the rate, which is 1 when the process
    keeps `time_scale`; the amounts of the offsets' patterns; the discrepancy at its centres.
    """

    mean: Floats
    covariance: Floats


TRACK = np.dtype(
    [
        ("time", "f8"),  # of the last frame that was believed
        ("interval", "f8"),  # the usual time between frames
        ("frames", "i8"),  # believed so far
        ("logged", "i8"),  # of them, in the log
        ("score", "f8"),  # -2 log likelihood of those, less a constant
        ("level", "f8"),  # recent cost per reading, less 1
        ("restless", "?"),  # recent innovations are not the white noise that they should be
        ("patience", "i8"),  # the frame before which that is let pass
        ("appointment", "i8"),  # the frame at which compiled code hands over in any case
    ],
    align=True,
)

# Rows of `Memory.averages`: the standardised innovations over few and over many frames, and the
# readings less the decoder's values.
BRIEF, LASTING, DEPARTURE = range(3)

WATCH = np.dtype(
    [
        ("health", "i8"),
        ("calm", "i8"),  # frames for which an excluded sensor has agreed with the rest
        ("gap", "f8"),  # the sum of its residuals in them
        ("last", "f8"),  # reading
        ("repeats", "i8"),  # of that reading
        ("habit", "f8"),  # how often it has lately repeated a reading before changing
        ("doubt", "f8"),  # the variance that age adds to its reading in the present frame
        ("idle", "?"),  # it has repeated so much longer that it may be stuck
    ],
    align=True,
)


MEAN, VARIANCE = range(2)  # rows of `Memory.rest`


class Memory(NamedTuple):
    """What one frame passes on to the next. Compiled code changes it in place."""

    mean: Floats
    covariance: Floats
    track: Array  # (1,), of TRACK
    averages: Floats  # (3, rows)
    watch: Array  # (rows,), of WATCH
    rest: Floats  # (2, rows): of each sensor's offset, beyond the patterns in the belief


class Frames(NamedTuple):
    """Frames to solve, and room for their results."""

    times: Floats  # seconds; NaN means one snapshot after the last
    readings: Floats  # (frames, rows)
    results: Floats  # (frames, LATENT + size + centres + 2 variables)
    health: Array  # (frames, rows), uint8
    doubts: Floats = np.empty((0, 0))  # (frames, rows): what age adds to variances; or empty


# Columns of a result. After them come the latent, the discrepancy at its centres, each variable's
# error, and each one's mismatch.
RESIDUAL, ERROR, STATUS, MISMATCH, REACH, LATENT = range(6)
