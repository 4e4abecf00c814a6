"""One variable's field at some places alone, at a cost that goes by their number."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints
from ..decoders import Decoder, fill_outputs
from ..decoders.interface import BasisDecoder
from ..decoders.layers import UNBIASED, dense, tiled
from ..model import Model
from ..solver.discrepancy import Discrepancy
from .tracker import Solved


class Picker:
    """It gives the values that `Tracker.fields` has there."""

    def __init__(self, model: Model, discrepancy: Discrepancy, variable: int, cells: Ints) -> None:
        """`cells` count through the variable's shape, the masked ones too."""
        self._own = own = model.variables[variable]
        valid = own.geometry.valid.ravel()
        self._is_valid, self._discrepancy = valid[cells], discrepancy
        points = cells if own.geometry.points == len(valid) else (np.cumsum(valid) - 1)[cells]
        points = own.points.start + points[self._is_valid]
        self._decode: Callable[[Floats], Floats] = model.decoder.decode
        self._correct: Callable[[Floats, Floats, Floats], None] = discrepancy.add_to
        self._points, self._chosen = points, points
        # Folding the choice into the weights takes as long as decoding some frames whole.
        if 0 < len(points) < model.geometry.points / 2:
            self._decode, self._chosen = _only(model.decoder, points), np.arange(len(points))
            self._correct = self._correct_points
        self._tiles = cache(self._new_tiles)

    def __call__(self, frames: Solved) -> Floats:
        """(frames, cells), float32, with NaN on the mask."""
        found = np.full((len(frames.reach), len(self._is_valid)), np.nan, np.float32)
        if len(self._points):
            values = self._decode(np.require(frames.latent, float, ["C", "W"]))
            self._correct(values, frames.discrepancy, frames.reach)
            values, own = values.take(self._chosen, axis=1), self._own
            if not own.alone:
                values = values * np.float32(own.scale) + np.float32(own.offset)
            found[:, slice(None) if self._is_valid.all() else self._is_valid] = values
        return found

    def _correct_points(self, values: Floats, discrepancy: Floats, reaches: Floats) -> None:
        for reach in set(reaches.tolist()) - {0.0}:
            chosen = discrepancy[frames := reaches == reach].astype(np.float32)
            correction = np.empty((len(chosen), values.shape[1]), np.float32)
            dense(chosen, self._tiles(reach), UNBIASED, correction)
            values[frames] += correction

    def _new_tiles(self, reach: float) -> Floats:
        return tiled(
            self._discrepancy.at_points(reach, self._points)[0], np.zeros(len(self._points))
        )


def _only(decoder: Decoder, points: Ints) -> Callable[[Floats], Floats]:
    if isinstance(decoder, BasisDecoder):  # which then rounds as it does for the whole field
        return replace(decoder, mean=decoder.mean[points], basis=decoder.basis[:, points]).decode
    parts = np.ones(len(points)), points, np.arange(len(points) + 1)
    net = decoder.at(sparse.csr_array(parts, (len(points), len(decoder.mean))))

    def decode(latents: Floats) -> Floats:
        fill_outputs(net, latents, values := np.empty((len(latents), len(points))))
        return values.astype(np.float32)

    return decode
