"""Smoothing: the same filter, then a pass backwards (Rauch, Tung and Striebel, 1965).

Tracking goes first. It screens the sensors and learns the settings, and what it has settled on when
frames leave its window is kept as a *stretch*. Each stretch is then filtered again, last one first,
with a frozen copy of the state of the frame before. The filter's own steps so give the joint belief
of the two, whatever they did between them, and with its gain G the smoothed belief goes back:

    G  = cov(before, now) inverse(cov(now))
    m  = mean(before) + G (smoothed mean(now) - mean(now))
    P  = cov(before) + G (smoothed cov(now) - cov(now)) G'

One stretch is in memory at a time. The others wait on a shelf, which may be on disk.
"""

from collections.abc import Iterable, Iterator, MutableMapping
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, Floats
from .diagnosis import recover
from .filter import NEVER, Filter
from .following import surprising_cost
from .learning import score_of
from .process import Process
from .state import ERROR, LATENT, STATUS, Belief, Frames, Health, Memory, Settings
from .tracking import Tracking
from .window import HALF, Window

Shelf = MutableMapping[str, Any]

_BRIEF = 32  # frames in a stretch while the settings change
_AFRESH = 20.0  # in -2 log likelihood: by which tracking's own start must beat the stretch before


class _Stretch(NamedTuple):
    settings: Settings
    log: Floats  # as a window's
    before: tuple[Settings, Memory]  # the filter that it goes on from
    is_joined: bool  # that is the end of the stretch before


class Hindsight(Tracking):
    def __init__(self, process: Process, shelf: Shelf) -> None:
        super().__init__(process)
        self._shelf, self._stretches = shelf, 0
        self._end: Filter | None = None
        self._solved = self._kept = 0  # frames; those before the first usable one are never kept
        self._learned = [(0, Settings())]  # from which of the kept frames each held

    def solve(self, frames: Frames) -> None:
        self._solved += len(frames.times)
        super().solve(frames)

    def revise(self, solved: Iterable[Frames]) -> Iterator[Frames]:
        """After the last frame: all that were solved, with smoothed results and their own flags."""
        rows = chain.from_iterable(self._smoothed())
        first = next(rows, None)  # by now all stretches are counted
        rows = chain([None] * (self._solved - self._kept), [first], rows)
        for frames in solved:
            for own, row in zip(frames.results, rows, strict=False):
                if row is not None and np.isfinite(row[ERROR]):
                    row[STATUS] = own[STATUS]
                    own[:] = row
            yield frames

    def _smoothed(self) -> Iterator[Floats]:
        for first in range(0, self.window.length, HALF):
            self._keep(self.window.middle if first else self.window.start, first)
        later = None
        for number in reversed(range(self._stretches)):
            stretch = self._shelf[f"stretch {number}"]
            self._shelf[f"smoothed {number}"], later = self._smooth(stretch, later)
            later = later if stretch.is_joined else None
        for number in range(self._stretches):
            yield self._shelf[f"smoothed {number}"]

    def _slide(self) -> None:
        if self.window.end.settings != self._learned[-1][1]:
            self._learned.append((self._kept + self.window.length, self.window.end.settings))
        if self.window.length == 2 * HALF:
            self._keep(self.window.start, 0)
        super()._slide()

    def _keep(self, start: Filter, first: int) -> None:
        """A review may have found a better `start`, such as another basin or rate."""
        log = self.window.log[first : self.window.length][:HALF]
        score, stretches, end = self._cut(start, log)
        stretches[0] = stretches[0]._replace(is_joined=False)
        if self._end is not None and (joined := self._cut(self._end, log))[0] < score + _AFRESH:
            _, stretches, end = joined
        for stretch in stretches:
            self._shelf[f"stretch {self._stretches}"] = stretch
            self._stretches += 1
        self._end, self._kept = end, self._kept + len(log)
        past = sum(frame <= self._kept for frame, _ in self._learned)
        self._learned = self._learned[past - 1 :]

    def _cut(self, own: Filter, log: Floats) -> tuple[float, list[_Stretch], Filter]:
        """Each stretch takes the likeliest of the settings that held at its end, next and last."""
        total, stretches, length = 0.0, [], _BRIEF if len(self._learned) > 1 else HALF
        for first in range(0, len(log), length):
            part, counted = log[first : first + length].copy(), own.copy()
            counted.track["logged"] = len(part)
            at = sum(frame < self._kept + first + len(part) for frame, _ in self._learned) - 1
            options = [settings for _, settings in (*self._learned[at:][:2], self._learned[-1])]
            window = Window(own, own, counted, part)
            ends = [window.replay(own.copy(settings))[0] for settings in dict.fromkeys(options)]
            best = min(ends, key=score_of)
            stretches.append(_Stretch(best.end.settings, part, (own.settings, own.memory), True))
            total, own = total + float(best.end.track["score"]), best.end
        return total, stretches, own

    def _smooth(self, stretch: _Stretch, later: Belief | None) -> tuple[Floats, Belief]:
        """`later` is the smoothed belief at its last frame. Returns that before its first too."""
        process, log = self.process, stretch.log
        readings, doubts = (part.copy() for part in np.hsplit(log[:, 1:], 2))
        size, results = len(process.atlas.spread), np.zeros((len(log), process.columns))
        health = np.empty(readings.shape, np.uint8)
        frames = Frames(
            log[:, 0].copy(), readings, results[:, : LATENT + size].copy(), health, doubts
        )
        pairs, own = _pairs(Filter(process, *stretch.before), stretch.settings, frames)
        own, belief = own.copy(live=True), pairs[-1].now
        own.memory.watch["doubt"] = 0
        rounding = np.diag(own.rounding())
        if later and not _contradicts(later, belief, rounding):
            belief = later
        for frame in reversed(range(len(log))):
            _report(own, belief, readings[frame], health[frame], results[frame])
            belief = pairs[frame].back(belief, rounding)
        return results, belief


