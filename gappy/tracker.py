"""The solver's Python face: one model, one set of sensors, and the memory of earlier frames."""

import copy
import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, Bools, Floats
from .curvature import interpolation_variance
from .decoders import fill_outputs, outputs
from .errors import InputError, suggest
from .formats.sensors import Sensors
from .model import Model
from .solver.prediction import nearest_anchor
from .solver.state import Health, Memory, Rig, Status
from .solver.tracking import ERROR, LATENT, RESIDUAL, STATUS, track

# Decoders compute in float32, so no reading is matched better than this share of the values' span.
_PRECISION = 1e-6
_MAX_WEIGHT = 30.0  # of one direction of the residuals over another, under residual weighting


class Estimates(NamedTuple):
    """Many frames' results, without their fields: `Model.decode(latent)` gives those."""

    latent: Floats  # (frames, size)
    residual: Floats  # (frames,)
    error: Floats
    status: Array  # uint8, of Status
    health: Array  # (frames, sensors), uint8, of Health


class Estimate:
    """One frame's result. The field and its standard deviation are computed when asked for."""

    __slots__ = ("_field", "_health", "_row", "_tracker")

    def __init__(self, tracker: "Tracker", row: Floats, health: Array) -> None:
        self._tracker, self._row, self._health = tracker, row, health
        self._field: Floats | None = None

    @property
    def field(self) -> Floats:
        """In the snapshots' shape and units, NaN on the mask."""
        if self._field is None:
            model = self._tracker.model
            self._field = model.geometry.expand(model.decoder.decode(self._row[:, LATENT:])[0])
        return self._field

    @property
    def latent(self) -> Floats:
        return self._row[0, LATENT:]

    @property
    def residual(self) -> float:
        """RMS misfit at the sensors used."""
        return float(self._row[0, RESIDUAL])

    @property
    def status(self) -> Status:
        return Status(int(self._row[0, STATUS]))

    @property
    def error(self) -> float:
        """The RMS error to expect in `field`."""
        return float(self._row[0, ERROR])

    @property
    def std(self) -> Floats:
        """The standard deviation of each value of `field`."""
        return self._tracker.std(self.latent, self._health[0] == Health.OK, self.error)

    @property
    def health(self) -> dict[str, Health]:
        states = map(Health, self._health[0])
        return dict(zip(self._tracker.sensors.ids, states, strict=True))

    @property
    def parameters(self) -> dict[str, float]:
        """The phase and the run's parameters; empty unless the decoder is a trajectory."""
        found = self._tracker.model.parameters(self.latent)
        return {name: float(value) for name, value in found.items()}

    def __repr__(self) -> str:
        return f"Estimate(status={self.status!r}, residual={self.residual:g}, error={self.error:g})"


