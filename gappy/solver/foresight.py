"""A forecast is the prediction, with no readings.

A linear model keeps its belief Gaussian, so the filter itself runs on. Any other is followed by an
`ensemble`, or more cheaply along the filter's one path. Inputs keep their values, and unless a plan
vouches for them, they gain the doubt of their random walk.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Floats
from .ensemble import Ensemble
from .filter import NEVER, Filter
from .process import Process
from .state import LATENT, STATUS, Frames, Health, Status

_STRIDE = 1.5  # by which each hop may lengthen the way, since doubts are added and capped between
_LONGEST_HOP = 128  # steps; one prediction follows a law that is not linear for twice as many
_SAME_TIME = 1e-4  # of a step
_PLANNED_WANDER = 1e-6  # of the usual: enough to carry the law's `lead`, and no doubt to speak of


def is_gaussian(process: Process) -> bool:
    return process.atlas.linear and process.law.kind == "linear"


def foresee(own: Filter, ahead: Floats, plan: Floats | None, sampled: bool) -> Frames:
    """For ascending seconds after the last frame, which leaves `own` as it is.

    `plan` is (changes, 1 + inputs): from so many seconds on, their values, with NaN for no change.
    """
    process, sampled = own.process, sampled and not is_gaussian(own.process)
    step = process.step
    stops = ahead[:0] if sampled else _hops(ahead, step, process.law.kind != "linear")
    if plan is not None:
        changes, values = _course(own, plan)
        # As in the snapshots, an input changes within the step before its time.
        stops = np.r_[stops, changes, changes - step].clip(0, ahead[-1])
    times = np.unique(np.r_[ahead, stops])
    times = times[np.diff(times, append=np.inf) > _SAME_TIME * step]
    readings = np.full((len(times), len(own.terms.variance)), np.nan)
    if plan is not None:
        latest = np.searchsorted(changes, times + _SAME_TIME * step) - 1
        readings[:, process.rig.inputs] = values[latest]
    results = np.full((len(times), process.columns), np.nan)
    results[:, STATUS] = 0
    frames = Frames(times, readings, results, np.empty(readings.shape, np.uint8))
    if sampled:
        Ensemble(own).run(frames)
    else:
        _run_on((own if plan is None else _with_known_inputs(own)).copy(live=True), frames)
    # What a row's flags say of the way there holds for all after it.
    flags = np.bitwise_or.accumulate(results[:, STATUS].astype(np.uint8))
    results[:, STATUS] = flags & (Status.UNLIKE_TRAINING | Status.INPUT_OUT_OF_RANGE)
    frames.health[:] = np.where(np.isnan(readings), Health.MISSING, Health.OK)
    return Frames(*(part[np.searchsorted(times, ahead)] for part in frames[:4]))


def _hops(ahead: Floats, step: float, is_stepped: bool) -> Floats:
    """Where the filter stops on its way, if no row is near."""
    steps = max(ahead[-1] / step, 1)
    even = np.arange(_LONGEST_HOP, steps * is_stepped, _LONGEST_HOP)
    stops = (step * np.r_[_STRIDE ** np.arange(np.log(steps) / np.log(_STRIDE)), even]).clip(
        max=ahead[-1]
    )
    return np.asarray(stops[ahead[np.searchsorted(ahead, stops)] > stops + step])


def _course(own: Filter, plan: Floats) -> tuple[Floats, Floats]:
    """The times from 0 at which some input changes, and (changes, inputs) from then on."""
    times, values = [0.0], [own.memory.mean[len(own.process.atlas.spread) : own.process.rate]]
    for time, given in zip(plan[:, 0].clip(0), plan[:, 1:], strict=True):
        changed = np.where(np.isnan(given), values[-1], given)
        if not np.array_equal(changed, values[-1]):
            times.append(time)
            values.append(changed)
    return np.array(times), np.array(values)


def _with_known_inputs(own: Filter) -> Filter:
    law, rig = own.process.law, own.process.rig
    law, rig = law._replace(wander=_PLANNED_WANDER * law.wander), rig._replace(noise=0 * rig.noise)
    return Filter(replace(own.process, law=law, rig=rig), own.settings, own.memory)


def _run_on(own: Filter, frames: Frames) -> None:
    """A path that runs into the bounds of the training states is flagged."""
    atlas, track, size = own.process.atlas, own.track, len(own.process.atlas.spread)
    log, start = np.empty((1, 1 + 2 * frames.readings.shape[1])), own.memory.mean[:size].copy()
    interval, track["time"], track["patience"] = own.usual_interval, 0.0, NEVER
    for frame in range(len(frames.times)):
        # What drifts by the frame does so at the pace of the real ones, not of these.
        track["interval"], track["logged"], track["appointment"] = interval, 0, track["frames"] + 1
        own.follow(log, frames, frame)
    latents = np.vstack([start, frames.results[:, LATENT : LATENT + size]])
    at_bound = (latents <= atlas.low) | (latents >= atlas.high)
    has_left = (at_bound[1:] & ~at_bound[0]).any(axis=1)
    flags = frames.results[:, STATUS].astype(int)
    frames.results[:, STATUS] = flags | has_left * Status.UNLIKE_TRAINING.value
