"""What each alarm watches, in solved or forecast frames, with the work shared between alarms.

A rule reads some *entries*: points of the field, of which it takes an extreme or a weighted sum.
An entry's *margin* is what `probability` adds to its value, as a share of the frame's `error`.
Margins change slowly and cost much, so one set serves many frames. A frame gives the same bits in
any batch.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from gappy.arrays import Bools, Floats, Ints
from gappy.decoders import fill_outputs
from gappy.kernels.binding import Binding, Held
from gappy.kernels.compiling import compiled
from gappy.tracker import Tracker
from gappy.tracker.tracker import Solved

from .rules import Rule

_FIELD_VALUES = 1 << 20  # decoded at a time
_SUM, _MAX, _MIN, _ERROR, _MISMATCH = range(5)
_KINDS = {"max": _MAX, "min": _MIN, "error": _ERROR, "mismatch": _MISMATCH}
LEVEL, _VALUE, _ENTRY = range(3)  # of a measurement; the last is that of an extreme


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


class Levels:
    def __init__(self, rules: Sequence[Rule], tracker: Tracker) -> None:
        self.rules, self._tracker, model = rules, tracker, tracker.model
        self._kinds = [_KINDS.get(rule.alarm.watch, _SUM) for rule in rules]
        counts = [len(rule.points) for rule in rules]
        self._points = np.concatenate([np.empty(0, np.int32), *(rule.points for rule in rules)])
        self._shifts = np.repeat([rule.shift for rule in rules], counts).astype(np.float32)
        self.no_margins = np.zeros_like(self._shifts)
        # Without an extreme, only the points around the virtual sensors are decoded.
        self._is_whole, places = _MAX in self._kinds or _MIN in self._kinds, self._points
        self._corners = self._points[:0]
        if len(places) and not self._is_whole:
            self._corners, places = np.unique(places, return_inverse=True)
            choice = sparse.eye_array(model.geometry.points, format="csr")[self._corners]
            self._net = model.decoder.at(choice)
        self._shapes: dict[float, Floats] = {}
        ends = np.cumsum(counts, dtype=np.int64).tolist()
        table = [
            (kind, model.variables.index(rule.variable), end - len(rule.points), end)
            for kind, rule, end in zip(self._kinds, rules, ends, strict=True)
        ]
        self._binding = Binding(
            np.array(table, np.int64).reshape(-1, 4),
            np.array([(rule.variable.scale, rule.variable.offset) for rule in rules], float),
            places.astype(np.int32),
            np.concatenate([np.empty(0), *(rule.weights for rule in rules)]),
        )

    def margins(self, basis: Basis) -> Floats:
        """(entries,)"""
        model, latent, used = self._tracker.model, np.array(basis.latent), np.array(basis.used)
        std = self._tracker.std(latent, used, basis.errors, basis.discrepancy, basis.reach)
        errors = np.array(basis.errors, np.float32)[model.layer_of[self._points]]
        return np.asarray(self._shifts * std[model.geometry.valid][self._points] / errors)

    def measure(self, frames: Estimated, margins: Floats) -> Floats:
        """(frames, 3, rules)"""
        found = np.empty((len(frames.latent), 3, len(self.rules)))
        step = max(_FIELD_VALUES // self._tracker.model.geometry.points, 1)
        errors, mismatches = map(np.ascontiguousarray, (frames.errors, frames.mismatches))
        for first in range(0, len(found), step):
            rows = slice(first, first + step)
            common = self._common(frames.latent[rows], frames.discrepancy[rows], frames.reach[rows])
            self._binding.call(
                _measure, common, errors[rows], mismatches[rows], margins, found[rows]
            )
        return found

    def describe(self, number: int, measured: Floats) -> dict[str, Any]:
        """From one frame's measurements: the `value`, an extreme's place, and any `std`."""
        rule, (level, value, entry) = self.rules[number], measured[:, number].tolist()
        about: dict[str, Any] = {"value": value}
        if self._kinds[number] in (_MAX, _MIN):
            geometry, point = rule.variable.geometry, self._points[int(entry)]
            place = geometry.positions[point - rule.variable.points.start].tolist()
            about["at"] = dict(zip(geometry.axes, place, strict=True))
        if rule.shift:
            about["std"] = (level - value) / rule.shift
        return about

    def _common(self, latents: Floats, discrepancy: Floats, reaches: Floats) -> Floats:
        """(frames, the points that are decoded), float32, in common units."""
        if self._is_whole:
            return self._tracker.values(latents, discrepancy, reaches)
        values = np.empty((len(latents), len(self._corners)))
        if values.size:
            fill_outputs(self._net, np.ascontiguousarray(latents), values)
            for row in np.flatnonzero(reaches).tolist():
                values[row] += (self._shapes_of(reaches.item(row)) * discrepancy[row]).sum(axis=1)
        return values.astype(np.float32)

    def _shapes_of(self, reach: float) -> Floats:
        """(corners, centres): what the discrepancy at each centre adds."""
        if reach not in self._shapes:
            corners: Ints = self._corners
            shapes = self._tracker.process.discrepancy.at_points(reach, corners)[0]
            self._shapes[reach] = np.ascontiguousarray(shapes.T)
        return self._shapes[reach]


@compiled
def _measure(
    given: Held, common: Floats, errors: Floats, mismatches: Floats, margins: Floats, found: Floats
) -> None:
    table, units, places, weights = given.parts
    for frame in range(len(found)):
        field = common[frame]
        for rule in range(len(table)):
            kind, variable, start, stop = table[rule]
            scale, offset, error = units[rule, 0], units[rule, 1], errors[frame, variable]
            value, margin, best = 0.0, 0.0, start
            if kind == _SUM:
                for entry in range(start, stop):
                    value += weights[entry] * field[places[entry]]
                    margin += abs(weights[entry]) * margins[entry]
            elif kind in (_MAX, _MIN):
                sign, share, highest = 1.0 if kind == _MAX else -1.0, error / scale, -np.inf
                for entry in range(start, stop):
                    own = sign * (field[places[entry]] + share * margins[entry])
                    if own > highest:
                        highest, best = own, entry
                value, margin = field[places[best]], margins[best]
            value = value * scale + offset
            if kind >= _ERROR:
                value = error if kind == _ERROR else mismatches[frame, variable]
            found[frame, LEVEL, rule] = value + margin * error
            found[frame, _VALUE, rule], found[frame, _ENTRY, rule] = value, best
