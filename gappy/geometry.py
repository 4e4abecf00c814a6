"""Where a field's values lie: on a grid of one to three axes, or on a mesh.

Everything numerical works on the *points*: the unmasked values, flattened in C order.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from .arrays import Array, Bools, Floats, Ints
from .elements import FACET_SAG, Elements, Family
from .errors import InputError

# A store's variables and a sensor table's columns, which stand beside the coordinates.
RESERVED_NAMES = {
    "time",
    "seq",
    "field",
    "readings",
    "latent",
    "residual",
    "error",
    "status",
    "std",
}
RESERVED_NAMES |= {"health", "sensor", "component", "id", "scale", "offset", "min", "max", "hold"}

_SNAP = 1e-4  # of a cell: a position this near a point is on it, whatever rounding it went through


@dataclass(frozen=True, eq=False)
class Coordinate:
    dims: tuple[str, ...]
    values: Array
    attrs: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Geometry:
    dims: tuple[str, ...]
    valid: Bools  # in the shape of one field; False on the mask
    coordinates: dict[str, Coordinate]
    axes: tuple[str, ...]  # the coordinates that give a position, x first
    cells: Ints | None = None  # (cells, len(axes) + 1): simplices, by flat index, if known
    # The solver's own mesh, for export: a .vtu file whose array `node` has each value's flat index,
    # on the points or on the cells, wherever the values were.
    mesh: bytes | None = field(default=None, repr=False)
    elements: Elements | None = field(default=None, repr=False)  # that mesh's cells, for sampling

    @property
    def shape(self) -> tuple[int, ...]:
        return self.valid.shape

    @cached_property
    def points(self) -> int:
        return int(self.valid.sum())

    @property
    def is_grid(self) -> bool:
        along = sorted(self.coordinates[axis].dims for axis in self.axes)
        return along == sorted((dim,) for dim in self.dims)

    @cached_property
    def all_positions(self) -> Floats:
        """(values, axes), masked ones included."""
        columns = []
        for axis in self.axes:
            along, values = self.coordinates[axis].dims, self.coordinates[axis].values
            spread = values[tuple(slice(None) if dim in along else None for dim in self.dims)]
            columns.append(np.broadcast_to(spread, self.shape).ravel())
        return np.column_stack(columns).astype(float)

    @cached_property
    def positions(self) -> Floats:
        """(points, axes)"""
        return self.all_positions[self.valid.ravel()]

    @cached_property
    def simplices(self) -> Ints:
        """A mesh's own cells, or else those of a Delaunay triangulation."""
        from scipy.spatial import Delaunay

        if self.cells is not None:
            return self.cells
        # Points on a slanted line or plane are triangulated within it.
        centred = self.all_positions - self.all_positions.mean(axis=0)
        _, sizes, directions = np.linalg.svd(centred / np.ptp(centred, axis=0), full_matrices=False)
        rank = int((sizes > 1e-5 * sizes[0]).sum())
        if rank < len(self.axes):
            centred = centred / np.ptp(centred, axis=0) @ directions[:rank].T
        if rank == 1:
            order = np.argsort(centred[:, 0])
            return np.column_stack([order[:-1], order[1:]])
        return np.asarray(Delaunay(centred).simplices)

    def expand(self, values: Floats) -> Floats:
        """(..., points) to (..., *shape), with NaN on the mask."""
        if self.points == self.valid.size:
            return values.reshape(values.shape[:-1] + self.valid.shape)
        fields = np.full(values.shape[:-1] + self.shape, np.nan, values.dtype)
        fields[..., self.valid] = values
        return fields

    def sampling(self, positions: Floats, names: Sequence[str]) -> sparse.csr_array:
        """(positions, points): interpolation. `names` are for the message of a refusal.

        Beside the mask, the unmasked corners of the cell share the weight.
        """
        valid = self.valid.ravel()
        point_of = np.cumsum(valid) - 1
        matrix = sparse.lil_array((len(positions), self.points))
        for row, (position, name) in enumerate(zip(positions, names, strict=True)):
            where = ", ".join(
                f"{axis}={at:g}" for axis, at in zip(self.axes, position, strict=True)
            )
            if self.elements or not self.is_grid:
                found = self._on_point(position)
                found = found or self._elements.weights(position, self.all_positions, valid)
            else:
                found = self._grid_cell(position)
            if found is None:
                raise InputError(
                    f"{name} at {where} is outside the domain, which lies within {self.extent()}"
                )
            corners, weights = found
            if not valid[corners[np.argmax(weights)]]:
                raise InputError(f"{name} at {where} is on the mask, where the field has no value")
            kept = valid[corners] & (np.abs(weights) > _SNAP)
            matrix[row, point_of[corners[kept]]] = weights[kept] / weights[kept].sum()
        return matrix.tocsr()

    def mean_within(self, position: Floats, radius: float) -> sparse.csr_array | None:
        """(1, points): the mean over a disc or a ball; None if that holds fewer than two."""
        inside = np.flatnonzero(
            np.linalg.norm(self.positions - position, axis=1) <= radius * 1.000001
        )
        weights = self._volumes[inside]
        if np.count_nonzero(weights) < 2:
            return None
        return sparse.csr_array(
            (weights / weights.sum(), inside, [0, len(inside)]), (1, self.points)
        )

    def extent(self) -> str:
        ranges = zip(self.axes, self.all_positions.min(0), self.all_positions.max(0), strict=True)
        return ", ".join(f"{axis} from {low:g} to {high:g}" for axis, low, high in ranges)

    def _on_point(self, position: Floats) -> tuple[Ints, Floats] | None:
        """Placed sensors sit exactly on points, and need no cells, which are slow to find."""
        places = np.flatnonzero(self.all_positions[:, 0] == position[0])
        places = places[(self.all_positions[places] == position).all(axis=1)]
        return (places, np.ones(1)) if len(places) == 1 else None

    def _grid_cell(self, position: Floats) -> tuple[Ints, Floats] | None:
        sides = {}
        for axis, at in zip(self.axes, position, strict=True):
            ticks = self.coordinates[axis].values.astype(float)
            order = np.argsort(ticks)
            right = int(np.clip(np.searchsorted(ticks[order], at), 1, len(ticks) - 1))
            below, above = order[right - 1], order[right]
            share = (at - ticks[below]) / (ticks[above] - ticks[below])
            if not -10 * _SNAP <= share <= 1 + 10 * _SNAP:
                return None
            sides[self.coordinates[axis].dims[0]] = [(below, 1 - share), (above, share)]
        corners = np.array(list(itertools.product(*(sides[dim] for dim in self.dims))))
        indices = np.ravel_multi_index(tuple(corners[..., 0].astype(int).T), self.shape)
        return np.asarray(indices), corners[..., 1].clip(0, 1).prod(axis=1)

    @cached_property
    def _volumes(self) -> Floats:
        """(points,): in proportion to the room that each stands for."""
        volumes = np.ones(self.shape)
        if self.is_grid:
            for own in (self.coordinates[axis] for axis in self.axes):
                order = np.argsort(own.values)
                widths = np.gradient(own.values[order].astype(float))[np.argsort(order)]
                np.moveaxis(volumes, self.dims.index(own.dims[0]), -1)[...] *= widths
            return volumes[self.valid]
        corners = self.all_positions[self.simplices]
        edges = corners[:, 1:] - corners[:, :1]
        sizes = np.repeat(np.sqrt(np.linalg.det(edges @ edges.mT).clip(0)), corners.shape[1])
        shared = np.bincount(self.simplices.ravel(), sizes, self.valid.size)
        return shared[self.valid.ravel()].astype(float)

    @cached_property
    def _elements(self) -> Elements:
        if self.elements:
            return self.elements
        is_surface = self.cells is not None and self.cells.shape[1] <= len(self.axes)
        slack = FACET_SAG if is_surface else 20 * _SNAP
        return Elements(self.all_positions, (Family.of_simplices(self.simplices),), slack)


def evenly(points: int, most: int) -> Ints:
    """A fixed choice, ascending: one at random from each of `most` stretches, or else all.

    Neighbours in number tend to lie together, so a mean over these is better than a random one.
    """
    edges = np.linspace(0, points, min(points, most) + 1).round().astype(int)
    return np.random.default_rng(0).integers(edges[:-1], edges[1:])


def some_points(points: int, most: int) -> sparse.csr_array:
    """A sampling matrix for a fixed random choice of points."""
    chosen = np.sort(np.random.default_rng(0).permutation(points)[:most])
    return sparse.eye_array(points, format="csr")[chosen]
