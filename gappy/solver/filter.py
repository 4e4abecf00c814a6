"""A memory under given settings: the compiled steps, for Python to take one at a time."""

from functools import cached_property

import numpy as np

from ..arrays import Array, Bools, Floats
from ..kernels.binding import Held
from .following import follow, remember
from .gauss_newton import Fit, fit
from .prediction import predict
from .process import Process
from .reporting import report
from .screening import admit
from .state import CORRELATION, Belief, Frames, Memory, Settings, Terms

NEVER = 2**62  # as a frame's number

_ROUNDING = 1e-12  # of a variable's variance when nothing is known


class Filter:
    """The live one reports and screens. Its copies, which try things out, do neither."""

    def __init__(
        self, process: Process, settings: Settings, memory: Memory, live: bool = False
    ) -> None:
        self.process, self.settings, self.memory = process, settings, memory
        self._live, self._rig = live, process.rig if live else process.trial_rig

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Filter, (self.process, self.settings, self.memory, self._live)

    @cached_property
    def terms(self) -> Terms:
        return self.process.terms(self.settings, reporting=self._live)

    @cached_property
    def _given(self) -> tuple[object, ...]:
        return self.process.law, self.process.atlas, self._rig, self.terms, self.memory

    @cached_property
    def _held(self) -> Held:
        return self.process.call.hold(self.process.net, *self._given)

    @property
    def track(self) -> Array:
        return self.memory.track[0]  # type: ignore[no-any-return]  # a record, and a view

    @property
    def steps_a_frame(self) -> float:
        """Of the law, at the believed rate and the usual interval."""
        process = self.process
        seconds = self.memory.mean[process.rate] * self.track["interval"] * process.rig.time_scale
        return float(seconds / process.atlas.step)

    @property
    def usual_interval(self) -> float:
        """Between frames. Until there were two, it is taken to be a snapshot step."""
        return float(self.track["interval"] or self.process.step)

    def rounding(self) -> Floats:
        """Variances below which a belief's are rounding, as that of an input that was read."""
        blank = np.diag(self.process.blank().covariance)
        sizes = np.full(self.terms.among.shape[1], self.settings.size**2)
        return np.asarray(_ROUNDING * np.concatenate([blank, sizes]))

    def holding(self, belief: Belief) -> "Filter":
        """The same with another belief, which may have more variables behind the rate."""
        return Filter(self.process, self.settings, Memory(*belief, *self.memory[2:]))

    def copy(self, settings: Settings | None = None, live: bool = False) -> "Filter":
        """What a larger discrepancy adds is unknown as yet. A size of 0 drops its values."""
        old, new = self.settings, settings or self.settings
        if new.size == old.size:
            return Filter(self.process, new, Memory(*(own.copy() for own in self.memory)), live)
        centres = len(self.process.discrepancy.centres)
        others = len(self.memory.mean) - centres * bool(old.size)
        width = others + centres * bool(new.size)
        mean, covariance = np.zeros(width), np.zeros((width, width))
        kept = slice(min(width, len(self.memory.mean)))
        mean[kept], covariance[kept, kept] = (
            self.memory.mean[kept],
            self.memory.covariance[kept, kept],
        )
        rest = (array.copy() for array in self.memory[2:])
        other = Filter(self.process, new, Memory(mean, covariance, *rest), live)
        if new.size > old.size:
            added = new.size**2 - old.size**2
            covariance[others:, others:] += added * other.terms.among[CORRELATION]
        return other

    def follow(self, log: Floats, frames: Frames, first: int) -> int:
        """All arrays must be writable and C-contiguous, with the types that `Frames` states."""
        return self.process.call(follow, self._held, log, frames, first)

    def admit(self, frames: Frames, frame: int) -> Bools:
        """Begin a frame. Returns which of its readings are to be used."""
        given = self._rig, self.terms.variance, self.memory.watch
        return np.isfinite(self.process.call(admit, *given, frames, frame))

    def predict(self, time: float, y: Floats, gust: float = 1.0) -> Belief:
        y = np.ascontiguousarray(y, float)
        return self.process.call(predict, *self._given, float(time), y, float(gust))

    def fit(self, prior: Belief, y: Floats, used: Bools) -> Fit:
        process, terms, y = self.process, self.terms, np.ascontiguousarray(y, float)
        noise = np.where(used, terms.variance + self.memory.watch["doubt"], np.inf)
        given = process.net, process.atlas, terms.weights, self._rig.weighting
        prior = Belief(*map(np.ascontiguousarray, prior))
        return process.call(fit, *given, prior, y, noise, self.memory.rest)

    def report(self, result: Fit, y: Floats, health: Array, row: Floats) -> None:
        report(self._rig, self.terms, self.memory.watch, result, y, health, row)

    def remember(
        self, log: Floats, result: Fit, time: float, y: Floats, health: Array, row: Floats
    ) -> None:
        given = self._rig, self.terms, self.memory
        self.process.call(remember, *given, log, result, float(time), y, health, row)
