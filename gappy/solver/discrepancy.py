"""The discrepancy: a smooth random field for all that the simulation lacks.

Two thirds of it have the Matern 3/2 correlation over its *reach*. The rest reaches throughout, so
that what all sensors share is believed between them too. It is kept as its values at the *centres*:
the sensors, or a well-spread choice of them. Kriging gives each centre a *shape*, which is 1 there
and 0 at the others, and tells what share of the variance stays unseen between them. Each
variable has a discrepancy of its own, of the same size in common units.

A stored frame holds the values and the reach, so these definitions are part of the store's format.
Sums over points avoid BLAS, whose bits may depend on the number of its threads.
"""

from copy import copy
from itertools import groupby
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import Floats, Ints
from ..decoders.layers import ADDED, dense, tiled
from ..geometry import evenly

REACHES = (0.15, 0.5, 1.5)  # as shares of the domain's diagonal: local, regional, and throughout

_BROAD = 1 / 3
_MOST_CENTRES = 32
_APART = 1e-3  # of the diagonal; sensors nearer than this share a centre
_NUGGET = 1e-9
_BLOCK_POINTS = 65_536
_SAMPLE_POINTS = 65_536  # of a variable; means over these are right to three or four digits


class Shapes(NamedTuple):
    """Those of one reach."""

    overlap: Floats  # (variables, centres, centres): the shapes' mean products
    tiles: Floats  # the shapes at all points, as `dense` reads them
    unseen: Floats  # (points,)


