"""What each alarm watches, in solved or forecast frames, with the work shared between alarms.

A rule reads some *entries*: points of the field, of which it takes an extreme or a weighted sum.
An entry's *margin* is what `probability` adds to its value, as a share of the frame's `error`.
Margins change slowly and cost much, so one set serves many frames. A frame gives the same bits in
any batch.

A large field is never decoded. An extreme of it has no entries, and is searched for. Its margins
are found at a sample of the points, of which each small tile takes the nearest.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from gappy.arrays import Bools, Floats, Ints
from gappy.kernels.binding import Binding, Held
from gappy.kernels.compiling import compiled
from gappy.tracker import Tracker
from gappy.tracker.extremes import MOST_DECODED, NO_LIFTS, Searches
from gappy.tracker.narrowing import narrowed
from gappy.tracker.tracker import Solved

from .rules import Rule

_FIELD_VALUES = 1 << 20  # decoded at a time
_SUM, _MAX, _MIN, _ERROR, _MISMATCH = range(5)
_KINDS = {"max": _MAX, "min": _MIN, "error": _ERROR, "mismatch": _MISMATCH}
_SIGNS = {_MAX: 1.0, _MIN: -1.0}
LEVEL, _VALUE, _POINT = range(3)  # of a measurement; the last is that of an extreme


class Estimated(Solved, Protocol):
    """`Rows` or `Estimates`."""

    @property
    def errors(self) -> Floats: ...
    @property
    def mismatches(self) -> Floats: ...


class Basis(NamedTuple):
    """The frame that margins are taken from, in a form that a checkpoint keeps."""

    latent: list[float]
    used: list[bool]
    errors: list[float]
    discrepancy: list[float]
    reach: float

    @staticmethod
    def of(frames: Estimated, used: Bools) -> "Basis":
        """The last of the frames."""
        errors, discrepancy = frames.errors[-1].tolist(), frames.discrepancy[-1].tolist()
        latent, reach = frames.latent[-1].tolist(), float(frames.reach[-1])
        return Basis(latent, used.tolist(), errors, discrepancy, reach)


class Margins(NamedTuple):
    entries: Floats
    lifts: dict[int, Floats]  # for the searches, by the rules' numbers: margins times their signs


class Levels:
    def __init__(self, rules: Sequence[Rule], tracker: Tracker, searches: Searches) -> None:
        self.rules, self._tracker, model = rules, tracker, tracker.model
        self._kinds = [_KINDS.get(rule.alarm.watch, _SUM) for rule in rules]
        self._searches = {
            number: search
            for number, rule in enumerate(rules)
            if self._kinds[number] in _SIGNS
            and (search := searches.among(rule.variable, rule.points))
        }
        # To the kernel, what is searched for is a sum of no entries.
        kinds = [_SUM if n in self._searches else kind for n, kind in enumerate(self._kinds)]
        counts = [0 if n in self._searches else len(rule.points) for n, rule in enumerate(rules)]
        entries = [(own.points[:n], own.weights[:n]) for own, n in zip(rules, counts, strict=True)]
        self._points = np.concatenate([np.empty(0, np.int32), *(own[0] for own in entries)])
        self._shifts = np.repeat([rule.shift for rule in rules], counts).astype(np.float32)
        self.no_margins = Margins(np.zeros_like(self._shifts), {})
        # Without an extreme, only the points around the virtual sensors are decoded.
        self._decoded, places = tracker if len(self._points) else None, self._points
        if self._decoded and not _SIGNS.keys() & kinds:
            corners, places = np.unique(places, return_inverse=True)
            self._decoded = narrowed(tracker, corners)
        ends = np.cumsum(counts, dtype=np.int64).tolist()
        table = [
            (kind, model.variables.index(rule.variable), end - count, end)
            for kind, rule, count, end in zip(kinds, rules, counts, ends, strict=True)
        ]
        self._binding = Binding(
            np.array(table, np.int64).reshape(-1, 4),
            np.array([(rule.variable.scale, rule.variable.offset) for rule in rules], float),
            places.astype(np.int32),
            np.concatenate([np.empty(0), *(own[1] for own in entries)]),
        )

    def margins(self, basis: Basis) -> Margins:
        (sample, places, nearest), used = self._sample, np.array(basis.used)
        std = sample.std(np.array(basis.latent), used, basis.errors, basis.discrepancy, basis.reach)
        std = std[sample.model.geometry.valid]
        errors = np.array(basis.errors, np.float32)[sample.model.layer_of]
        lifts = {}
        for number, points in nearest.items():
            factor = _SIGNS[self._kinds[number]] * self.rules[number].shift
            lifts[number] = self._searches[number].tiling.greatest(factor * (std / errors)[points])
        return Margins(self._shifts * std[places] / errors[places], lifts)

    def measure(self, frames: Estimated, margins: Margins) -> Floats:
        """(frames, 3, rules)"""
        found = np.empty((len(frames.latent), 3, len(self.rules)))
        solved, decoded = (frames.latent, frames.discrepancy, frames.reach), self._decoded
        step = max(_FIELD_VALUES // (decoded.model.geometry.points if decoded else 1), 1)
        errors, mismatches = map(np.ascontiguousarray, (frames.errors, frames.mismatches))
        for first in range(0, len(found), step):
            rows, common = slice(first, first + step), np.empty((0, 0), np.float32)
            if decoded:
                common = decoded.values(*(column[rows] for column in solved))
            figures = errors[rows], mismatches[rows], margins.entries
            self._binding.call(_measure, common, *figures, found[rows])
        for number in self._searches:
            found[:, :, number] = self._searched(
                number, frames, margins.lifts.get(number, NO_LIFTS)
            )
        return found

    def describe(self, number: int, measured: Floats) -> dict[str, Any]:
        """From one frame's measurements: the `value`, an extreme's place, and any `std`."""
        rule, (level, value, point) = self.rules[number], measured[:, number].tolist()
        about: dict[str, Any] = {"value": value}
        if self._kinds[number] in _SIGNS:
            geometry = self._tracker.model.geometry
            place = geometry.positions[int(point)].tolist()
            about["at"] = dict(zip(geometry.axes, place, strict=True))
        if rule.shift:
            about["std"] = (level - value) / rule.shift
        return about

    def _searched(self, number: int, frames: Estimated, lifts: Floats) -> Floats:
        """One rule's measurement in each frame."""
        own, sign = self.rules[number].variable, _SIGNS[self._kinds[number]]
        errors = frames.errors[:, self._tracker.model.variables.index(own)]
        solved, measured = (frames.latent, frames.discrepancy, frames.reach), []
        found = self._searches[number].find(sign, *solved, lifts, errors / own.scale)
        for (common, point, tile), error in zip(found, errors.tolist(), strict=True):
            value = common * own.scale + own.offset
            margin = sign * lifts.item(tile) if len(lifts) else 0.0
            measured.append((value + margin * error, value, point))
        return np.array(measured).reshape(-1, 3)

    @cached_property
    def _sample(self) -> tuple[Tracker, Ints, dict[int, Ints]]:
        """Where margins are found; the entries there; and the points that the searches take."""
        from scipy.spatial import KDTree

        points = self._tracker.model.spread_points(MOST_DECODED, self._points)
        sample, nearest = narrowed(self._tracker, points), {}
        for number, search in self._searches.items():
            if self.rules[number].shift:
                own = sample.model.named(self.rules[number].variable.name)
                places = KDTree(own.geometry.positions).query(search.tiling.middles)[1]
                nearest[number] = own.points.start + places
        return sample, np.searchsorted(points, self._points), nearest


@compiled
def _measure(
    given: Held, common: Floats, errors: Floats, mismatches: Floats, margins: Floats, found: Floats
) -> None:
    table, units, places, weights = given.parts
    for frame in range(len(found)):
        for rule in range(len(table)):
            kind, variable, start, stop = table[rule]
            scale, offset, error = units[rule, 0], units[rule, 1], errors[frame, variable]
            value, margin, best, point = 0.0, 0.0, start, 0
            if kind == _SUM:
                for entry in range(start, stop):
                    value += weights[entry] * common[frame, places[entry]]
                    margin += abs(weights[entry]) * margins[entry]
            elif kind in (_MAX, _MIN):
                sign, share, highest = 1.0 if kind == _MAX else -1.0, error / scale, -np.inf
                for entry in range(start, stop):
                    own = sign * (common[frame, places[entry]] + share * margins[entry])
                    if own > highest:
                        highest, best = own, entry
                point = places[best]
                value, margin = common[frame, point], margins[best]
            value = value * scale + offset
            if kind >= _ERROR:
                value = error if kind == _ERROR else mismatches[frame, variable]
            found[frame, LEVEL, rule] = value + margin * error
            found[frame, _VALUE, rule], found[frame, _POINT, rule] = value, point
