"""A forecast is the prediction, with no readings.

A linear model keeps its belief Gaussian, so the filter itself runs on. Any other is followed by an
`ensemble`. Inputs keep their values, and unless a plan vouches for them, they gain the doubt of
their random walk.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Floats
from .ensemble import Ensemble
from .filter import NEVER, Filter
from .state import LATENT, STATUS, Frames, Health, Status

_STRIDE = 1.5  # by which each hop may lengthen the way, since doubts are added and capped between
_SAME_TIME = 1e-4  # of a step
_PLANNED_WANDER = 1e-6  # of the usual: enough to carry the law's `lead`, and no doubt to speak of


def foresee(own: Filter, ahead: Floats, plan: Floats | None) -> Frames:
    """For ascending seconds after the last frame, which leaves `own` as it is.

    `plan` is (changes, 1 + inputs): from so many seconds on, their values, with NaN for no change.
    """
    process = own.process
    is_linear = process.atlas.linear and process.law.kind == "linear"
    step = process.atlas.step / process.rig.time_scale
    stops = np.empty(0)
    if is_linear and ahead[-1] > step:
        stops = step * _STRIDE ** np.arange(np.log(ahead[-1] / step) / np.log(_STRIDE))
        stops = stops[ahead[np.searchsorted(ahead, stops)] > stops + step]
    if plan is not None:
        changes, values = _course(own, plan)
        # As in the snapshots, an input changes within the step before its time.
        stops = np.r_[stops, changes, changes - step].clip(0, ahead[-1])
    times = np.unique(np.r_[ahead, stops])
    times = times[np.diff(times, append=np.inf) > _SAME_TIME * step]
    readings = np.full((len(times), len(own.terms.variance)), np.nan)
    if plan is not None:
        readings[:, process.rig.inputs] = values[
            np.searchsorted(changes, times + _SAME_TIME * step) - 1
        ]
    width = LATENT + len(process.atlas.spread) + len(process.discrepancy.centres)
    results = np.empty((len(times), width + 2 * len(process.floor)))
    frames = Frames(times, readings, results, np.empty(readings.shape, np.uint8))
    if is_linear:
        _run_on((own if plan is None else _with_known_inputs(own)).copy(live=True), frames)
    else:
        Ensemble(own).run(frames)
    # What a row's flags say of the way there holds for all after it.
    flags = np.bitwise_or.accumulate(results[:, STATUS].astype(np.uint8))
    results[:, STATUS] = flags & (Status.UNLIKE_TRAINING | Status.INPUT_OUT_OF_RANGE)
    frames.health[:] = np.where(np.isnan(readings), Health.MISSING, Health.OK)
    return Frames(*(part[np.searchsorted(times, ahead)] for part in frames[:4]))


def _course(own: Filter, plan: Floats) -> tuple[Floats, Floats]:
    """The times from 0 at which some input changes, and (changes, inputs) from then on."""
    times, values = [0.0], [own.memory.mean[len(own.process.atlas.spread) : own.process.rate]]
    for time, given in zip(plan[:, 0].clip(0), plan[:, 1:], strict=True):
        if (changed := np.where(np.isnan(given), values[-1], given)).tolist() != values[
            -1
        ].tolist():
            times.append(time)
            values.append(changed)
    return np.array(times), np.array(values)


def _with_known_inputs(own: Filter) -> Filter:
    law, rig = own.process.law, own.process.rig
    law, rig = law._replace(wander=_PLANNED_WANDER * law.wander), rig._replace(noise=0 * rig.noise)
    return Filter(replace(own.process, law=law, rig=rig), own.settings, own.memory)


def _run_on(own: Filter, frames: Frames) -> None:
    track, log = own.track, np.empty((1, 1 + 2 * frames.readings.shape[1]))
    interval, track["time"], track["patience"] = own.usual_interval, 0.0, NEVER
    for frame in range(len(frames.times)):
        # What drifts by the frame does so at the pace of the real ones, not of these.
        track["interval"], track["logged"], track["appointment"] = interval, 0, track["frames"] + 1
        if own.follow(log, frames, frame) == frame:
            raise ArithmeticError("a frame without readings cannot surprise")