class _Pair(NamedTuple):
    """Given the readings up to now."""

    before: Belief
    now: Belief
    shared: Floats  # their covariance (before, now)

    def back(self, smoothed: Belief, rounding: Floats) -> Belief:
        covariance = self.now.covariance + rounding
        scales = np.sqrt(np.abs(np.diag(covariance)))
        correlation = covariance / np.outer(scales, scales)
        gain = np.linalg.solve(correlation, (self.shared / scales).T).T / scales
        mean = self.before.mean + gain @ (smoothed.mean - self.now.mean)
        covariance = (
            self.before.covariance + gain @ (smoothed.covariance - self.now.covariance) @ gain.T
        )
        return Belief(mean, (covariance + covariance.T) / 2)


def _pairs(before: Filter, settings: Settings, frames: Frames) -> tuple[list[_Pair], Filter]:
    """For each frame; and the filter at the end."""
    at, log = before.process.rate + 1, np.empty((1, 1 + 2 * frames.readings.shape[1]))
    before = before.copy()
    before.memory.watch["health"], before.track["patience"] = Health.OK, NEVER
    belief, pairs, own = Belief(*before.memory[:2]), list[_Pair](), before
    for frame in range(len(frames.times)):
        # The copy stands behind the rate, where no step of the filter moves it.
        width = len(belief.mean)
        twice = np.r_[:at, :width, at:width]
        mean, covariance = belief.mean[twice], belief.covariance[twice[:, None], twice]
        if frame < 2:  # the discrepancy may come or go with the first
            own = own.holding(Belief(mean, covariance)).copy(settings)
        else:
            own.memory.mean[:], own.memory.covariance[:] = mean, covariance
        track = own.track
        track["logged"], track["appointment"] = 0, track["frames"] + bool(track["frames"])
        if own.follow(log, frames, frame) == frame:
            time, y, row, health = (part[frame] for part in frames[:4])
            story = recover(own, time, y, own.admit(frames, frame))
            own.remember(log, story.fit, time, y, health, row)
        mean, covariance, old = own.memory.mean, own.memory.covariance, slice(at, at + width)
        new = np.r_[:at, at + width : len(mean)]
        belief = Belief(mean[new], covariance[new[:, None], new])
        earlier = Belief(mean[old].copy(), covariance[old, old].copy())
        pairs.append(_Pair(earlier, belief, covariance[old, new]))
    return pairs, own.holding(belief)


def _contradicts(later: Belief, own: Belief, rounding: Floats) -> bool:
    """A plant that drifts away from its model must not carry that back to when it fitted."""
    shift = later.mean - own.mean
    cost = shift @ np.linalg.solve(own.covariance + rounding, shift)
    return not cost < surprising_cost(len(shift))


def _report(own: Filter, belief: Belief, y: Floats, health: Array, row: Floats) -> None:
    atlas, mean = own.process.atlas, belief.mean.copy()
    mean[: len(atlas.low)] = mean[: len(atlas.low)].clip(atlas.low, atlas.high)
    result = own.fit(Belief(mean, belief.covariance), y, np.zeros(len(y), bool))
    own.report(result, y, health, row)
