"""The variables of a field, such as u, v and p, and the one vector that holds them all.

Several variables are *stacked*: their geometry gains a first dimension, and each is shifted and
divided by the RMS of its fluctuation. Decoders, laws and the solver see only these *common units*,
in which no variable outweighs another. A lone variable keeps its own units throughout.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .arrays import Floats, Ints
from .errors import InputError, suggest
from .geometry import Coordinate, Geometry, evenly

LAYER = "variable"  # the first dimension of a stacked geometry

_NODE = "node"
_COMPONENTS = [
    [f"{joint}{letter}" for letter in letters]
    for joint in ("_", "", ".", ":", "-")
    for letters in ("xyz", "XYZ", "012345678", "123")
]


class Layer(NamedTuple):
    """One variable of a stack. Its values are `offset + scale * common`."""

    name: str
    attrs: dict[str, Any]
    low: float  # the extremes of its training values
    high: float
    offset: float = 0.0
    scale: float = 1.0


@dataclass(frozen=True, eq=False)
class Variable:
    """One variable, with its own mask and in its own units."""

    name: str
    attrs: dict[str, Any]
    low: float
    high: float
    offset: float
    scale: float
    geometry: Geometry
    points: slice  # its own among all
    alone: bool

    @property
    def units(self) -> str:
        return str(self.attrs.get("units", ""))

    @property
    def span(self) -> float:
        return self.high - self.low

    @property
    def largest(self) -> float:
        return max(abs(self.low), abs(self.high))

    def label(self, part: str = "field") -> str:
        """The name of its `field`, `std`, `error` or `mismatch` in a store or a dataset."""
        if self.alone:
            return part
        return self.name if part == "field" else f"{self.name}_{part}"

    def values(self, common: Floats) -> Floats:
        """From (..., all points) in common units to (..., its points) in its own."""
        return common if self.alone else common[..., self.points] * self.scale + self.offset

    def field(self, common: Floats) -> Floats:
        """The same in its shape, with NaN on its mask."""
        return self.geometry.expand(self.values(common))


class Layered:
    """What models and snapshots share.

    With `layers`, `variable` is the first one's name, `attrs` is empty, and `low` and `high` are in
    common units. So go by `variables`, which holds one or several alike.
    """

    variable: str
    attrs: dict[str, Any]  # the variable's units and names
    geometry: Geometry
    low: float  # the extremes of the training values
    high: float
    layers: tuple[Layer, ...]

    @cached_property
    def variables(self) -> tuple[Variable, ...]:
        whole = self.geometry
        if not self.layers:
            lone = Layer(self.variable, self.attrs, self.low, self.high)
            return (Variable(*lone, whole, slice(0, whole.points), alone=True),)
        parts = [replace(whole, dims=whole.dims[1:], valid=valid) for valid in whole.valid]
        ends = np.cumsum([own.points for own in parts]).tolist()
        return tuple(
            Variable(*layer, own, slice(end - own.points, end), alone=False)
            for layer, own, end in zip(self.layers, parts, ends, strict=True)
        )

    @cached_property
    def layer_of(self) -> Ints:
        """(points,): the number of each one's variable."""
        counts = [own.geometry.points for own in self.variables]
        return np.repeat(np.arange(len(counts), dtype=np.int16), counts)

    @cached_property
    def scales(self) -> Floats:
        return np.array([own.scale for own in self.variables])

    def spread_points(self, most: int, among_them: Ints) -> Ints:
        """Ascending: `most` of each variable's, or all of them, and some that are given."""
        spread = [own.points.start + evenly(own.geometry.points, most) for own in self.variables]
        return np.union1d(np.concatenate(spread), among_them)

    def cloud_of(self, points: Ints) -> Geometry:
        """The geometry of these alone, which ascend. It has no cells."""
        whole, size = self.geometry, self.variables[0].geometry.valid.size
        places, nodes = np.unique(np.flatnonzero(whole.valid)[points] % size, return_inverse=True)
        valid = np.zeros((len(self.variables), len(places)), bool)
        valid[self.layer_of[points], nodes] = True
        columns = zip(whole.axes, whole.all_positions[places].T, strict=True)
        coordinates = {axis: Coordinate((_NODE,), values) for axis, values in columns}
        if self.layers:
            return Geometry((LAYER, _NODE), valid, coordinates, whole.axes)
        return Geometry((_NODE,), valid[0], coordinates, whole.axes)

    def named(self, name: str, option: str = "--variable") -> Variable:
        for own in self.variables:
            if own.name == name:
                return own
        choices = suggest(name, [own.name for own in self.variables])
        raise InputError(f"{option} {name}: there is no such variable; {choices}")

    def for_each(self, amounts: float | Mapping[str, float], what: str) -> Floats:
        """(variables,), from one number for all, or from some by name with 0 for the others."""
        if not isinstance(amounts, Mapping):
            return np.full(len(self.variables), float(amounts))
        given = {self.named(name, what).name: amount for name, amount in amounts.items()}
        return np.array([given.get(own.name, 0.0) for own in self.variables], float)

    def by_name(self, values: Iterable[Any]) -> dict[str, Any]:
        return {own.name: value for own, value in zip(self.variables, values, strict=True)}

    def expand(self, common: Floats) -> Floats:
        """(..., points) to (..., *shape) in each variable's own units, with NaN on the masks."""
        if self.layers:
            scales, offsets = self._per_point
            common = common * scales
            common += offsets
        return self.geometry.expand(common)

    def apart(self, fields: Floats) -> list[Floats]:
        """What `expand` gives, as a view for each variable: (..., *its shape)."""
        return list(np.moveaxis(fields, -len(self.geometry.dims), 0)) if self.layers else [fields]

    @cached_property
    def _per_point(self) -> Floats:
        pairs = np.array([(own.scale, own.offset) for own in self.variables], np.float32)
        return np.ascontiguousarray(pairs[self.layer_of].T)


def samplings_at(
    position: Floats, variables: Sequence[Variable], name: str
) -> dict[Variable, sparse.csr_array]:
    """(1, its points) for those that have a value there. If none has, `name` is refused."""
    found, refusals = {}, []
    for own in variables:
        try:
            found[own] = own.geometry.sampling(position[None], [name])
        except InputError as error:
            refusals.append(error)
    if not found:
        raise refusals[0]
    return found


def in_common_units(layers: Sequence[Layer]) -> tuple[Layer, ...]:
    """The same variables, as if common units were their own."""
    return tuple(
        Layer(name, {}, (low - offset) / scale, (high - offset) / scale)
        for name, _, low, high, offset, scale in layers
    )


def components(vector: str, names: Collection[str]) -> list[str]:
    """Those of `names` that are a vector's parts, such as v_x and v_y, or vx and vy; or none."""
    found = ([vector + end for end in ends if vector + end in names] for ends in _COMPONENTS)
    parts = max(found, key=len)
    return parts if len(parts) > 1 else []
