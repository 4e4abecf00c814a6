"""A flat picture of any geometry: a line for 1-D, and a raster for a plane or a slice of 3-D."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from .arrays import Floats, Ints
from .geometry import Geometry

_MESH_PIXELS = 220  # along the longer side
_GRID_PIXELS = 400


@dataclass(frozen=True, eq=False)
class View:
    ticks: tuple[Floats, ...]  # the pixels' centres along x and, unless it is a line, y; ascending
    depth: float | None  # of a slice, along the third axis
    matrix: sparse.csr_array  # (pixels, points); a pixel outside the domain has an empty row

    def render(self, values: Floats) -> Floats:
        """(points,) to (y, x), or (x,) for a line, with NaN outside the domain."""
        pixels = np.where(np.diff(self.matrix.indptr) > 0, self.matrix @ values, np.nan)
        return pixels.reshape([len(ticks) for ticks in self.ticks[::-1]])


def view_of(geometry: Geometry, depth: float | None = None) -> View:
    """A slice lies at `depth`, or half-way along the third axis."""
    positions = geometry.all_positions
    low, high = positions.min(axis=0), positions.max(axis=0)
    ticks = []
    for index, axis in enumerate(geometry.axes[:2]):
        count = max(round(_MESH_PIXELS * (high - low)[index] / (high - low)[:2].max()), 16)
        if geometry.is_grid:
            finest = np.diff(np.sort(geometry.coordinates[axis].values)).min()
            count = min(round((high - low)[index] / finest) + 1, _GRID_PIXELS)
        ticks.append(np.linspace(low[index], high[index], count))
    pixels = np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, len(ticks))
    if len(geometry.axes) < 3:
        depth = None
    else:
        depth = float(np.clip((low + high)[2] / 2 if depth is None else depth, low[2], high[2]))
        pixels = np.column_stack([pixels, np.full(len(pixels), depth)])

    corners, weights = (_on_grid if geometry.is_grid else _on_mesh)(geometry, pixels)
    valid = geometry.valid.ravel()
    shown = valid[corners].all(axis=1) & (weights.min(axis=1) > -1e-6)
    rows = np.repeat(np.flatnonzero(shown), corners.shape[1])
    entries = weights[shown].ravel(), (rows, (np.cumsum(valid) - 1)[corners[shown].ravel()])
    return View(tuple(ticks), depth, sparse.csr_array(entries, (len(pixels), geometry.points)))


def _on_grid(geometry: Geometry, pixels: Floats) -> tuple[Ints, Floats]:
    nearest = KDTree(geometry.all_positions).query(pixels)[1]
    return nearest[:, None], np.ones((len(pixels), 1))


def _on_mesh(geometry: Geometry, pixels: Floats) -> tuple[Ints, Floats]:
    """Each pixel's cell, among those with the nearest centres, and its barycentric weights."""
    cells = geometry.simplices
    corners = geometry.all_positions[cells]
    to_shares = np.linalg.pinv((corners[:, 1:] - corners[:, :1]).mT)
    tries = list(range(1, min(16, len(cells)) + 1))
    near = KDTree(corners.mean(axis=1)).query(pixels, tries)[1]
    shares = np.einsum("ptij,ptj->pti", to_shares[near], pixels[:, None] - corners[near, 0])
    weights = np.concatenate([1 - shares.sum(axis=2, keepdims=True), shares], axis=2)
    best = np.arange(len(pixels)), weights.min(axis=2).argmax(axis=1)
    return cells[near[best]], weights[best]
