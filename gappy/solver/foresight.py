"""A forecast is the prediction, with no readings.

A linear model keeps its belief Gaussian, so the filter itself runs on. Any other is followed by an
`ensemble`. Inputs keep their values, and unless a plan vouches for them, they gain the doubt of
their random walk.
"""

import numpy as np

from ..arrays import Floats
from .ensemble import Ensemble
from .filter import NEVER, Filter
from .state import LATENT, STATUS, Frames, Health, Status

_STRIDE = 1.5  # by which each hop may lengthen the way, since an input's doubt is capped between


def foresee(own: Filter, ahead: Floats, plan: Floats | None) -> Frames:
    """For ascending seconds after the last frame, which leaves `own` as it is.

    `plan` is (changes, 1 + inputs): from so many seconds on, their values, with NaN for no change.
    """
    process, rows = own.process, len(own.terms.variance)
    is_linear = process.atlas.linear and process.law.kind == "linear"
    step = process.atlas.step / process.rig.time_scale
    stops = [ahead, [] if plan is None else plan[:, 0].clip(0, ahead[-1])]
    if is_linear and plan is None and len(process.rig.inputs) and ahead[-1] > step:
        stops.append(step * _STRIDE ** np.arange(np.log(ahead[-1] / step) / np.log(_STRIDE)))
    times = np.unique(np.concatenate(stops))
    readings = np.full((len(times), rows), np.nan)
    if plan is not None:
        readings[:, process.rig.inputs] = _planned(own, plan, times)
    width = LATENT + len(process.atlas.spread) + len(process.discrepancy.centres)
    results = np.empty((len(times), width + 2 * len(process.floor)))
    frames = Frames(times, readings, results, np.empty(readings.shape, np.uint8))
    wanted = np.searchsorted(times, ahead)
    if is_linear:
        _run_on(own.copy(live=True), frames)
    else:
        Ensemble(own).run(frames, wanted)
    found = Frames(*(part[wanted] for part in frames[:4]))
    found.health[:] = np.where(np.isnan(found.readings), Health.MISSING, Health.OK)
    # What a row's flags say of the way there holds for all after it.
    flags = np.bitwise_or.accumulate(found.results[:, STATUS].astype(np.uint8))
    found.results[:, STATUS] = flags & (Status.UNLIKE_TRAINING | Status.INPUT_OUT_OF_RANGE)
    return found


def _planned(own: Filter, plan: Floats, times: Floats) -> Floats:
    """(times, inputs)"""
    now = own.memory.mean[len(own.process.atlas.spread) : own.process.rate]
    columns = []
    for value, changes in zip(now, plan[:, 1:].T, strict=True):
        given = ~np.isnan(changes)
        columns.append(
            np.append(value, changes[given])[np.searchsorted(plan[given, 0], times, "right")]
        )
    return np.reshape(columns, (len(now), len(times))).T


def _run_on(own: Filter, frames: Frames) -> None:
    track, log = own.track, np.empty((1, 1 + 2 * frames.readings.shape[1]))
    interval, track["time"], track["patience"] = own.usual_interval, 0.0, NEVER
    for frame in range(len(frames.times)):
        # What drifts by the frame does so at the pace of the real ones, not of these.
        track["interval"], track["logged"], track["appointment"] = interval, 0, track["frames"] + 1
        if own.follow(log, frames, frame) == frame:
            raise ArithmeticError("a frame without readings cannot surprise")
