"""The best that a decoder can do for a field: Gauss-Newton with every point measured."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from gappy.arrays import Floats, Ints
from gappy.formats.sensors import Sensors
from gappy.geometry import some_points
from gappy.kernels.algebra import nearest
from gappy.model import Model
from gappy.tracker import Tracker

_START_POINTS = 200
_MAX_STEPS = 12
_SETTLED = 0.99  # a step that leaves this share of the squared residual is the last


class Projector:
    def __init__(self, model: Model) -> None:
        self.model = model
        self._starts: dict[bytes, Floats] = {}  # training meets each field twice

    @cached_property
    def _points(self) -> Ints:
        return np.asarray(some_points(self.model.geometry.points, _START_POINTS).indices)

    @cached_property
    def _finder(self) -> Tracker:
        model, sensors = self.model.unitless, Sensors.on(self.model, self._points)
        return Tracker(replace(model, inputs=(), law=None), sensors, tracking=False)

    def project(self, field: Floats) -> tuple[Floats, Floats]:
        """The nearest latent, and field - decode(latent)."""
        *_, last = self._iterates(field, self._start(field))
        return last

    def residuals_met(self, field: Floats) -> list[Floats]:
        """Each residual on the way to the nearest latent, from the anchor beside it."""
        anchors = self.model.atlas.anchors
        start = anchors[:, nearest(anchors, self._start(field))].copy()
        return [residual for _, residual in self._iterates(field, start)]

    def _start(self, field: Floats) -> Floats:
        """The solver's cold start finds the right basin from a few hundred points."""
        if self.model.atlas.linear:
            return np.zeros(self.model.decoder.size)
        readings = field[self._points]
        if (key := readings.tobytes()) not in self._starts:
            self._starts[key] = self._finder.fresh(learning=False).update(readings).latent
        return self._starts[key].copy()

    def _iterates(self, field: Floats, latent: Floats) -> Iterator[tuple[Floats, Floats]]:
        decoder, atlas, field = self.model.decoder, self.model.atlas, field.astype(float)
        residual = field - decoder.decode(latent[None])[0]
        yield latent, residual
        for _ in range(1 if atlas.linear else _MAX_STEPS):
            jacobian, before = decoder.jacobian(latent), residual @ residual
            step = np.linalg.lstsq(jacobian @ jacobian.T, jacobian @ residual)[0]
            for share in (1, 0.5, 0.1):
                trial = np.clip(latent + share * step, atlas.low, atlas.high)
                if (left := field - decoder.decode(trial[None])[0]) @ left < before:
                    latent, residual = trial, left
                    yield latent, residual
                    break
            if residual @ residual > _SETTLED * before:
                return
