"""Points in compact tiles, and tiles within larger tiles, with bounds on what varies over them.

Over a tile, a row of values is a plane and a remainder:

    row = middle + sum of slope * ramp + remainder,    |ramp| <= 1,  |remainder| <= slack

with a *ramp* for each axis. All rows share the ramps, so a weighted sum of rows is at most

    sum(weight * middle) + sum of |sum(weight * slope)| + sum(|weight| * slack).

Slopes that cancel in the sum cancel in the bound, which is therefore loose only by the square of
the tile's size. Sums over points avoid BLAS, whose bits may depend on the number of its threads.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..arrays import Array, Floats, Ints
from ..kernels.lanes import WIDTH

LEAF = 4 * WIDTH  # points of a smallest tile; every other holds WIDTH tiles

_MOST_ROOTS = 8  # groups of the largest tiles
_FLAT = 1e-4  # of a tile's extent; along a thinner direction it has no ramp


class Table(NamedTuple):
    """Some rows, in float32 and in lanes."""

    bounds: Floats  # (groups, 2 + axes, rows, WIDTH): each tile's slack, middle and slopes
    values: Floats  # (leaves, LEAF / WIDTH, rows, WIDTH)


class Tiling:
    """A *group* is WIDTH tiles that are bounded at once, and a *leaf* is a smallest tile.

    The groups and then the leaves are numbered through, from the largest tiles down.
    """

    def __init__(self, positions: Floats) -> None:
        """`positions` is (points, axes)."""
        columns = np.ascontiguousarray(positions.T)
        self.order = _padded(_compactly(columns, np.arange(len(positions))), LEAF)
        columns, sizes = columns.take(self.order, axis=1), [LEAF]
        self.middles = columns.reshape(len(columns), -1, LEAF).mean(axis=2).T  # (leaves, axes)
        while len(self.order) > _MOST_ROOTS * WIDTH * sizes[0]:
            sizes.insert(0, WIDTH * sizes[0])
        self._ramps = [_ramps(columns, size) for size in sizes]
        tiles = [own.shape[1] for own in self._ramps]
        self.roots = -(-tiles[0] // WIDTH)
        firsts = np.cumsum([self.roots, *tiles])
        levels = [np.pad(np.arange(a, b), (0, (a - b) % WIDTH)) for a, b in pairwise(firsts)]
        # (groups, WIDTH): the number of the group or leaf that each tile is; 0 where there is none.
        self.below = np.concatenate(levels).reshape(-1, WIDTH)

    def greatest(self, amounts: Floats) -> Floats:
        """From an amount for each leaf, the greatest within each group and leaf."""
        levels = [amounts]
        for _ in self._ramps:
            levels.insert(0, _padded(levels[0], WIDTH).reshape(-1, WIDTH).max(axis=1))
        return np.concatenate(levels, dtype=float)

    def table(self, rows: Sequence[Floats], columns: Ints | slice = slice(None)) -> Table:
        """Each row's `columns` are its values at the points, in `order`."""
        groups, parts, leaves = len(self.below), 2 + len(self._ramps[0]), len(self.middles)
        bounds = np.empty((groups, parts, len(rows), WIDTH), np.float32)
        values = np.empty((leaves, LEAF // WIDTH, len(rows), WIDTH), np.float32)
        for number, whole in enumerate(rows):
            row = whole[columns].astype(np.float32, copy=False)
            planes = np.hstack([_padded(_planes(row, own), WIDTH) for own in self._ramps])
            bounds[:, :, number] = planes.reshape(parts, groups, WIDTH).swapaxes(0, 1)
            values[:, :, number] = row.reshape(leaves, -1, WIDTH)
        return Table(bounds, values)


def _padded(values: Array, multiple: int) -> Array:
    """With the last one repeated, along the last axis."""
    if not (lacking := -values.shape[-1] % multiple):
        return values
    return np.concatenate([values, values[..., -1:].repeat(lacking, axis=-1)], axis=-1)


def _compactly(columns: Floats, points: Ints) -> Ints:
    """The points as a k-d tree orders them, which is cut only at powers of two."""
    if len(points) <= LEAF:
        return points
    half = 1 << (len(points) - 1).bit_length() - 1
    order = np.argpartition(columns[np.ptp(columns, axis=1).argmax()], half)
    sides = order[:half], order[half:]
    return np.concatenate([_compactly(columns.take(own, axis=1), points[own]) for own in sides])


def _ramps(columns: Floats, size: int) -> Floats:
    """(axes, tiles, size): orthogonal in each tile, to each other and to a constant."""
    ramps = _padded(columns, size).reshape(len(columns), -1, size)
    ramps = ramps - ramps.mean(axis=2, keepdims=True)
    extent = np.abs(ramps).max(axis=(0, 2))[:, None]
    for axis, ramp in enumerate(ramps):
        for other in ramps[:axis]:
            ramp -= _share(ramp, other)[:, None] * other
        reach = np.abs(ramp).max(axis=1, keepdims=True)
        ramp /= np.where(reach > _FLAT * extent, reach, np.inf)
    return np.asarray(ramps, np.float32)


def _share(values: Floats, ramp: Floats) -> Floats:
    """(tiles,): by least squares. A ramp is 0 throughout, or else somewhere 1."""
    along, square = (np.einsum("tp,tp->t", own, ramp) for own in (values, ramp))
    return np.asarray(along / square.clip(1))


def _planes(row: Floats, ramps: Floats) -> Floats:
    """(2 + axes, tiles): the slack, the middle and the slopes."""
    values = _padded(row, ramps.shape[2]).reshape(ramps.shape[1:])
    left = values - values[:, :1]  # so that a constant is met exactly
    slopes = [_share(left, ramp) for ramp in ramps]
    for slope, ramp in zip(slopes, ramps, strict=True):
        left -= slope[:, None] * ramp
    low, high = left.min(axis=1), left.max(axis=1)
    return np.stack([(high - low) / 2, values[:, 0] + (high + low) / 2, *slopes])
