"""One model, one table of sensors, and the memory of earlier frames."""

import copy
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import TYPE_CHECKING, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Bools, Floats, Ints
from ..decoders import outputs
from ..errors import InputError, suggest
from ..formats import memory
from ..formats.gauges import gauges_of
from ..formats.sensors import Sensors
from ..model import Model
from ..solver.foresight import foresee
from ..solver.hindsight import Hindsight, Shelf
from ..solver.holding import doubts_of
from ..solver.state import STATUS, Frames, Health, Settings, Status
from ..solver.tracking import Tracking
from .deviation import deviation
from .estimates import Estimate, Estimates
from .plans import Plan, changes_of
from .rigging import process_of

if TYPE_CHECKING:
    import xarray as xr

Block = tuple[ArrayLike, ArrayLike | None, ArrayLike | None]  # the arguments of `update_many`


class Solved(Protocol):
    """All that it takes to recompute fields: `Estimates`, or the same columns of a store."""

    @property
    def latent(self) -> Floats: ...
    @property
    def discrepancy(self) -> Floats: ...
    @property
    def reach(self) -> Floats: ...


class Tracker:
    """Reconstructs one stream, frame by frame. It starts cold, from readings alone.

    `noise_std` is that of one reading, for sensors whose table gives none: one number, or one for
    each variable by name. `time_scale` is in snapshot seconds per second of stream time. Without
    `tracking` each frame is fitted by itself, with equal weights and no discrepancy, as in the
    paper; without `screening` no sensor is ever blamed. `weighted` selects the paper's
    residual-weighted Gauss-Newton, which implies both.
    """

    def __init__(
        self,
        model: Model,
        sensors: Sensors,
        noise_std: float | Mapping[str, float] = 0.0,
        *,
        time_scale: float = 1.0,
        tracking: bool = True,
        screening: bool = True,
        weighted: bool = False,
    ) -> None:
        noises = model.for_each(noise_std, "noise_std of")
        if not ((noises >= 0) & (noises < math.inf)).all():
            raise InputError(f"noise_std is {noise_std}; it must be 0 or more")
        if not 0 < time_scale < math.inf:
            raise InputError(f"time_scale is {time_scale}; it must be above 0")
        self.model, self.sensors, self.gauges = model, sensors, gauges_of(sensors, model)
        tracking, screening = tracking and not weighted, screening and not weighted
        self.process = process_of(
            model, self.gauges, noises, time_scale, tracking, screening, weighted
        )
        self._size, self._tracking = model.decoder.size, Tracking(self.process)
        self._columns = self.process.columns
        self._converts = self.gauges.converts
        self._last: Floats | None = None  # the latest results

    @property
    def centres(self) -> Ints:
        """The rows of the sensors at which the discrepancy is kept."""
        return self.process.discrepancy.centres

    @property
    def settings(self) -> Settings:
        """What has been learned so far of how the plant differs from the model."""
        return self._tracking.window.end.settings

    @property
    def time(self) -> float | None:
        """That of the last frame that it has believed, in seconds."""
        track = self._tracking.window.end.track
        return float(track["time"]) if track["frames"] else None

    def update(
        self,
        readings: ArrayLike | Mapping[str, float | None] | Sequence[float | None],
        time: float | datetime | np.datetime64 | None = None,
    ) -> Estimate:
        """Readings, inputs among them, are in table order or by id, with NaN or None if missing.

        `time` is in seconds. Without it, frames count as one snapshot step apart.
        """
        if not isinstance(readings, np.ndarray) and isinstance(readings, Mapping):
            readings = self._in_table_order(readings)
        times = np.array([time if isinstance(time, float) else _seconds(time)])
        return Estimate(self, self._solve(times, np.array(readings, float)[None]), self._size)

    def update_many(
        self, readings: ArrayLike, times: ArrayLike | None = None, held: ArrayLike | None = None
    ) -> Estimates:
        """The same as `update` for each row of `readings` (frames, sensors), but faster.

        `held` marks the readings that repeat an earlier one for want of a fresh one. Give it with
        every batch or with none, since fresh readings teach how fast a held one ages.
        """
        return Estimates.of(self._solve_many(readings, times, held), self.model)

    def smooth(
        self, readings: ArrayLike, times: ArrayLike | None = None, held: ArrayLike | None = None
    ) -> Estimates:
        """As `update_many` from a cold start, but each frame knows the later ones too.

        Frames are solved in the order of their times. This tracker stays as it is.
        """
        readings, order = np.asarray(readings, float), np.arange(len(np.asarray(readings)))
        if times is not None and np.shape(times) == order.shape:
            order = np.argsort(times, kind="stable")
            times = np.asarray(times, float)[order]
        held = None if held is None else np.broadcast_to(held, readings.shape)[order]
        (found,) = self._smoothed([(readings[order], times, held)], {})
        return Estimates.of(Frames(*(part[np.argsort(order)] for part in found[:4])), self.model)

    def smooth_blocks(self, blocks: Iterable[Block], shelf: Shelf) -> Iterator[Estimates]:
        """The same for blocks in order of time, with all but one of them waiting on the `shelf`."""
        return (Estimates.of(frames, self.model) for frames in self._smoothed(blocks, shelf))

    def forecast(
        self, ahead: ArrayLike, plan: Plan | None = None, *, sampled: bool = True
    ) -> Estimates:
        """A row for each of the ascending seconds `ahead` of the last frame. It changes nothing.

        Without a `plan`, inputs keep their values and widen the error. A plan gives an input one
        number, or a pair of seconds ahead and values, each of which holds until the next. The
        inputs that it leaves out are known to stay. The last frame's doubts stay in `status`.

        Unless `sampled`, a model that is not linear is followed along one path with a linearised
        error. That is much faster, and keeps peaks that an ensemble averages away.
        """
        self.check_foresight("the tracker")
        ahead, own = np.atleast_1d(np.asarray(ahead, float)), self._tracking.window.end
        if ahead.ndim > 1 or not ahead.size or not (np.diff([0, *ahead, math.inf]) >= 0).all():
            raise InputError("a forecast needs ascending seconds ahead, from 0")
        if not (own.track["frames"] and ahead[-1] < math.inf):
            raise InputError("a forecast needs a frame with readings before it, and a finite time")
        changes = None if plan is None else changes_of(plan, self.gauges, self.process.rig)
        frames = foresee(own, ahead, changes, sampled)
        estimates, rows = Estimates.of(frames, self.model), self.gauges.inputs
        planned, last = frames.readings[:, rows], own.memory.mean[self._size : self.process.rate]
        values = np.where(np.isnan(planned), last, planned)
        values[np.abs(values) < 1e-12 * np.ptp(self.process.rig.ranges, axis=1)] = 0  # rounding
        estimates.inputs = self.gauges.zero[rows] + self.gauges.gain[rows] * values
        if self._last is not None:
            estimates.status[:] |= np.uint8(Status(int(self._last[-1, STATUS])).doubts)
        return estimates

    def steps_ahead(self, seconds: float) -> Floats:
        """The seconds of each snapshot step to come. The last ends exactly at `seconds`."""
        self.check_foresight("the tracker")
        step = self.process.step
        return np.append(step * np.arange(1, math.ceil(seconds / step - 1e-6)), seconds)

    def check_foresight(self, where: str) -> None:
        """Refuse, in the name of `where`, if no forecast can be made."""
        if self.model.law is None:
            raise InputError(
                f"{where} cannot look ahead: the model has no law of motion, since its snapshots "
                "had no order in time; train it on runs with times"
            )
        if not self.process.rig.lawful:
            raise InputError(f"{where} cannot look ahead without tracking; set tracking = true")

    def fields(self, estimates: Solved) -> Floats:
        """(frames, *shape), with the discrepancy: float32, NaN on the mask.

        With several variables the shape's first axis counts them, and each has its own units.
        """
        latents = np.require(estimates.latent, float, ["C", "W"])
        if latents.ndim != 2 or latents.shape[1] != self._size:
            raise ValueError(f"expected (frames, {self._size}) latents, not {latents.shape}")
        return self.model.expand(self.values(latents, estimates.discrepancy, estimates.reach))

    def to_xarray(self, estimates: Estimates) -> "xr.Dataset":
        """The fields on the snapshots' coordinates, with each frame's figures, along `time`."""
        from .labelling import labelled

        parts = {"error": estimates.errors, "mismatch": estimates.mismatches}
        figures = {"residual": estimates.residual, "status": estimates.status}
        return labelled(self.model, {"field": self.fields(estimates)}, parts, figures)

    def values(self, latents: Floats, discrepancy: Floats, reach: Floats) -> Floats:
        """(frames, points), in common units: a variable's `values` and `field` take its part."""
        values = self.model.decoder.decode(latents)
        self.process.discrepancy.add_to(values, discrepancy, reach)
        return values

    def std(
        self,
        latent: Floats,
        used: Bools,
        error: ArrayLike,
        discrepancy: ArrayLike = (),
        reach: float = 0.0,
    ) -> Floats:
        """Each value's standard deviation in one frame. Their RMS is `error`, one a variable."""
        model, errors = self.model, np.array(error, float).reshape(len(self.model.variables))
        frame = np.array(latent, float), used, errors / model.scales, np.array(discrepancy, float)
        stds = deviation(model, self.process, *frame, float(reach)) * model.scales[model.layer_of]
        return model.geometry.expand(stds.astype(np.float32))

    def fresh(self, latent: Floats | None = None, *, learning: bool = True) -> Self:
        """A tracker with the same set-up and no memory, or one that starts from a known latent.

        Without `learning` it takes the model to be exact, whatever the readings say.
        """
        other = copy.copy(self)
        other._tracking, other._last = Tracking(self.process, latent, learning), None
        return other

    def saved(self) -> list[bytes]:
        """All that earlier frames have taught, for `restored`."""
        return memory.pack(self._tracking)

    def restored(self, saved: Sequence[bytes]) -> Self:
        """A tracker with the same set-up that goes on, bit for bit, as the saved one would."""
        other = copy.copy(self)
        other._tracking, other._last = memory.unpack(saved, self.process), None
        return other

    def compile(self) -> None:
        """Load or build all machine code now, so that no later frame has to wait for it."""
        random, own = np.random.default_rng(0), self.fresh()
        usual = self.process.anchor_readings[:, 0]
        values = usual + random.normal(0, 0.1 * self.process.rig.span, (3, len(usual)))
        estimates = own.update_many(self.gauges.readings(values), held=False)
        self.fields(estimates)
        self.fresh().update(self.gauges.readings(usual))  # those were too odd to be remembered
        outputs(self.process.net, estimates.latent[0].copy(), 1)

    def _smoothed(self, blocks: Iterable[Block], shelf: Shelf) -> Iterator[Frames]:
        own, count = self.fresh(), 0
        own._tracking = hindsight = Hindsight(self.process, shelf)
        for count, block in enumerate(blocks, 1):
            shelf[f"live {count}"] = own._solve_many(*block)
        return hindsight.revise(shelf[f"live {number + 1}"] for number in range(count))

    def _solve_many(
        self, readings: ArrayLike, times: ArrayLike | None, held: ArrayLike | None
    ) -> Frames:
        readings, marks = np.array(readings, float, order="C"), None
        times = np.full(len(readings), np.nan) if times is None else np.array(times, float)
        if held is not None:
            marks = np.empty(readings.shape, bool)
            marks[...] = held
        return self._solve(times, readings, marks)

    def _solve(self, times: Floats, readings: Floats, held: Bools | None = None) -> Frames:
        sensors = len(self.process.variance)
        if readings.shape != (*times.shape, sensors) or times.ndim != 1:
            raise InputError(
                f"expected a time and {sensors} readings for each frame, one per sensor; "
                f"got {times.size} times and readings of shape {readings.shape[1:]}"
            )
        if self._converts:
            readings = self.gauges.values(readings)
        results = np.empty((len(times), self._columns))
        frames = Frames(times, readings, results, np.empty(readings.shape, np.uint8))
        if held is not None:
            most = self.process.rig.variation
            doubts = self.process.call(doubts_of, self._tracking.holds, times, readings, held, most)
            frames = Frames(*frames[:4], doubts)
        self._tracking.solve(frames)
        self._last = results if len(results) else self._last
        if held is not None and held.any():
            frames.health[held & (frames.health == Health.OK.value)] = Health.HELD.value
        return frames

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
