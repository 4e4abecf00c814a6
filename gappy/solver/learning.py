"""Learning the settings: those under which the latest frames are likeliest.

A *review* replays the window under other settings and from other starts, one change at a time, and
keeps each change that pays. A term must earn its place, so with an exact model all stay at 0.
"""

import math
from collections.abc import Iterator
from itertools import chain

import numpy as np

from .discrepancy import REACHES
from .filter import Filter
from .process import FIRST_RATE_DOUBT
from .search import basins
from .state import DEPARTURE, PRECISION, Settings
from .window import Window

# In -2 log likelihood:
_MARGIN = 1.0  # that any change must gain
_TERM = 8.0  # that another start costs; and a term that is not 0, or log(readings) if that is less
_UNBENT = 4.0  # of a plant that differs from its simulation in shape, yet keeps to its law

_ROUNDS = 3
_BRIEF = 30.0  # frames
_BENDS = (1.0, 4096.0)  # the least and the greatest, apart from 0
_MEMORIES = (2.0, 1e7)  # frames: the shortest and the longest
_SPARE_SURPRISES = 4  # a trial with so many more than twice the best one's is given up


class Review:
    def __init__(self, window: Window) -> None:
        self._window, self._process = window, window.end.process
        self._start = window.start
        self.best, self._surprises = window.replay(window.start.copy(window.end.settings))
        self._score = before = score_of(self.best)
        self._tried = {self._settings: before}
        self.work = window.length  # frames replayed
        self.fine = _is_fine(window.end)
        if self._process.rig.lawful and not self.fine:
            self._try_starts()
        for _ in range(_ROUNDS):
            settings = self._settings
            self._try_terms()
            if self._settings == settings:
                break
        self.gain = before - self._score

    @property
    def _settings(self) -> Settings:
        return self.best.end.settings

    def _try(self, settings: Settings, start: Filter | None = None) -> float:
        """The score of a trial, which becomes the best if it is clearly better."""
        if 0 < settings.size < self._process.negligible:
            settings = Settings(scatter=settings.scatter or settings.size, slack=settings.slack)
        if start is None and settings in self._tried:
            return self._tried[settings]
        allowed = 2 * self._surprises + _SPARE_SURPRISES
        ceiling = self._score - _TERM if start else np.inf  # of a start, only a win is of use
        first = (start or self._start).copy(settings)
        trial, surprises = self._window.replay(first, allowed, ceiling)
        self.work += trial.length
        if (score := score_of(trial)) + (_TERM if start else _MARGIN) < self._score:
            self.best, self._score, self._surprises = trial, score, surprises
            if start:
                self._start, self._tried = start, {}
        elif start:
            return score
        return self._tried.setdefault(settings, score)

    def _try_starts(self) -> None:
        """Other rates and other basins; also with an exact model, lest a term hide a false one."""
        for start in chain(self._other_basins(), self._other_rates()):
            self._try(Settings(scatter=self._settings.scatter), start)
            if self._settings.size or self._settings.slack:
                self._try(self._settings, start)

    def _other_rates(self) -> Iterator[Filter]:
        """Near the present one; and, if far from it, the stated one and one snapshot a frame."""
        process, end = self._process, self._window.end
        at, interval = process.rate, float(end.track["interval"]) * process.rig.time_scale
        now = max(float(end.memory.mean[at]), 0.0)
        rates = [(now, now / 2)]
        if abs(now - 1) > 3 * FIRST_RATE_DOUBT:
            rates.append((1.0, FIRST_RATE_DOUBT))
        if interval and not 0.5 < end.steps_a_frame < 2:
            matching = min(process.atlas.step / interval, 1e9)
            rates.append((matching, matching / 2))
        for rate, doubt in rates:
            start = self._window.start.copy()
            start.memory.covariance[at] = start.memory.covariance[:, at] = 0
            start.memory.mean[at], start.memory.covariance[at, at] = rate, doubt**2
            yield start

    def _other_basins(self) -> Iterator[Filter]:
        own, time, y = self._start, self._window.log[0, 0], self._window.readings[0].copy()
        used, turn = np.isfinite(y + own.terms.variance), self._window.length.bit_length()
        for belief in basins(own, own.predict(time, y), y, used, turn):
            start = own.copy()
            start.memory.mean[:], start.memory.covariance[:] = belief
            start.track["time"], start.track["frames"] = time, max(start.track["frames"], 1)
            yield start

    def _try_terms(self) -> None:
        rig, deviation = self._process.rig, float(np.sqrt(self._process.rig.misfit))
        # For each term: its least value worth trying, its greatest, and the factor of a fine step.
        terms = {"scatter": (deviation / 2, rig.span, 1.5)}
        if self._process.corrects and not self.fine:
            terms["size"] = (max(deviation / 3, self._process.negligible), 10 * rig.span, 2.0)
        if rig.lawful:
            terms["slack"] = (1e-3 * rig.misfit / rig.variation, 1.0, 4.0)
        before = self._settings
        for name, (least, most, step) in terms.items():
            if not getattr(before, name):
                self._climb(before, name, least, most, step**3)
        if "size" in terms and not before.size:  # a brief one, in place of the other terms
            brief = Settings(reach=REACHES[0], memory=_BRIEF)
            self._climb(brief, "size", 3 * terms["size"][0], rig.span, 3.0)
        for name, (_, most, step) in terms.items():
            if getattr(self._settings, name):
                self._try(self._settings._replace(**{name: 0.0}))
            if getattr(self._settings, name):
                self._walk({name: step}, name, 0.0, most)
        if self._settings.size:
            self._try_kinds_of_discrepancy()

    def _try_kinds_of_discrepancy(self) -> None:
        now = self._settings
        for reach in REACHES:  # with the same size, and with the same slopes
            for size in (now.size, now.size * reach / now.reach):
                self._try(now._replace(reach=reach, size=size))
        if self._process.rig.lawful:
            self._try(self._settings._replace(bend=0.0 if self._settings.bend else 1.0))
        if self._process.rig.lawful and self._settings.bend:
            self._walk({"bend": 16.0}, "bend", *_BENDS)
            self._walk({"bend": 16.0, "size": 0.5}, "bend", *_BENDS)
        self._walk({"memory": 4.0}, "memory", *_MEMORIES)
        self._walk({"memory": 4.0, "size": 2.0}, "memory", *_MEMORIES)  # with the same drift

    def _climb(self, settings: Settings, name: str, value: float, most: float, step: float) -> None:
        """Bring in a term, in coarse steps from below, until it clearly does harm."""
        least = np.inf
        while value <= most:
            score = self._try(settings._replace(**{name: value}))
            if score > least + _MARGIN:
                return
            least, value = min(least, score), value * step

    def _walk(self, factors: dict[str, float], name: str, least: float, most: float) -> None:
        """Scale settings up, or else down, while it pays and the one named keeps its bounds."""
        for direction in (1, -1):
            while True:
                now = self._settings
                trial = now._replace(
                    **{n: getattr(now, n) * f**direction for n, f in factors.items()}
                )
                if least <= getattr(trial, name) <= most:
                    self._try(trial)
                if self._settings != trial:
                    break


