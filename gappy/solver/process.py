"""All that stays the same from frame to frame: a model, as one table of sensors sees it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints
from ..decoders import Net, outputs
from ..dynamics import Law
from ..kernels.direct import Direct
from .discrepancy import REACHES, Discrepancy
from .offsets import Offsets
from .state import CORRELATION, LATENT, TRACK, WATCH, Atlas, Memory, Rig, Settings, Terms

CHART = 192  # anchors at which errors of the latent and the discrepancy are turned into the field's

_LOOKED_AT = 32  # anchors, whose slopes show what a change of the field looks like

FIRST_RATE_DOUBT = 0.02  # `time_scale` is believed until the readings contradict it

# In its worst frames a decoder misses by so many times its RMS error. Taken for a discrepancy, such
# a miss would draw the latent aside.
_WORST_MISS = 30.0
_NEGLIGIBLE = (5e-4, 2e-3)  # of the training values' span: always, and at most


@dataclass(frozen=True, eq=False)
class Process:
    net: Net
    law: Law
    atlas: Atlas
    rig: Rig
    discrepancy: Discrepancy
    corrects: bool  # if not, a misfit can only be taken for noise
    anchor_readings: Floats  # (rows, anchors)
    variance: Floats  # (rows,): noise and the decoder's own error; infinite for an input
    offsets: Floats  # (rows,): the standard deviation of each sensor's constant offset
    floor: Floats  # (variables,): the decoder's mean-square error
    gram: Floats  # (chart anchors, variables, size, size): as the atlas's
    # Some points of each variable, and its derivatives there: (chart anchors, size, points).
    probe: Callable[[], list[tuple[Ints, Floats]]]
    # Some points of each variable, and its values there for latents: (latents, points).
    sample: Callable[[Floats], list[tuple[Ints, Floats]]]
    call: Direct = field(default_factory=Direct, repr=False)
    # Copies with another noise or law share what is costly to find.
    _kept: dict[tuple[float, bool], Terms] = field(default_factory=dict, repr=False)
    _split: list[Offsets] = field(default_factory=list, repr=False)

    @property
    def rate(self) -> int:
        """Its place in a belief."""
        return len(self.atlas.spread) + len(self.rig.inputs)

    @property
    def step(self) -> float:
        """The stream's seconds for one snapshot step."""
        return self.atlas.step / self.rig.time_scale

    @property
    def columns(self) -> int:
        """Of a row of results."""
        return LATENT + len(self.atlas.spread) + len(self.discrepancy.centres) + 2 * len(self.floor)

    @cached_property
    def negligible(self) -> float:
        """The size below which a discrepancy cannot be told from the decoder's own error."""
        bounds = np.multiply(_NEGLIGIBLE, self.rig.span)
        return float(np.clip(_WORST_MISS * np.sqrt(self.floor.mean()), *bounds))

    @property
    def split(self) -> Offsets:
        """The offsets, as the filter keeps them."""
        if not self._split:
            self._split.append(Offsets.of(self.offsets, self._looks))
        return self._split[0]

    @cached_property
    def trial_rig(self) -> Rig:
        return self.rig._replace(screening=False)

    def blank(self) -> Memory:
        """That of an exact model which has seen no frame."""
        return Memory(*(array.copy() for array in self._blank))

    def terms(self, settings: Settings, reporting: bool) -> Terms:
        """Unless `reporting`, errors and mismatches come out wrong, but no point is visited."""
        size, reach, memory, slack, scatter, bend = map(float, settings)
        key = (reach, reporting) if size else (0.0, True)
        if key not in self._kept:
            self._kept[key] = self._of_unit_size(*key)
        unit, is_noise = self._kept[key], self.corrects and scatter > self.negligible
        return unit._replace(
            size=size,
            memory=memory,
            slack=slack + bend * size**2 * 2 / memory / self.rig.variation,
            variance=self.variance + scatter**2 + size**2 * unit.variance,
            floor=self.floor + (0.0 if is_noise else scatter**2),
        )

    @cached_property
    def _blank(self) -> Memory:
        (low, high), (_, amounts, rest, _) = self.rig.ranges.T, self.split
        mean = np.r_[self.atlas.anchors[:, 0], (low + high) / 2, 1.0, 0 * amounts]
        doubts = np.r_[self.atlas.spread**0.5, (high - low) / 2, FIRST_RATE_DOUBT, amounts]
        watch = np.zeros(len(rest), WATCH)
        watch["last"] = np.nan
        records = np.zeros(1, TRACK), np.zeros((3, len(rest))), watch
        return Memory(mean, np.diag(doubts**2), *records, np.stack([0 * rest, rest**2]))

    def _looks(self) -> Floats:
        """(some, rows): changes of the readings with the latent, and with a discrepancy."""
        atlas, reach = self.atlas, REACHES[1]
        slopes = [outputs(self.net, z.copy(), 1 + len(z))[1:] for z in atlas.anchors.T[:_LOOKED_AT]]
        moves = np.vstack(np.multiply(slopes, atlas.spread[:, None] ** 0.5))
        correlation = self.discrepancy.among(reach)[CORRELATION]
        bumps = np.einsum("ij,jr->ir", correlation, self.discrepancy.at_sensors(reach)[0])
        return np.vstack([moves, bumps * self.rig.variation**0.5])

    def _of_unit_size(self, reach: float, reporting: bool) -> Terms:
        """With only the discrepancy's own part of each reading's variance."""
        rows, chart = len(self.variance), self.atlas.anchors[:, :CHART].copy()
        weights = self.split.patterns
        among: Floats = np.empty((2, 0, 0))
        variance: Floats = np.zeros(rows)
        gram, unseen = self.gram, 0 * self.floor
        if reach:
            shapes, variance = self.discrepancy.at_sensors(reach)
            weights = np.ascontiguousarray(np.hstack([weights, shapes.T]))
            among = self.discrepancy.among(reach)
        overlap: Floats = np.zeros((len(unseen), *among.shape[1:]))
        if reach and reporting:
            sample = self.discrepancy.sample()
            overlap, unseen = sample.shapes(reach).overlap, sample.unseen(reach)
            gram = np.stack([self._gram(reach, *own) for own in self.probe()], axis=1)
        parts = variance, weights, self.split.gauge, among, overlap, unseen, self.floor, chart
        return Terms(1.0, reach, 1.0, 0.0, *parts, np.ascontiguousarray(gram))

    def _gram(self, reach: float, points: Ints, slopes: Floats) -> Floats:
        shapes = self.discrepancy.at_points(reach, points)[0]
        both = np.concatenate([slopes, np.tile(shapes, (len(slopes), 1, 1))], axis=1)
        return np.asarray(np.einsum("aip,ajp->aij", both, both) / len(points))
