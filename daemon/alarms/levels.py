"""What each alarm watches, in solved or forecast frames, with the work shared between alarms.

A frame gives the same bits in any batch. A *spread* is each point's standard deviation over its
variable's `error`. It changes slowly and costs much, so one serves many frames.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from gappy.arrays import Bools, Floats
from gappy.decoders import fill_outputs
from gappy.formats.alarms import EXTREMES
from gappy.tracker import Tracker

from .rules import Rule

_FIELD_VALUES = 1 << 20  # decoded at a time


class Estimated(Protocol):
    """`Rows` or `Estimates`."""

    @property
    def latent(self) -> Floats: ...
    @property
    def discrepancy(self) -> Floats: ...
    @property
    def reach(self) -> Floats: ...
    @property
    def errors(self) -> Floats: ...
    @property
    def mismatches(self) -> Floats: ...


class Basis(NamedTuple):
    """The frame that a spread is taken from, in a form that a checkpoint keeps."""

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


Spreads = dict[int, Floats]  # by the number of a rule with a shift: at its points, or at its sensor


class Levels:
    def __init__(self, rules: Sequence[Rule], tracker: Tracker) -> None:
        self.rules, self._tracker, model = rules, tracker, tracker.model
        self._columns = [model.variables.index(rule.variable) for rule in rules]
        self._extremes = [n for n, rule in enumerate(rules) if rule.alarm.watch in EXTREMES]
        self._virtual = [n for n, rule in enumerate(rules) if rule.sensor]
        self._figures = sorted({*range(len(rules))} - {*self._extremes, *self._virtual})
        self._shapes: dict[float, Floats] = {}
        if self._virtual:
            own = [rules[number] for number in self._virtual]
            rows = [r.sensor.sampling(r.variable, model.geometry.points) for r in own if r.sensor]
            self._sampling = sparse.csr_array(sparse.vstack(rows))
            self._net = model.decoder.at(self._sampling)
            self._scales, self._offsets = np.array(
                [(r.variable.scale, r.variable.offset) for r in own]
            ).T

    def spreads(self, basis: Basis) -> Spreads:
        model, latent, used = self._tracker.model, np.array(basis.latent), np.array(basis.used)
        std = self._tracker.std(latent, used, basis.errors, basis.discrepancy, basis.reach)
        spread = std[model.geometry.valid] / np.array(basis.errors, np.float32)[model.layer_of]
        found = {
            n: spread[self.rules[n].variable.points][self.rules[n].points] for n in self._extremes
        }
        if self._virtual:
            found.update(zip(self._virtual, abs(self._sampling) @ spread, strict=True))
        return {number: own for number, own in found.items() if self.rules[number].shift}

    def measure(self, frames: Estimated, spreads: Spreads) -> Floats:
        """(frames, rules). A rule that has no spread gives its plain value."""
        levels = np.empty((len(frames.latent), len(self.rules)))
        for number in self._figures:
            figures = (
                frames.errors if self.rules[number].alarm.watch == "error" else frames.mismatches
            )
            levels[:, number] = figures[:, self._columns[number]]
        if self._virtual:
            levels[:, self._virtual] = self._at_sensors(frames)
            for number in spreads.keys() & self._virtual:
                levels[:, number] += self._margins(number, frames.errors, spreads[number])
        step = max(_FIELD_VALUES // self._tracker.model.geometry.points, 1)
        for first in range(0, len(levels) if self._extremes else 0, step):
            rows = slice(first, first + step)
            common = self._common(frames, rows)
            for number in self._extremes:
                values = self._among(number, common, frames.errors[rows], spreads)
                extreme = np.maximum if self.rules[number].alarm.watch == "max" else np.minimum
                extreme.reduce(values, axis=1, out=levels[rows, number])
        return levels

    def describe(self, number: int, frame: Estimated, spreads: Spreads) -> dict[str, Any]:
        """Of a single frame: the `value`, an extreme's place, and the `std` if that counts."""
        rule, spread = self.rules[number], spreads.get(number)
        if number in self._extremes:
            common, geometry = self._common(frame, slice(None)), rule.variable.geometry
            levels = self._among(number, common, frame.errors, spreads)[0]
            point = levels.argmax() if rule.alarm.watch == "max" else levels.argmin()
            place = geometry.positions[rule.points][point].tolist()
            found: dict[str, Any] = {
                "value": float(self._among(number, common, frame.errors, {})[0, point]),
                "at": dict(zip(geometry.axes, place, strict=True)),
            }
            spread = None if spread is None else spread[point]
        else:
            found = {"value": self.measure(frame, {}).item(number)}
        if spread is not None:
            found["std"] = float(spread * frame.errors[0, self._columns[number]])
        return found

    def _common(self, frames: Estimated, rows: slice) -> Floats:
        return self._tracker.values(
            frames.latent[rows], frames.discrepancy[rows], frames.reach[rows]
        )

    def _among(self, number: int, common: Floats, errors: Floats, spreads: Spreads) -> Floats:
        """(frames, the rule's points)"""
        rule = self.rules[number]
        values = rule.variable.values(common)
        if not isinstance(rule.points, slice):
            values = values.take(rule.points, axis=1)
        if number in spreads:
            return values + self._margins(number, errors[..., None], spreads[number])
        return values

    def _margins(self, number: int, errors: Floats, spread: Floats) -> Floats:
        return np.asarray(self.rules[number].shift * errors[:, self._columns[number]] * spread)

    def _at_sensors(self, frames: Estimated) -> Floats:
        values = np.empty((len(frames.latent), len(self._virtual)))
        fill_outputs(self._net, np.ascontiguousarray(frames.latent), values)
        for row, reach in enumerate(frames.reach.tolist()):
            if reach:
                values[row] += (self._shapes_of(reach) * frames.discrepancy[row]).sum(axis=1)
        return np.asarray(values * self._scales + self._offsets)

    def _shapes_of(self, reach: float) -> Floats:
        """(sensors, centres): what the discrepancy at each centre adds to each virtual sensor."""
        if reach not in self._shapes:
            points = np.unique(self._sampling.indices)
            shapes = self._tracker.process.discrepancy.at_points(reach, points)[0]
            self._shapes[reach] = np.ascontiguousarray(self._sampling[:, points] @ shapes.T)
        return self._shapes[reach]
