"""The decoder half of an autoencoder on POD coefficients: two swish layers and a linear skip."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..kernels.compiling import compiled
from .interface import BasisDecoder, evaluates
from .layers import VALUES_BIASED, dense, latent_stack, swish_layer, tiled

WIDTH = 64  # of a hidden layer: one tile


class ModalNet(NamedTuple):
    first: Floats  # these three are tiled layers
    second: Floats
    last: Floats
    skip: Floats  # (size, outputs)
    offset: Floats  # (outputs,)


@dataclass(frozen=True, eq=False)
class Modal(BasisDecoder):
    """Each layer is (1 + inputs, outputs), with the bias in row 0."""

    kind = "modal"

    first: Floats
    second: Floats
    last: Floats
    skip: Floats  # (size, modes)

    @property
    def size(self) -> int:
        return len(self.skip)

    def is_consistent(self) -> bool:
        shapes = [layer.shape for layer in (self.first, self.second, self.last, self.skip)]
        size, modes = self.size, len(self.basis)
        expected = [(1 + size, WIDTH), (1 + WIDTH, WIDTH), (1 + WIDTH, modes), (size, modes)]
        return super().is_consistent() and shapes == expected

    def _folded(self, matrix: Floats, offset: Floats) -> ModalNet:
        layers = self.first, self.second, self.last @ matrix
        first, second, last = (tiled(layer[1:], layer[0]) for layer in layers)
        skip = np.ascontiguousarray(self.skip @ matrix)
        return ModalNet(first, second, last, skip, offset.astype(float))


@evaluates(ModalNet)
@compiled
def _outputs(net: ModalNet, latent: Floats, rows: int) -> Floats:
    width = len(net.offset)
    hidden = swish_layer(swish_layer(latent_stack(latent, rows), net.first), net.second)
    bent = np.empty((rows, width), np.float32)
    dense(hidden, net.last, VALUES_BIASED, bent)
    stack = np.empty((rows, width))
    for column in range(width):
        stack[0, column] = net.offset[column] + bent[0, column]
    for component in range(len(latent)):
        for column in range(width):
            stack[0, column] += latent[component] * net.skip[component, column]
    for row in range(1, rows):
        for column in range(width):
            stack[row, column] = bent[row, column] + net.skip[row - 1, column]
    return stack