class Discrepancy:
    def __init__(
        self, points: Floats, sensors: Floats, layers: Ints | None = None, mix: Floats | None = None
    ) -> None:
        """Positions (points, axes) and (rows, axes), with NaN in the rows of inputs.

        With several variables, `layers` has the number of each point's, and `mix` (rows, variables)
        what each sensor reads of them, as a unit vector.
        """
        self._layers = np.zeros(len(points), np.int16) if layers is None else layers
        self._mix = np.ones((len(sensors), 1)) if mix is None else mix
        self._shown: Ints = np.arange(len(points), dtype=np.int32)
        extent = np.ptp(points, axis=0)
        self._unit = np.linalg.norm(extent) or 1.0
        self._points, self._sensors = points, sensors
        self.centres = _spread_out(np.hstack([sensors / self._unit, self._mix]))
        self._among: dict[float, Floats] = {}
        self._volumes: dict[float, float] = {}
        self._shapes: dict[float, Shapes] = {}

    def at(self, points: Ints) -> Self:
        """The same, for fields that have only these of all the points."""
        other = copy(self)
        other._shown, other._shapes = points, {}
        return other

    def sample(self) -> Self:
        """At so many points as means need, which are all of them unless the field is large."""
        counts = np.bincount(self._layers)
        ends = zip(np.cumsum(counts), counts, strict=True)
        return self.at(np.concatenate([end - n + evenly(n, _SAMPLE_POINTS) for end, n in ends]))

    def at_points(self, reach: float, points: Ints | slice) -> tuple[Floats, Floats]:
        """The shapes (centres, points), and the unseen share at each point."""
        alike = self._mix[self.centres][:, self._layers[points]]
        return self._kriging(reach, alike * self._nearness(reach, self._points[points]))

    def at_sensors(self, reach: float) -> tuple[Floats, Floats]:
        """The same, with exact zeros and ones where they belong."""
        shapes, unseen = map(np.nan_to_num, self._kriging(reach, self._with_sensors(reach)))
        shapes[:, self.centres], unseen[self.centres] = np.eye(len(self.centres)), 0
        return shapes, unseen

    def among(self, reach: float) -> Floats:
        """(2, centres, centres): their correlation, and its inverse."""
        if reach not in self._among:
            correlation = self._with_sensors(reach)[:, self.centres]
            precision = np.linalg.inv(correlation + _NUGGET * np.eye(len(correlation)))
            self._among[reach] = np.ascontiguousarray(np.stack([correlation, precision]))
        return self._among[reach]

    def volume(self, reach: float) -> float:
        """The logarithm of that correlation's determinant."""
        if reach not in self._volumes:
            self._volumes[reach] = -float(np.linalg.slogdet(self.among(reach)[1])[1])
        return self._volumes[reach]

    def shapes(self, reach: float) -> Shapes:
        if reach not in self._shapes:
            counts = np.bincount(self._layers[self._shown]).clip(1)
            overlap = np.zeros((len(counts), len(self.centres), len(self.centres)))
            blocks, unseen = [], []
            for first in range(0, len(self._shown), _BLOCK_POINTS):
                points = self._shown[first : first + _BLOCK_POINTS]
                block, left = self.at_points(reach, points)
                for each, count in enumerate(counts):
                    own = block.compress(self._layers[points] == each, axis=1)
                    overlap[each] += np.einsum("ik,jk->ij", own, own) / count
                blocks.append(tiled(block, np.zeros(len(left))))
                unseen.append(left.astype(np.float32))
            self._shapes[reach] = Shapes(overlap, np.concatenate(blocks), np.concatenate(unseen))
        return self._shapes[reach]

    def unseen(self, reach: float) -> Floats:
        """(variables,): the mean of the unseen share."""
        layers = self._layers[self._shown]
        return np.asarray(np.bincount(layers, self.shapes(reach).unseen) / np.bincount(layers))

    def everywhere(self, reach: float) -> Floats:
        """(centres, points): the shapes."""
        tiles = self.shapes(reach).tiles[:, 1:]
        return tiles.transpose(1, 0, 2).reshape(len(self.centres), -1)[:, : len(self._shown)]

    def add_to(self, fields: Floats, values: Floats, reaches: Floats) -> None:
        """Correct `fields` (frames, points), C-contiguous float32. A reach of 0 leaves a frame."""
        if len(reaches) != len(fields):
            raise ValueError(f"expected a reach for each of {len(fields)} frames")
        first = 0
        for reach, run in groupby(reaches.tolist()):
            frames = slice(first, first := first + len(list(run)))
            if reach > 0:
                chosen = values[frames].astype(np.float32, order="C")
                if chosen.shape != (frames.stop - frames.start, len(self.centres)):
                    raise ValueError(f"expected {len(self.centres)} values for each frame")
                dense(chosen, self.shapes(reach).tiles, ADDED, fields[frames])

    def _kriging(self, reach: float, across: Floats) -> tuple[Floats, Floats]:
        shapes = np.einsum("ij,jk->ik", self.among(reach)[1], across)
        return shapes, (1 - (shapes * across).sum(axis=0)).clip(0)

    def _with_sensors(self, reach: float) -> Floats:
        alike = np.einsum("iv,jv->ij", self._mix[self.centres], self._mix)
        return np.asarray(alike * self._nearness(reach, self._sensors))

    def _nearness(self, reach: float, positions: Floats) -> Floats:
        apart = cdist(self._sensors[self.centres] / self._unit, positions / self._unit)
        return (1 - _BROAD) * _matern(apart / reach) + _BROAD * _matern(apart / REACHES[-1])


def _matern(distances: Floats) -> Floats:
    return np.asarray((1 + np.sqrt(3) * distances) * np.exp(-np.sqrt(3) * distances))


def _spread_out(sensors: Floats) -> Ints:
    """Rows by farthest-point sampling, in the table's order."""
    distances = np.where(np.isnan(sensors[:, 0]), 0, np.inf)
    chosen: list[int] = []
    while len(chosen) < _MOST_CENTRES and distances.max() > _APART:
        chosen.append(int(np.argmax(distances)))
        distances = np.fmin(distances, np.linalg.norm(sensors - sensors[chosen[-1]], axis=1))
    return np.sort(chosen)
