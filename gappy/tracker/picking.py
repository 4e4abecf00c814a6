"""One variable's field at some places alone, at a cost that goes by their number."""

import numpy as np

from ..arrays import Floats, Ints
from ..model import Model
from ..solver.discrepancy import Discrepancy
from .narrowing import decoder_at
from .tracker import Solved


class Picker:
    """It gives the values that `Tracker.fields` has there."""

    def __init__(self, model: Model, discrepancy: Discrepancy, variable: int, cells: Ints) -> None:
        """`cells` count through the variable's shape, the masked ones too."""
        self._own = own = model.variables[variable]
        valid = own.geometry.valid.ravel()
        self._is_valid = valid[cells]
        points = cells if own.geometry.points == len(valid) else (np.cumsum(valid) - 1)[cells]
        self._chosen: Ints = own.points.start + points[self._is_valid]
        self._decoder, self._discrepancy = model.decoder, discrepancy
        # Narrowing takes as long as decoding some frames whole.
        if 0 < len(self._chosen) < model.geometry.points / 2:
            points, self._chosen = np.unique(self._chosen, return_inverse=True)
            self._decoder, self._discrepancy = (
                decoder_at(model.decoder, points),
                discrepancy.at(points),
            )

    def __call__(self, frames: Solved) -> Floats:
        """(frames, cells), float32, with NaN on the mask."""
        found = np.full((len(frames.reach), len(self._is_valid)), np.nan, np.float32)
        if len(self._chosen):
            values = self._decoder.decode(np.require(frames.latent, float, ["C", "W"]))
            self._discrepancy.add_to(values, frames.discrepancy, frames.reach)
            values, own = values.take(self._chosen, axis=1), self._own
            if not own.alone:
                values = values * np.float32(own.scale) + np.float32(own.offset)
            found[:, slice(None) if self._is_valid.all() else self._is_valid] = values
        return found
