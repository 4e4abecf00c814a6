"""Faults that no single frame shows: a sensor that drifts away, and one that is stuck."""

from dataclasses import replace

import numpy as np

from ..arrays import Ints
from ..decoders import outputs
from .diagnosis import explain
from .filter import Filter
from .following import BRIEF_GAIN
from .gauss_newton import Fit, doubts_at
from .screening import SMALLEST_FAULT
from .state import DEPARTURE, Health, Settings
from .window import Window

_STUCK_DEVIATIONS = 5.0
_CAUTION = 2.0  # times the share that repeats would have, were the model linear and at rest


def drifting(own: Filter) -> Ints:
    """The sensors that take the blame in a frame with most of the noise averaged out.

    That frame is explained from nothing, since the filter may have bent to follow the sensor.
    """
    process, memory = own.process, own.memory
    decoded = outputs(process.net, memory.mean[: len(process.atlas.spread)].copy(), 1)[0]
    used = (memory.watch["health"] == Health.OK) & np.isfinite(memory.watch["last"])
    used &= memory.watch["doubt"] == 0
    y = np.where(used, decoded + memory.averages[DEPARTURE], np.nan)
    noise = process.rig.noise + own.settings.scatter**2
    variance = process.variance - process.rig.noise + noise * BRIEF_GAIN / (2 - BRIEF_GAIN)
    quiet = replace(process, variance=variance)
    story = explain(Filter(quiet, Settings(), quiet.blank()), 0.0, y, used)
    return np.flatnonzero(used & ~story.used)


def maybe_stuck(own: Filter, rows: Ints) -> Ints:
    """Those of some idle sensors that are worth a replay of the window, which costs much.

    Repeats that have a share h in what is expected of a sensor hide that share of its residual.
    Among many sensors h is small, so the present residual clears most of them.
    """
    result, watch, variance = _unread(own), own.memory.watch[rows], own.terms.variance[rows]
    share = (1 + watch["repeats"]) * doubts_at(result, rows) / variance
    least = np.maximum(_STUCK_DEVIATIONS * variance**0.5, SMALLEST_FAULT * own.process.rig.span)
    moved = np.abs(watch["last"] - result.expected[rows])
    return np.compress(moved > (1 - _CAUTION * share) * least, rows)


def unstuck(window: Window, row: int) -> Window | None:
    """The window without a sensor's repeats, if the other sensors say that the field has moved.

    It must have moved by more than the resolution that the readings show.
    """
    record, steps = window.end.memory.watch[row], np.abs(np.diff(window.readings, axis=0))
    steps = (
        steps[:, np.isfinite(window.end.terms.variance)]
        if not (steps[:, row] > 0).any()
        else steps[:, row]
    )
    if not (steps > 0).any():
        return None
    struck = window.without(row, int(record["repeats"]))
    struck, _ = struck.replay(window.start.copy(window.end.settings))
    own, result = struck.end, _unread(struck.end)
    doubt = doubts_at(result, np.array([row]))[0] + own.terms.variance[row]
    least = max(_STUCK_DEVIATIONS * doubt**0.5, SMALLEST_FAULT * own.process.rig.span)
    moved = abs(record["last"] - result.expected[row])
    return struck if moved > max(least, steps[steps > 0].min()) else None


def _unread(own: Filter) -> Fit:
    """What it expects of its last frame."""
    nothing = np.full(len(own.terms.variance), np.nan)
    return own.fit(own.predict(float(own.track["time"]), nothing), nothing, np.isfinite(nothing))
