"""The best that a decoder can do for a field: Gauss-Newton with every point measured."""

from collections.abc import Iterator

import numpy as np

from gappy.arrays import Floats
from gappy.decoders import Decoder, fill_outputs
from gappy.solver.state import Atlas

from .fitting.atlas import some_points

_START_POINTS = 300
_MAX_STEPS = 12
_SETTLED = 0.99  # a step that leaves this share of the squared residual is the last


class Projector:
    def __init__(self, decoder: Decoder, atlas: Atlas) -> None:
        self._decoder, self._atlas = decoder, atlas
        self._sampling = some_points(len(decoder.mean), _START_POINTS)
        self._anchors = np.ascontiguousarray(atlas.anchors.T)
        self._anchor_values = np.empty((len(self._anchors), self._sampling.shape[0]))
        fill_outputs(decoder.at(self._sampling), self._anchors, self._anchor_values)

    def project(self, field: Floats) -> tuple[Floats, Floats]:
        """The nearest latent, and field - decode(latent)."""
        *_, last = self.iterates(field)
        return last

    def iterates(self, field: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Each latent and residual on the way there from the nearest anchor."""
        distances = ((self._anchor_values - self._sampling @ field) ** 2).sum(axis=1)
        latent = self._anchors[np.argmin(distances)]
        residual = self._residual(field, latent)
        yield latent, residual
        for _ in range(1 if len(self._anchors) == 1 else _MAX_STEPS):
            jacobian, before = self._decoder.jacobian(latent), residual @ residual
            step = np.linalg.lstsq(jacobian @ jacobian.T, jacobian @ residual)[0]
            for share in (1, 0.5, 0.1):
                trial = np.clip(latent + share * step, self._atlas.low, self._atlas.high)
                if (left := self._residual(field, trial)) @ left < before:
                    latent, residual = trial, left
                    yield latent, residual
                    break
            if residual @ residual > _SETTLED * before:
                return

    def _residual(self, field: Floats, latent: Floats) -> Floats:
        return field.astype(float) - self._decoder.decode(latent[None])[0]