class Tracker:
    """Reconstructs one stream, frame by frame. It starts cold, from readings alone.

    `noise_std` is that of one reading, for sensors whose table gives none. `time_scale` is in
    snapshot seconds per second of stream time. Without `tracking` each frame is fitted by itself
    with equal weights, as in the paper; without `screening` no sensor is ever blamed. `weighted`
    selects the paper's residual-weighted Gauss-Newton, which implies both.
    """

    def __init__(
        self,
        model: Model,
        sensors: Sensors,
        noise_std: float = 0.0,
        *,
        time_scale: float = 1.0,
        tracking: bool = True,
        screening: bool = True,
        weighted: bool = False,
    ) -> None:
        if not 0 <= noise_std < math.inf:
            raise InputError(f"noise_std is {noise_std}; it must be 0 or more")
        if not 0 < time_scale < math.inf:
            raise InputError(f"time_scale is {time_scale}; it must be above 0")
        self.model, self.sensors = model, sensors
        sampling = sensors.sampling(model.geometry)
        self._net = model.decoder.at(sampling)
        self._between = interpolation_variance(model, sampling)
        anchors = np.ascontiguousarray(model.atlas.anchors.T)
        anchor_readings = np.empty((len(anchors), len(sensors)))
        fill_outputs(self._net, anchors, anchor_readings)
        noise = np.where(np.isnan(sensors.noise_std), noise_std, sensors.noise_std) ** 2
        own = (sampling @ model.error) ** 2
        tracking = tracking and not weighted
        # The error at one point is itself uncertain, so it is drawn towards that of all sensors.
        own = (own + own.mean()) / 2 if tracking else np.full_like(own, own.mean())
        self._rig = Rig(
            anchor_readings=np.ascontiguousarray(anchor_readings.T),
            noise=noise,
            model_error=own + (_PRECISION * model.span) ** 2,
            weighting=_weighting(model, sampling @ model.residual_basis.T)
            if weighted
            else np.empty((0, 0)),
            field_error=float(np.mean(model.error.astype(float) ** 2)),
            middle=(model.low + model.high) / 2,
            span=model.span,
            needed=min(model.decoder.size + 1, (len(sensors) + 1) // 2),
            time_scale=float(time_scale),
            tracking=tracking,
            screening=screening and not weighted,
        )
        self.memory = Memory.blank(model.decoder.size, len(sensors))

    def update(
        self,
        readings: ArrayLike | Mapping[str, float | None] | Sequence[float | None],
        time: float | datetime | np.datetime64 | None = None,
    ) -> Estimate:
        """Readings are in table order or by id, with NaN or None where missing.

        `time` is in seconds. Without it, frames count as one snapshot step apart.
        """
        if not isinstance(readings, np.ndarray) and isinstance(readings, Mapping):
            readings = self._in_table_order(readings)
        times = np.array([time if isinstance(time, float) else _seconds(time)])
        rows, health = self._solve(times, np.array([readings], float))
        return Estimate(self, rows, health)

    def update_many(self, readings: ArrayLike, times: ArrayLike | None = None) -> Estimates:
        """The same as `update` for each row of `readings` (frames, sensors), but faster."""
        readings = np.require(readings, float, ["C", "W"])
        times = np.full(len(readings), np.nan) if times is None else times
        rows, health = self._solve(np.require(times, float, ["C", "W"]), readings)
        status = rows[:, STATUS].astype(np.uint8)
        return Estimates(rows[:, LATENT:].copy(), rows[:, RESIDUAL], rows[:, ERROR], status, health)

    def fresh(self, latent: Floats | None = None) -> Self:
        """A tracker with the same set-up and no memory, or one that starts from a known latent."""
        other = copy.copy(self)
        other.memory = Memory.blank(self.model.decoder.size, len(self.sensors))
        if latent is not None:
            other.memory.mean[:-1] = latent
            other.memory.track["frames"] = 1
            other.memory.track["level"] = self._rig.model_error.mean()
            other.memory.track["anchor"] = nearest_anchor(self.model.atlas.anchors, latent)
        return other

    def std(self, latent: Floats, used: Bools, error: float) -> Floats:
        """Each value's standard deviation, from what a store keeps of a frame.

        The pattern is that of one frame's posterior plus the decoder's own error. The first part
        is scaled to what tracking left of it, so that the RMS over all points is `error`.
        """
        model, rig, latent = self.model, self._rig, np.array(latent, float)
        slopes = outputs(self._net, latent, 1 + len(latent))[1:, used]
        slopes = slopes / np.sqrt(rig.noise + rig.model_error)[used]
        information = slopes @ slopes.T + np.diag(1 / model.atlas.spread)
        jacobian = model.decoder.jacobian(latent)
        pattern = (jacobian * np.linalg.solve(information, jacobian)).sum(axis=0).clip(0)
        own = model.error.astype(float) ** 2 + self._between + (_PRECISION * model.span) ** 2
        left = np.clip((error**2 - own.mean()) / max(pattern.mean(), 1e-300), 0, None)
        variance = min(left, 1) * pattern + own
        std = error * np.sqrt(variance / variance.mean())
        return model.geometry.expand(std.astype(np.float32))

    def _solve(self, times: Floats, readings: Floats) -> tuple[Floats, Array]:
        sensors = len(self._rig.noise)
        if readings.shape != (*times.shape, sensors) or times.ndim != 1:
            raise InputError(
                f"expected a time and {sensors} readings for each frame, one per sensor; "
                f"got {times.size} times and readings of shape {readings.shape[1:]}"
            )
        rows = np.empty((len(times), LATENT + len(self.memory.mean) - 1))
        health = np.empty(readings.shape, np.uint8)
        track(self._net, self.model.atlas, self._rig, self.memory, times, readings, rows, health)
        if self._between:
            rows[:, ERROR] = np.sqrt(rows[:, ERROR] ** 2 + self._between)
        return rows, health

    def _in_table_order(self, readings: Mapping[str, float | None]) -> list[float | None]:
        ids = self.sensors.ids
        for name in readings.keys() - ids:
            raise InputError(f"there is no sensor {name!r}; {suggest(str(name), ids)}")
        return [readings.get(name) for name in ids]


def _seconds(time: float | datetime | np.datetime64 | None) -> float:
    if time is None:
        return math.nan
    if isinstance(time, np.datetime64):
        return float(time.astype("datetime64[ns]").astype(np.int64) / 1e9)
    return time.timestamp() if isinstance(time, datetime) else float(time)


def _weighting(model: Model, sampled_basis: Floats) -> Floats:
    """The inverse of the sampled residual basis, scaled so that no misfit weighs less."""
    sensors, vectors = sampled_basis.shape
    if vectors < sensors:
        raise InputError(
            f"residual weighting needs a residual vector for each of the {sensors} sensors, and "
            f"this {model.decoder.kind} model has {vectors}; solve without weighting"
        )
    # Sensors that were not placed for this basis leave it nearly singular, hence the cap.
    directions, sizes, _ = np.linalg.svd(sampled_basis[:, :sensors].astype(float))
    weights = sizes[0] / np.maximum(sizes, sizes[0] / _MAX_WEIGHT) if sizes[0] else np.ones(sensors)
    return np.ascontiguousarray(weights[:, None] * directions.T)
