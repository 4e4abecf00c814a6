"""Proper orthogonal decomposition of snapshots that need not fit in memory.

Those in a `Copy` take Sirovich's method of snapshots, which is exact and holds only the modes.
Others take a randomised range finder with one power iteration (Halko, Martinsson and Tropp, 2011).
It reads the snapshots four times, and holds a few arrays of (points, modes + 32).
"""

from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from gappy.arrays import Floats, Ints
from gappy.errors import InputError
from gappy.snapshots import Snapshots
from gappy.snapshots.large import Copy, copy_of
from gappy.terminal.console import progress

MOST_COPIED = 2000  # snapshots; with more, their products cost more than the range finder

_OVERSAMPLING = 32
_ROUNDING = 1e-7  # a mode this small beside the first is float32 noise


@dataclass(frozen=True, eq=False)
class Basis:
    mean: Floats  # (points,)
    modes: Floats  # (modes, points), orthonormal
    coefficients: Floats  # (snapshots, modes), the runs one after another
    energy: float  # the sum of all centred snapshots' squares

    def leading(self, count: int) -> "Basis":
        return Basis(self.mean, self.modes[:count], self.coefficients[:, :count], self.energy)

    def within(self, tolerance: float) -> "Basis":
        """The fewest modes that leave at most this share of the centred snapshots' norm out."""
        left_out = np.cumsum((self.coefficients**2).sum(axis=0)[::-1])[::-1]
        return self.leading(max(int((left_out > tolerance**2 * self.energy).sum()), 1))


def decompose(
    snapshots: Snapshots, modes: int, center: bool = True, seed: int = 0, quiet: bool = False
) -> Basis:
    if (found := copy_of(snapshots)) and found[0].count <= MOST_COPIED:
        return _from_products(snapshots, *found, modes, center)
    random = np.random.default_rng(seed)
    points = snapshots.geometry.points
    width = min(modes + _OVERSAMPLING, snapshots.count, points)
    with nullcontext(int) if quiet else progress("Finding modes", 4) as advance:
        total = np.zeros(points)
        for block in snapshots.blocks() if center else ():
            total += block.sum(axis=0)
        # Models keep the mean in float32, so the coefficients must be those about that value.
        mean = (total / snapshots.count).astype(np.float32)
        advance(1)
        frame: Floats | None = None
        for _ in range(2):
            sketch = np.zeros((width, points))
            for block in snapshots.blocks():
                block = block - mean
                mix = random.normal(size=(width, len(block))) if frame is None else frame @ block.T
                sketch += mix @ block
            frame = linalg.qr(sketch.T, mode="economic", overwrite_a=True)[0].T
            advance(1)
        assert frame is not None
        energy, projected = 0.0, []
        for block in snapshots.blocks():
            block = block - mean
            energy += float(np.vdot(block, block))
            projected.append(block @ frame.T)
    left, values, right = linalg.svd(np.concatenate(projected), full_matrices=False)
    kept = _worth_keeping(snapshots, values, modes, center)
    vectors = (right[:kept] @ frame).astype(np.float32)
    return Basis(mean, vectors, left[:, :kept] * values[:kept], energy)


def _from_products(snapshots: Snapshots, copy: Copy, rows: Ints, modes: int, center: bool) -> Basis:
    """Products square the modes' sizes, so float64 just reaches down to float32's rounding."""
    products = copy.products(rows, center)
    squares, left = np.linalg.eigh(products)
    values = np.sqrt(squares[::-1].clip(0))
    kept = _worth_keeping(snapshots, values, modes, center)
    left, values = left[:, ::-1][:, :kept], values[:kept]
    mix = (left / values).T
    mix -= center * mix.mean(axis=1, keepdims=True)  # so that a rounded mean leaves no trace
    mean, vectors = np.zeros(copy.points, np.float32), np.empty((kept, copy.points), np.float32)
    for points, strip in copy.strips(rows):
        strip = strip.astype(float)
        if center:
            mean[points] = strip.mean(axis=0)
            strip -= mean[points]
        vectors[:, points] = mix @ strip
    return Basis(mean, vectors, left * values, float(products.trace()))


def _worth_keeping(snapshots: Snapshots, values: Floats, modes: int, center: bool) -> int:
    """How many modes, from their singular values."""
    if snapshots.count < 2 or not values[0] > _ROUNDING * snapshots.largest:
        raise InputError(f"{snapshots.variable} never changes, so there is nothing to learn")
    return min(modes, int((values > _ROUNDING * values[0]).sum()), snapshots.count - center)
