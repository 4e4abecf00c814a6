"""What a tracker says of one frame, and of many."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..arrays import Array, Floats
from ..model import Model
from ..solver.state import ERROR, LATENT, MISMATCH, REACH, RESIDUAL, STATUS, Frames, Health, Status

if TYPE_CHECKING:
    import xarray as xr

    from .tracker import Tracker


class _Five(NamedTuple):
    latent: Floats  # (frames, size)
    residual: Floats  # (frames,)
    error: Floats
    status: Array  # uint8, of Status
    health: Array  # (frames, sensors), uint8, of Health


class Estimates(_Five):
    """Many frames' results, without their fields: `Tracker.fields` gives those.

    It unpacks into `latent`, `residual`, `error`, `status` and `health`.
    """

    mismatch: Floats  # (frames,): the RMS of the discrepancy's part of the field
    discrepancy: Floats  # (frames, centres): its values at the sensors in `Tracker.centres`
    reach: Floats  # (frames,): its correlation length in diagonals of the domain; 0 if it is nil
    # (frames, variables), in each one's own units. With several, the others are in common units.
    errors: Floats
    mismatches: Floats
    inputs: Floats  # (frames, inputs): only of a forecast, what it took their readings to be

    @staticmethod
    def of(frames: Frames, model: Model) -> "Estimates":
        size, count = model.decoder.size, len(model.variables)
        rows, latent = frames.results, frames.results[:, LATENT : LATENT + size].copy()
        status = rows[:, STATUS].astype(np.uint8)
        estimates = Estimates(latent, rows[:, RESIDUAL], rows[:, ERROR], status, frames.health)
        estimates.mismatch, estimates.reach = rows[:, MISMATCH], rows[:, REACH]
        estimates.discrepancy = rows[:, LATENT + size : -2 * count]
        estimates.errors = rows[:, -2 * count : -count] * model.scales
        estimates.mismatches = rows[:, -count:] * model.scales
        return estimates


class Estimate:
    """One frame's result. The field and its standard deviation are computed when asked for."""

    __slots__ = ("_field", "_health", "_row", "_split", "_tracker")

    def __init__(self, tracker: "Tracker", frames: Frames, size: int) -> None:
        self._tracker, self._row, self._health = tracker, frames.results, frames.health
        self._split = LATENT + size
        self._field: Floats | None = None

    @property
    def field(self) -> Floats:
        """In the snapshots' shape and units, NaN on the mask; several variables are stacked."""
        if self._field is None:
            row, split, tracker = self._row, self._split, self._tracker
            values = tracker.model.decoder.decode(row[:, LATENT:split])
            if row.item(REACH):
                tracker.process.discrepancy.add_to(values, self._discrepancy, row[:, REACH])
            self._field = tracker.model.expand(values[0])
        return self._field

    @property
    def fields(self) -> dict[str, Floats]:
        """The same by the variables' names."""
        return self._tracker.model.by_name(
            self.field if self._tracker.model.layers else [self.field]
        )

    @property
    def latent(self) -> Floats:
        return self._row[0, LATENT : self._split]

    @property
    def residual(self) -> float:
        """RMS misfit at the sensors used."""
        return float(self._row[0, RESIDUAL])

    @property
    def status(self) -> Status:
        return Status(int(self._row[0, STATUS]))

    @property
    def error(self) -> float:
        """The RMS error to expect in `field`; for several variables, in common units."""
        return float(self._row[0, ERROR])

    @property
    def errors(self) -> dict[str, float]:
        """That of each variable, in its own units."""
        return self._tracker.model.by_name(self._parts[0].tolist())

    @property
    def mismatch(self) -> float:
        """The RMS of the correction that `field` needed beyond what the model can show."""
        return float(self._row[0, MISMATCH])

    @property
    def mismatches(self) -> dict[str, float]:
        return self._tracker.model.by_name(self._parts[1].tolist())

    @property
    def std(self) -> Floats:
        """The standard deviation of each value of `field`."""
        used, correction = self._health[0] == Health.OK, (self._discrepancy[0], self._row[0, REACH])
        return self._tracker.std(self.latent, used, self._parts[0], *correction)

    @property
    def health(self) -> dict[str, Health]:
        states = map(Health, self._health[0])
        return dict(zip(self._tracker.sensors.ids, states, strict=True))

    @property
    def parameters(self) -> dict[str, float]:
        """The phase and the run's parameters; empty unless the decoder is a trajectory."""
        found = self._tracker.model.parameters(self.latent)
        return {name: float(value) for name, value in found.items()}

    def to_xarray(self) -> "xr.Dataset":
        """The fields and their `std` on the snapshots' coordinates, with the frame's figures."""
        from .labelling import labelled

        parts = dict(zip(("error", "mismatch"), self._parts, strict=True))
        figures = {"residual": np.array(self.residual), "status": np.array(self.status, np.uint8)}
        return labelled(self._tracker.model, {"field": self.field, "std": self.std}, parts, figures)

    @property
    def _discrepancy(self) -> Floats:
        return self._row[:, self._split : self._split + len(self._tracker.centres)]

    @property
    def _parts(self) -> Floats:
        """(2, variables): the errors and the mismatches."""
        scales = self._tracker.model.scales
        return self._row[0, -2 * len(scales) :].reshape(2, -1) * scales

    def __repr__(self) -> str:
        return f"Estimate(status={self.status!r}, residual={self.residual:g}, error={self.error:g})"
