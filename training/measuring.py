"""Running the daemon's own solver on snapshots, and comparing its fields with them."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from gappy.arrays import Floats
from gappy.decoders import Pod
from gappy.model import Model
from gappy.snapshots import Run, Snapshots
from gappy.snapshots.noise import add_noise
from gappy.snapshots.readings import exact_readings
from gappy.solver.state import Status
from gappy.tracker import Estimates, Tracker

from .projection import Projector

_PROJECTED_FRAMES = 40  # of each run
_NO_PRIOR = 1e8  # factor on POD's prior variances that leaves plain least squares

# Takes a run's number and readings (frames, sensors); returns the readings that the solver gets.
Fault = Callable[[int, Floats], Floats]


@dataclass(frozen=True, eq=False)
class RunResult:
    run: Run
    tracker: Tracker
    estimates: Estimates
    misses: Floats  # (frames, variables): the squared norm of truth - reconstruction
    norms: Floats  # and of the truth
    seconds: float  # spent solving and decoding
    readings: Floats = field(default_factory=lambda: np.empty((0, 0)))  # as the solver got them

    @property
    def error_percent(self) -> float:
        """The mean of the variables'."""
        return float(_percents(self.misses.sum(axis=0), self.norms.sum(axis=0)).mean())

    @property
    def frame_percents(self) -> Floats:
        return np.asarray(_percents(self.misses, self.norms).mean(axis=1))

    def summary(self) -> dict[str, float]:
        timed = self.run.times is not None
        return {
            **{name: float(values[0]) for name, values in self.run.labels.items() if timed},
            "error_percent": self.error_percent,
            "worst_frame_percent": float(self.frame_percents.max()),
        }


@dataclass(frozen=True, eq=False)
class Result:
    runs: list[RunResult]
    known: Floats  # (variables,): how many true values a snapshot has, on average

    @property
    def frames(self) -> int:
        return sum(len(result.run) for result in self.runs)

    @property
    def error_percent(self) -> float:
        """The mean over runs of 100 |truth - reconstruction| / |truth|, in Frobenius norms."""
        return float(np.mean([result.error_percent for result in self.runs]))

    @property
    def rms_error(self) -> float:
        """For several variables, in common units."""
        squares = (self.rms_errors / self.runs[0].tracker.model.scales) ** 2
        return float(np.sqrt(np.average(squares, weights=self.known)))

    @property
    def rms_errors(self) -> Floats:
        misses = sum(result.misses.sum(axis=0) for result in self.runs)
        return np.asarray(np.sqrt(misses / (self.known * self.frames)))

    def by_variable(self) -> dict[str, dict[str, float]]:
        """The real RMS error, the claimed one, and the first as a share of the usual values."""
        model = self.runs[0].tracker.model
        claims = np.concatenate([result.estimates.errors for result in self.runs])
        percents = [_percents(r.misses.sum(axis=0), r.norms.sum(axis=0)) for r in self.runs]
        figures = {
            "rms_error": self.rms_errors,
            "claimed_error": np.sqrt(np.mean(claims**2, axis=0)),
            "error_percent": np.mean(percents, axis=0),
        }
        if model.layers:
            figures["fluctuation_percent"] = 100 * self.rms_errors / model.scales
        rows = np.transpose(list(figures.values())).tolist()
        return model.by_name(dict(zip(figures, row, strict=True)) for row in rows)

    def table(self) -> tuple[list[str], list[list[float]]]:
        """Column names, and a row for each run."""
        rows = [{"run": number} | own.summary() for number, own in enumerate(self.runs)]
        return list(rows[0]), [list(row.values()) for row in rows]

    def summary(self) -> dict[str, float]:
        status = np.concatenate([result.estimates.status for result in self.runs])
        return {
            "error_percent": self.error_percent,
            "worst_run_percent": max(result.error_percent for result in self.runs),
            "worst_frame_percent": float(max(r.frame_percents.max() for r in self.runs)),
            "rms_error": self.rms_error,
            "flagged_percent": float(100 * np.mean(status != Status(0))),
            "ms_per_frame": 1e3 * sum(result.seconds for result in self.runs) / self.frames,
            "frames": self.frames,
        }


