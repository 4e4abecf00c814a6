"""Shrinking the covariance of measured data towards local correlations.

A few hundred snapshots make far-apart points look related by chance, and placement then relies on
those accidents. So a share of the covariance C is replaced by C times a Gaussian taper K, entry by
entry. With K written as a sum of outer products of smooth windows, that is the covariance of the
modes multiplied by each window, and its leading modes follow without ever forming C.
"""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from gappy.arrays import Floats, Ints
from gappy.geometry import evenly
from gappy.snapshots.large import LARGE

from .basis import Basis

_SHARE = 0.4
_REACH = 0.35  # of the taper, as a share of the domain's diagonal
_WINDOWS = 12
_LANDMARKS = 300
_BLOCK_POINTS = 4000


def localised(basis: Basis, positions: Floats, size: int) -> tuple[Basis, Floats]:
    """At most `size` modes, which may be more than there are snapshots, and their variances.

    Of a large field, a sample of the points tells how the windowed modes are best mixed.
    """
    deviations = np.sqrt(np.mean(basis.coefficients**2, axis=0))[:, None]
    weights = np.vstack(
        [np.full(len(positions), np.sqrt(1 - _SHARE)), np.sqrt(_SHARE) * _windows(positions)]
    )

    def windowed(points: Ints, dtype: type) -> Iterator[Floats]:
        for block in np.split(points, range(_BLOCK_POINTS, len(points), _BLOCK_POINTS)):
            modes = (deviations * basis.modes.take(block, axis=1)).astype(dtype)
            yield (weights[:, None, block].astype(dtype, "C") * modes).reshape(-1, len(block))

    sample = evenly(len(positions), LARGE)
    variances, vectors = np.linalg.eigh(sum(rows @ rows.T for rows in windowed(sample, float)))
    leading = np.flatnonzero(variances > 1e-10 * variances[-1])[::-1][:size]
    mix = (vectors[:, leading] / np.sqrt(variances[leading])).T.astype(np.float32)
    modes = np.hstack([mix @ rows for rows in windowed(np.arange(len(positions)), np.float32)])
    # They were orthonormal on the sample, and are made so on all points.
    root = np.linalg.cholesky(modes @ modes.T)
    modes = np.linalg.inv(root) @ modes
    coefficients = basis.coefficients @ (basis.modes @ modes.T)
    return Basis(basis.mean, modes, coefficients, basis.energy), (root**2).T @ variances[leading]


def _windows(positions: Floats) -> Floats:
    """(windows, points): the taper's leading eigenfunctions, scaled to keep each variance."""
    reach = _REACH * np.linalg.norm(np.ptp(positions, axis=0))
    landmarks = np.random.default_rng(0).permutation(positions)[:_LANDMARKS]

    def taper(points: Floats) -> Floats:
        return np.asarray(np.exp(-cdist(points, landmarks, "sqeuclidean") / (2 * reach**2)))

    values, vectors = np.linalg.eigh(taper(landmarks))
    leading = np.flatnonzero(values > 1e-10 * values[-1])[-_WINDOWS:]
    blocks = np.split(positions, range(_BLOCK_POINTS, len(positions), _BLOCK_POINTS))
    windows = np.vstack([taper(block) @ vectors[:, leading] for block in blocks])
    windows /= np.sqrt(values[leading])
    return np.asarray(windows.T / np.linalg.norm(windows, axis=1))
