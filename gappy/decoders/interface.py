"""What the solver, placement, evaluation and the daemon know of a decoder.

A decoder maps a latent to the field at all valid points. For the hot path it folds a sampling
matrix into its weights and gives a *net*: a named tuple of arrays that compiled code evaluates
with `outputs`, at a cost that does not depend on the number of points.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numba.extending import overload
from scipy import sparse

from ..arrays import Floats
from ..kernels.binding import Binding, Held
from ..kernels.compiling import compiled
from .layers import UNBIASED, dense, tiled

Net = tuple[Any, ...]
NetKernel = Callable[[Any, Floats, int], Floats]

_KERNELS: dict[type, NetKernel] = {}


def evaluates(net_type: type) -> Callable[[NetKernel], NetKernel]:
    """Register a compiled function as `outputs` for one type of net."""
    return lambda kernel: _KERNELS.setdefault(net_type, kernel)


def outputs(net: Net, latent: Floats, rows: int) -> Floats:
    """(rows, outputs), float64: the values and, if rows is 1 + len(latent), their derivatives."""
    return _KERNELS[type(net)](net, latent, rows)


@overload(outputs)
def _choose_kernel(net: Any, latent: Any, rows: Any) -> Any:
    kernel = _KERNELS[net.instance_class]

    def call(net: Any, latent: Any, rows: Any) -> Any:
        return kernel(net, latent, rows)

    return call


@compiled
def fill_outputs(net: Net, latents: Floats, values: Floats) -> None:
    """The net's values for each of `latents`, into `values` (latents, outputs)."""
    for row in range(len(latents)):
        stack = outputs(net, latents[row], 1)
        for column in range(values.shape[1]):
            values[row, column] = stack[0, column]


@dataclass(frozen=True, eq=False)
class Decoder(ABC):
    """Each field of a decoder is an array, and is saved under its name in the model file."""

    kind: ClassVar[str]

    mean: Floats  # (points,), the paper's x_ref

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of latent components."""

    @abstractmethod
    def is_consistent(self) -> bool:
        """Whether the arrays' shapes and indices fit together."""

    @abstractmethod
    def at(self, sampling: sparse.csr_array) -> Net:
        """The net that gives `sampling @ field`."""

    @abstractmethod
    def decode(self, latents: Floats) -> Floats:
        """(frames, size), C-contiguous float64, to (frames, points), float32."""

    @abstractmethod
    def jacobian(self, latent: Floats) -> Floats:
        """(size, points): the field's derivatives."""


@dataclass(frozen=True, eq=False)
class BasisDecoder(Decoder):
    """field = mean + coefficients(latent) @ basis, where the coefficients end in a linear layer."""

    basis: Floats  # (modes, points)

    @abstractmethod
    def _folded(self, matrix: Floats, offset: Floats) -> Net:
        """The net that gives offset + coefficients @ matrix."""

    def is_consistent(self) -> bool:
        return self.basis.shape[1:] == self.mean.shape

    def at(self, sampling: sparse.csr_array) -> Net:
        used = np.unique(sampling.indices)  # or the product would copy the whole basis
        return self._folded((sampling[:, used] @ self.basis[:, used].T).T, sampling @ self.mean)

    def decode(self, latents: Floats) -> Floats:
        fields = np.empty((len(latents), len(self.mean)), np.float32)
        self._binding.call(_decode, np.ascontiguousarray(latents, float), fields)
        return fields

    def coefficients(self, latents: Floats) -> Floats:
        """(frames, size) to (frames, modes)."""
        coefficients = np.empty((len(latents), len(self.basis)))
        fill_outputs(self._coefficients, np.ascontiguousarray(latents), coefficients)
        return coefficients

    def jacobian(self, latent: Floats) -> Floats:
        return outputs(self._coefficients, latent, 1 + self.size)[1:] @ self.basis

    @cached_property
    def _coefficients(self) -> Net:
        return self._folded(np.eye(len(self.basis)), np.zeros(len(self.basis)))

    @cached_property
    def _binding(self) -> Binding:
        # The mean comes last, as one more mode: near 300 K it would round away the small terms.
        tiles = tiled(np.vstack([self.basis, self.mean]), np.zeros_like(self.mean))
        return Binding(self._coefficients, tiles)


@compiled
def _decode(given: Held, latents: Floats, fields: Floats) -> None:
    net, tiles = given.parts
    coefficients = np.ones((len(latents), tiles.shape[1] - 1), np.float32)
    fill_outputs(net, latents, coefficients[:, :-1])
    dense(coefficients, tiles, UNBIASED, fields)
