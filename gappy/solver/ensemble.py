"""A forecast by a sample of states, each under the law with shocks of its own.

A linearised belief follows one path through chaos, and so ends up as far from the truth as any
other path. The members spread over all that may happen, and their middle falls back to the mean.
They come in opposite pairs and from a fixed seed, so a forecast has no noise of its own at first,
and is the same each time.
"""

import numpy as np

from ..arrays import Floats
from ..dynamics.members import moves_in
from ..dynamics.stepping import LONGEST_PIECE
from .filter import Filter
from .gauss_newton import Fit
from .state import CORRELATION, ERROR, PRECISION, STATUS, Frames, Health, Status

_PAIRS = 24
_FARTHEST = 2048  # steps to the next row; beyond them a law that is not linear says nothing


class Ensemble:
    def __init__(self, own: Filter) -> None:
        self._own, self._process, self._random = own, own.process, np.random.default_rng(0)
        self._size, self._rate = len(own.process.atlas.spread), own.process.rate
        self._centres = slice(len(own.memory.mean) - own.terms.among.shape[1], None)
        self._shock, self._drift = _root(own.process.law.shock), _root(own.terms.among[CORRELATION])
        doubt = _root(own.memory.covariance + np.diag(own.rounding()))
        self._members = own.memory.mean + self._noise(doubt)  # (members, state)
        self._start, self._has_left = own.memory.mean[self._size : self._rate].copy(), False

    def run(self, frames: Frames) -> None:
        process, hops = self._process, np.diff(frames.times, prepend=0.0)
        pace = process.rig.time_scale / process.atlas.step
        rate = max(float(self._own.memory.mean[self._rate]), 0.0)
        for frame, (seconds, y) in enumerate(zip(hops, frames.readings, strict=True)):
            pieces = max(int(np.ceil(seconds * pace * rate / LONGEST_PIECE)), 1)
            if pieces > _FARTHEST:
                self._scatter()
                self._fade(seconds)
                seconds, pieces = 0.0, 1
            planned = y[process.rig.inputs]
            for piece in range(1, pieces + 1):
                self._advance(seconds / pieces, seconds * pace / pieces, planned, piece == pieces)
            self._report(y, frames.results[frame])

    def _advance(self, seconds: float, steps: float, planned: Floats, is_last: bool) -> None:
        own, law, atlas, size = self._own, self._process.law, self._process.atlas, self._size
        latents, inputs = self._members[:, :size], self._members[:, size : self._rate]
        shares = steps * self._members[:, self._rate, None].clip(0)
        move = moves_in(law, self._members[:, : self._rate], shares)
        move += np.sqrt(shares) * self._noise(self._shock)
        slack = seconds / own.usual_interval * own.terms.slack * atlas.spread
        if slack.any():
            move += self._noise(np.diag(np.sqrt(np.minimum(slack, atlas.spread))))
        if len(planned):
            before, (low, high) = inputs.copy(), self._process.rig.ranges.T
            if np.isnan(planned).all():
                inputs += np.sqrt(shares) * self._noise(np.diag(np.sqrt(law.wander)))
                reach = np.maximum(self._start - low, high - self._start)
                inputs[:] = inputs.clip(self._start - reach, self._start + reach)
            elif is_last:
                inputs[:] = planned
            move += shares * (inputs - before) @ law.lead
        low, high = atlas.low, atlas.high
        latents += move
        self._has_left |= bool(((latents < low) | (latents > high)).any(axis=1).mean() > 0.5)
        latents[:] = latents.clip(low, high)
        self._fade(seconds)

    def _fade(self, seconds: float) -> None:
        terms = self._own.terms
        if terms.size:
            keep = np.exp(-seconds / self._own.usual_interval / terms.memory)
            self._members[:, self._centres] *= keep
            drift = terms.size * np.sqrt(1 - keep**2) * self._noise(self._drift)
            self._members[:, self._centres] += drift

    def _scatter(self) -> None:
        """Over the training states."""
        atlas = self._process.atlas
        if atlas.linear:
            self._members[:, : self._size] = self._noise(np.diag(np.sqrt(atlas.spread)))
        else:
            self._members[:, : self._size] = self._random.choice(atlas.anchors.T, 2 * _PAIRS)

    def _noise(self, root: Floats) -> Floats:
        half = self._random.standard_normal((_PAIRS, len(root))) @ root
        return np.vstack([half, -half])

    def _report(self, y: Floats, row: Floats) -> None:
        """The row has the state whose field lies nearest to the members' mean field."""
        process, size, mean = self._process, self._size, self._members.mean(axis=0)
        states = np.vstack([mean, self._members])
        values = process.sample(np.ascontiguousarray(states[:, :size]))
        if self._own.terms.size:
            reach, centres = self._own.terms.reach, states[:, self._centres]
            shapes = (process.discrepancy.at_points(reach, points)[0] for points, _ in values)
            values = [
                (at, own + centres @ each) for (at, own), each in zip(values, shapes, strict=True)
            ]
        # (variables, states): the mean-square distance from the members
        squares = np.array(
            [((own - own[1:].mean(0)) ** 2 + own[1:].var(0)).mean(axis=1) for _, own in values]
        )
        best = int(np.argmin(process.rig.shares @ squares))
        # With no covariance, `report` leaves only the errors that no state has a part in.
        state, none = states[best].copy(), np.zeros(len(y))
        exactly, empty = np.zeros((len(state),) * 2), np.empty((0, 0))
        certain = Fit(state, exactly, none, none, empty, none, 0.0, 0.0, empty)
        self._own.report(certain, y, np.full(len(y), Health.MISSING, np.uint8), row)
        errors = row[-2 * len(squares) : -len(squares)]
        errors[:] = np.sqrt(errors**2 + squares[:, best] + self._unseen_growth(state))
        row[ERROR] = np.sqrt(process.rig.shares @ errors**2)
        row[STATUS] = int(row[STATUS]) | Status.UNLIKE_TRAINING * self._has_left

    def _unseen_growth(self, state: Floats) -> Floats:
        """What the members' discrepancies show to lie between the centres, beyond this state's."""
        terms, values = self._own.terms, self._members[:, self._centres]
        if not terms.size:
            return 0 * terms.unseen
        products = values.T @ values / len(values) - np.outer(*[state[self._centres]] * 2)
        shown = float((terms.among[PRECISION] * products).sum()) / len(products)
        return np.asarray(terms.unseen * max(shown, 0))


def _root(covariance: Floats) -> Floats:
    """R with R'R = covariance, whose variables may differ in scale by many orders."""
    scales = np.sqrt(np.diag(covariance).clip(1e-300))
    sizes, directions = np.linalg.eigh(covariance / np.outer(scales, scales))
    return np.asarray((directions * np.sqrt(sizes.clip(0))).T * scales)
