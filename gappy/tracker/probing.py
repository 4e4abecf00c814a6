"""How each variable changes with the latent, from a fixed sample of its points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints
from ..decoders import Net, fill_outputs, outputs
from ..geometry import some_points
from ..model import Model

_POINTS = 512


@dataclass(frozen=True)
class Sample:
    """Each variable's points, and its values there for some latents: (latents, points)."""

    model: Model

    @cached_property
    def nets(self) -> list[tuple[Ints, Net]]:
        found, every = [], sparse.eye_array(self.model.geometry.points, format="csr")
        for own in self.model.variables:
            points = own.points.start + some_points(own.geometry.points, _POINTS).indices
            found.append((points, self.model.decoder.at(every[points])))
        return found

    def __call__(self, latents: Floats) -> list[tuple[Ints, Floats]]:
        found: list[tuple[Ints, Floats]]
        found = [(points, np.empty((len(latents), len(points)))) for points, _ in self.nets]
        for (_, net), (_, values) in zip(self.nets, found, strict=True):
            fill_outputs(net, latents, values)
        return found


def probe(model: Model, anchors: int) -> list[tuple[Ints, Floats]]:
    """Each variable's points, and its derivatives there: (leading anchors, size, points)."""
    found, rows = [], 1 + model.decoder.size
    for points, there in Sample(model).nets:
        slopes = [outputs(there, z.copy(), rows)[1:] for z in model.atlas.anchors.T[:anchors]]
        found.append((points, np.stack(slopes)))
    return found


def grams(model: Model, anchors: int) -> Floats:
    """(leading anchors, variables, size, size): the atlas's `gram`, for each variable."""
    if not model.layers:
        return model.atlas.gram[:anchors, None].copy()
    parts = [np.einsum("aip,ajp->aij", own, own) / len(at) for at, own in probe(model, anchors)]
    return np.ascontiguousarray(np.stack(parts, axis=1))
