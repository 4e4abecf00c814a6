"""Forecasts that a running stream can afford, and how often it can.

`Tracker.forecast` follows a model that is not linear with an ensemble, at about a millisecond a
step. Where that would be stale before the next was affordable, the filter's own prediction runs on
instead: one path with a linearised error, at a few microseconds a step.
"""

from gappy.arrays import Floats
from gappy.errors import InputError
from gappy.formats.times import SECOND
from gappy.solver.foresight import is_gaussian
from gappy.tracker import Estimates, Tracker

REFRESH_SECONDS = 0.9  # of stream time between forecasts; so each frame at 1 Hz has its own

_RENEWALS = 5  # of a forecast within its span, at least
# Steps for each second of stream time, which take about a two-hundredth of a core.
_ENSEMBLE_STEPS, _PATH_STEPS = 10, 1000
_MOST_STEPS = 200_000  # of a law that is not linear; the stream waits for them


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
        is_stepped = process.law.kind != "linear"
        longest = max(span / _RENEWALS, REFRESH_SECONDS)
        self.ahead, seconds = ahead, steps / _ENSEMBLE_STEPS
        self._sampled = sampled and seconds <= longest
        if is_gaussian(process):
            seconds = 0.0
        elif not self._sampled:
            seconds = min(steps / _PATH_STEPS * is_stepped, longest)
        # The stream time between two. None is used once half of its span has passed.
        self.period = round(min(max(seconds, REFRESH_SECONDS), span / 2) * SECOND)

    def forecast(self, tracker: Tracker) -> Estimates:
        return tracker.forecast(self.ahead, sampled=self._sampled)
