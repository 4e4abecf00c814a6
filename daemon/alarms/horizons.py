"""Forecasts that a running stream can afford, and how often it can.

`Tracker.forecast` follows a model that is not linear with an ensemble, at about a millisecond a
step. Where that would be stale before the next was affordable, the filter's own prediction runs on
instead: one path with a linearised error, at a few microseconds a step.
"""

import numpy as np

from gappy.arrays import Floats
from gappy.errors import InputError
from gappy.formats.times import SECOND
from gappy.solver.filter import NEVER, Filter
from gappy.solver.state import LATENT, STATUS, Frames, Status
from gappy.tracker import Estimates, Tracker

REFRESH_SECONDS = 0.9  # of stream time between forecasts; so each frame at 1 Hz has its own

_RENEWALS = 5  # of a forecast within its span, at least
# Steps for each second of stream time, which take about a two-hundredth of a core.
_ENSEMBLE_STEPS, _PATH_STEPS = 10, 1000
_MOST_STEPS = 200_000  # of a law that is not linear; the stream waits for them
_LONGEST_HOP = 128  # steps; one prediction follows such a law for twice as many at most


def steps_in(seconds: float, tracker: Tracker) -> float:
    return seconds * tracker.process.rig.time_scale / tracker.model.atlas.step


def check_horizon(seconds: float, tracker: Tracker, where: str) -> None:
    tracker.check_foresight(where)
    if tracker.process.law.kind != "linear" and (steps := steps_in(seconds, tracker)) > _MOST_STEPS:
        raise InputError(
            f"{where} is {steps:.3g} snapshot steps, and a law that is not linear is followed for "
            f"{_MOST_STEPS} at most; shorten it, or check time_scale"
        )


class Horizons:
    def __init__(self, ahead: Floats, tracker: Tracker, sampled: bool) -> None:
        """`ahead` ascends. Only if `sampled` may an ensemble be used."""
        process, span = tracker.process, float(ahead[-1])
        steps = steps_in(span, tracker)
        is_stepped, longest = (
            process.law.kind != "linear",
            max(span / _RENEWALS, REFRESH_SECONDS),
        )
        self.ahead, self._stops, seconds = ahead, np.empty(0), steps / _ENSEMBLE_STEPS
        if process.atlas.linear and not is_stepped:
            seconds = 0.0
        elif not sampled or seconds > longest:
            # Doubts are added and capped between hops, so the first are short.
            stops = 2.0 ** np.arange(np.log2(max(steps, 1)))
            stops = np.r_[stops, np.arange(_LONGEST_HOP, steps * is_stepped, _LONGEST_HOP)]
            self._stops = np.unique(np.r_[ahead, stops * span / steps])
            seconds = min(steps / _PATH_STEPS * is_stepped, longest)
        # The stream time between two. None is used once half of its span has passed.
        self.period = round(min(max(seconds, REFRESH_SECONDS), span / 2) * SECOND)

    def forecast(self, tracker: Tracker) -> Estimates:
        if not len(self._stops):
            return tracker.forecast(self.ahead)
        own = tracker._tracking.window.end.copy(live=True)
        frames, rows = _run_on(own, self._stops), np.searchsorted(self._stops, self.ahead)
        return Estimates.of(Frames(*(part[rows] for part in frames[:4])), tracker.model)


def _run_on(own: Filter, times: Floats) -> Frames:
    """A path that runs into the bounds of the training states is flagged from there on."""
    process, track, interval = own.process, own.track, own.usual_interval
    size, blank = len(process.atlas.spread), np.full((len(times), len(process.variance)), np.nan)
    start = own.memory.mean[:size].copy()
    width = LATENT + size + len(process.discrepancy.centres) + 2 * len(process.floor)
    results = np.full((len(times), width), np.nan)
    frames = Frames(times, blank, results, np.empty(blank.shape, np.uint8))
    log = np.empty((1, 1 + 2 * blank.shape[1]))
    track["time"], track["patience"] = 0.0, NEVER
    for stop in range(len(times)):
        track["interval"], track["logged"], track["appointment"] = interval, 0, track["frames"] + 1
        own.follow(log, frames, stop)
    latents = np.vstack([start, results[:, LATENT : LATENT + size]])
    at_bound = (latents <= process.atlas.low) | (latents >= process.atlas.high)
    has_left = np.logical_or.accumulate((at_bound[1:] & ~at_bound[0]).any(axis=1))
    results[:, STATUS] = has_left * Status.UNLIKE_TRAINING.value
    return frames
