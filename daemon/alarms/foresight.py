"""What one forecast holds for each alarm with `ahead`.

It follows a single path. An ensemble's middle would smooth away the peaks that alarms are for.
"""

import math
from collections.abc import Sequence

import numpy as np

from gappy.arrays import Floats
from gappy.formats.times import SECOND
from gappy.solver.state import Status
from gappy.tracker import Tracker
from gappy.tracker.extremes import Searches

from .horizons import Horizons, steps_in
from .latch import Outlook
from .levels import LEVEL, Basis, Levels
from .rules import Rule

_MOST_ROWS = 64  # at which one horizon is looked at
_LEAD_LOST = 0.01  # share of `ahead` by which a warning may always be late, to spare forecasts


class Foresight:
    """For the rules with one `ahead`."""

    def __init__(
        self, rules: Sequence[Rule], ahead: float, tracker: Tracker, searches: Searches
    ) -> None:
        self._numbers = [number for number, rule in enumerate(rules) if rule.ahead == ahead]
        self._levels = Levels([rules[number] for number in self._numbers], tracker, searches)
        self._ahead = np.linspace(
            0, ahead, 1 + min(math.ceil(steps_in(ahead, tracker)), _MOST_ROWS)
        )
        self._horizons = Horizons(self._ahead[1:], tracker, sampled=False)
        self.period = max(self._horizons.period, round(_LEAD_LOST * ahead * SECOND))

    def outlooks(self, tracker: Tracker, time: int, present: Floats) -> dict[int, Outlook]:
        """By the rules' numbers. `time` and the levels `present` are of the last frame."""
        frames, levels = self._horizons.forecast(tracker), self._levels
        margins = levels.no_margins
        if any(rule.shift for rule in levels.rules) and np.isfinite(frames.errors).all():
            margins = levels.margins(Basis.of(frames, np.zeros(len(tracker.sensors), bool)))
        courses = np.vstack([present[self._numbers], levels.measure(frames, margins)[:, LEVEL]]).T
        is_trusted = not (frames.status & Status.UNLIKE_TRAINING.value).any()
        return {
            number: _outlook(rule, self._ahead, course, time, is_trusted)
            for number, rule, course in zip(self._numbers, levels.rules, courses, strict=True)
        }


def _outlook(rule: Rule, ahead: Floats, course: Floats, time: int, is_trusted: bool) -> Outlook:
    """The present is left out of the worst, since later frames judge their own."""
    excess = rule.sign * (course - rule.limit)
    worst, past = float(course[1 + excess[1:].argmax()]), np.flatnonzero(excess > 0)
    if not (len(past) and np.isfinite(excess).all()):
        return Outlook(worst, None, is_trusted)
    around = slice(max(past[0] - 1, 0), past[0] + 1)
    reached = time + round(np.interp(0, excess[around], ahead[around]) * SECOND)
    return Outlook(worst, reached, is_trusted)
