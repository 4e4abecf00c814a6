"""Forecasts for alarms with `ahead`, and how often any forecast is worth its cost."""

from collections.abc import Sequence

import numpy as np

from gappy.arrays import Floats
from gappy.formats.times import SECOND
from gappy.tracker import Tracker

from .latch import Outlook
from .levels import Basis, Levels
from .rules import Rule

_REFRESH_SECONDS = 0.5  # of stream time, for which a forecast or a spread serves
_STEPS_A_SECOND = 4000  # of a law that must be stepped: about a hundredth of a core
_MOST_ROWS = 64  # at which one horizon is looked at


def refresh_period(tracker: Tracker, horizon: float) -> int:
    """The nanoseconds of stream time from one forecast over so many seconds to the next."""
    law = tracker.model.law
    steps = _steps(tracker, horizon) if horizon and law and law.kind != "linear" else 0.0
    return round(max(_REFRESH_SECONDS, min(steps / _STEPS_A_SECOND, horizon / 10)) * SECOND)


def _steps(tracker: Tracker, seconds: float) -> float:
    return seconds * tracker.process.rig.time_scale / tracker.model.atlas.step


class Foresight:
    """One forecast serves all the rules."""

    def __init__(self, rules: Sequence[Rule], tracker: Tracker) -> None:
        self._numbers = [number for number, rule in enumerate(rules) if rule.ahead]
        self._levels = Levels([rules[number] for number in self._numbers], tracker)
        horizons = {rule.ahead for rule in rules} - {0.0}
        counts = {
            own: int(np.clip(np.ceil(_steps(tracker, own)), 1, _MOST_ROWS)) for own in horizons
        }
        times = [np.linspace(0, own, count + 1)[1:] for own, count in counts.items()]
        self._ahead = np.unique(np.concatenate([np.empty(0), *times]))
        self.period = refresh_period(tracker, max(horizons, default=0.0))

    def outlooks(self, tracker: Tracker, time: int, present: Floats) -> dict[int, Outlook]:
        """By the rules' numbers. `time` and the levels `present` are of the last frame."""
        if not self._numbers:
            return {}
        frames, levels, spreads = tracker.forecast(self._ahead), self._levels, {}
        if any(rule.shift for rule in levels.rules):
            spreads = levels.spreads(Basis.of(frames, np.zeros(len(tracker.sensors), bool)))
        courses = np.vstack([present[self._numbers], levels.measure(frames, spreads)]).T
        ahead = np.r_[0.0, self._ahead]
        return {
            number: _outlook(rule, ahead, course[ahead <= rule.ahead], time)
            for number, rule, course in zip(self._numbers, levels.rules, courses, strict=True)
        }


def _outlook(rule: Rule, ahead: Floats, course: Floats, time: int) -> Outlook:
    """The present is left out of the worst, since later frames judge their own."""
    excess = rule.sign * (course - rule.limit)
    worst, past = float(course[1 + excess[1:].argmax()]), np.flatnonzero(excess > 0)
    if not (len(past) and np.isfinite(excess).all()):
        return Outlook(worst, None)
    around = slice(max(past[0] - 1, 0), past[0] + 1)
    return Outlook(worst, time + round(np.interp(0, excess[around], ahead[around]) * SECOND))