def _is_fine(own: Filter) -> bool:
    """Whether the decoder alone meets twice as many readings as it has components, all but exactly.

    With fewer, its latent could be taking up a discrepancy.
    """
    departures, process = np.abs(own.memory.averages[DEPARTURE]), own.process
    worst = max(departures.max(), own.settings.scatter, own.settings.size, process.rig.misfit**0.5)
    ample = np.count_nonzero(departures) >= 2 * len(process.atlas.spread)
    return bool(ample and worst < process.negligible)


def score_of(window: Window) -> float:
    settings = window.end.settings
    price = min(_TERM, np.log1p(np.isfinite(window.readings).sum()))
    unbent = bool(settings.size and not settings.bend)
    score = float(window.end.track["score"] + price * settings.terms + _UNBENT * unbent)
    if settings.size and score < np.inf:
        score += _unfitness(window.end)
    return score if score < np.inf else np.inf  # NaN must never win


def _unfitness(own: Filter) -> float:
    """How much likelier the discrepancy's values are under the size and reach that suit them.

    This stands for the frames before the window, which itself shows only how the values change.
    """
    discrepancy, count = own.process.discrepancy, len(own.process.discrepancy.centres)
    values, doubt = own.memory.mean[-count:], own.memory.covariance[-count:, -count:]
    products = values[:, None] * values + doubt

    def surprise(reach: float, size: float | None = None) -> float:
        precision = discrepancy.among(reach)[PRECISION]
        shown = max(float((precision * products).sum()) / count, 1e-300)
        variance = size**2 if size else shown
        return count * (math.log(variance) + shown / variance) + discrepancy.volume(reach)

    return surprise(own.settings.reach, own.settings.size) - min(map(surprise, REACHES))