def measure(
    tracker: Tracker,
    snapshots: Snapshots,
    noise_std: float | Mapping[str, float] = 0.0,
    *,
    known_initial_state: bool = False,
    smooth: bool = False,
    fault: Fault | None = None,
    seed: int = 0,
    advance: Callable[[int], None] = lambda frames: None,
) -> Result:
    """Each run gets a fresh tracker, which sees nothing but readings and their times."""
    model, random = tracker.model, np.random.default_rng(seed)
    noises = tracker.gauges.noise(model.for_each(noise_std, "noise_std of"))
    projector = Projector(model) if known_initial_state else None
    tracker.compile()
    results = []
    for number, run in enumerate(snapshots.runs):
        blocks = list(run.blocks(model.geometry.valid.size))
        exact = exact_readings(run, tracker.sensors, model)
        readings = add_noise(exact, noises, random, tracker.gauges.inputs)
        readings = fault(number, readings) if fault else readings
        own = _started(tracker, projector, run[:1].read()[0]) if projector else tracker.fresh()

        began = time.perf_counter()
        estimates = (own.smooth if smooth else own.update_many)(readings, run.times)
        seconds = time.perf_counter() - began
        misses, norms = [], []
        starts = np.cumsum([len(block) for block in blocks])[:-1]
        columns = estimates.latent, estimates.discrepancy, estimates.reach
        for block, *solved in zip(blocks, *(np.split(c, starts) for c in columns), strict=True):
            truth = block.read()
            began = time.perf_counter()
            fields = own.values(*solved)
            seconds += time.perf_counter() - began
            miss, norm = squares_of(model, truth, truth - fields)
            misses.append(miss)
            norms.append(norm)
        squares = np.concatenate(misses), np.concatenate(norms)
        results.append(RunResult(run, own, estimates, *squares, seconds, readings))
        advance(len(run))
    return Result(results, np.bincount(model.layer_of, snapshots.seen).astype(float))


def projection_percent(result: Result) -> float:
    """`error_percent` with every point measured, on evenly spaced frames of each run."""
    percents, projector = [], None
    for own in result.runs:
        if projector is None or projector.model is not own.tracker.model:
            projector = Projector(own.tracker.model)
        truth = own.run.thinned(_PROJECTED_FRAMES).read()
        residuals = np.array([projector.project(each)[1] for each in truth])
        misses, norms = squares_of(projector.model, truth, residuals)
        percents.append(_percents(misses.sum(axis=0), norms.sum(axis=0)))
    return float(np.mean(percents))


def _started(tracker: Tracker, projector: Projector, first: Floats) -> Tracker:
    """The paper's start: an autoencoder at the first field's latent, POD centred on that field."""
    model = tracker.model
    if not isinstance(model.decoder, Pod):
        return tracker.fresh(projector.project(first)[0])
    atlas = model.atlas._replace(spread=_NO_PRIOR * model.atlas.spread)
    around_first = replace(model, decoder=Pod(first, model.decoder.basis), atlas=atlas)
    return Tracker(around_first, tracker.sensors, tracking=False).fresh(learning=False)


def squares_of(model: Model, truth: Floats, misses: Floats) -> tuple[Floats, Floats]:
    """The squared norms (frames, variables) of misses and truth, in own units. Gaps count as 0."""

    def of(parts: list[Floats]) -> Floats:
        known = [np.nan_to_num(part) if np.isnan(part.sum()) else part for part in parts]
        return np.column_stack([np.vecdot(part, part) for part in known]).astype(float)

    differences = of([misses[:, own.points] for own in model.variables]) * model.scales**2
    return differences, of([own.values(truth) for own in model.variables])


def _percents(misses: Floats, norms: Floats) -> Floats:
    return np.asarray(100 * np.sqrt(misses / np.maximum(norms, 1e-300)))
