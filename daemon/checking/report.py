"""A store's check: every sensor's trial, and what they say together of the stored `error`."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from gappy.arrays import Floats, Ints
from gappy.errors import InputError, require
from gappy.model import Model
from gappy.solver.state import Status
from gappy.terminal.console import log, progress
from gappy.tracker import Tracker
from gappy.variables import Variable

from ..ingest.rows import solve
from ..store.reader import EraReader, StoreReader
from .leaving_out import Trial, leave_out, rms, some_frames

FRAMES = 3000
FEWEST_SENSORS = 3
FEWEST_READINGS = 20  # for a trial to count

_SETTLING = 0.1  # share of the frames that is not judged, since each trial starts cold


class Report(NamedTuple):
    """Of one variable. Errors and mismatches are RMS values in its units, over the judged frames.

    Those are the trusted ones after the trials have settled. With none, these values are NaN.
    """

    model: Model
    number: int  # of the variable
    times: Ints  # (frames,)
    trials: list[Trial]  # of all sensors, whatever they read
    errors: Floats  # (frames,), as stored; NaN where not judged
    mismatches: Floats  # (frames,); for rows of format 1, as today's solver finds them
    first_mismatch: float  # in the store's earliest frames
    variation: float  # of the training fields about their mean
    untrusted: float  # share of the frames
    solved_error: float  # as today's solver claims it
    apart: float  # how far its fields are from the stored ones; 0 unless those are of format 1

    @property
    def variable(self) -> Variable:
        return self.model.variables[self.number]

    @property
    def error(self) -> float:
        return rms(self.errors)

    @property
    def mismatch(self) -> float:
        return rms(self.mismatches)

    @property
    def usable(self) -> list[Trial]:
        return [trial for trial in self.trials if trial.compared >= FEWEST_READINGS]

    @property
    def is_measured(self) -> bool:
        return sum(trial.reads[self.number] for trial in self.usable) >= FEWEST_SENSORS

    @property
    def counted(self) -> list[Trial]:
        """The trials that it is judged by: of its own sensors, or of all if those are too few."""
        direct = self.is_measured
        return [trial for trial in self.usable if trial.reads[self.number] or not direct]

    @property
    def ratio(self) -> float:
        """Of the misses to the claims, with the readings' noise in both."""
        return self._pooled("miss") / self._pooled("claimed")

    @property
    def is_hidden(self) -> bool:
        """The claimed error is too small to be measured through the sensors' noise."""
        return self._pooled("std") < self.resolution

    @property
    def resolution(self) -> float:
        return self._pooled("resolution")

    @property
    def expected_error(self) -> float:
        """The stored field's real error, if the places without a sensor are like those with one.

        The resolution joins both sides of the factor, which leaves a hidden claim as it is.
        """
        real, claimed = np.hypot([self._pooled("field_miss"), self._pooled("std")], self.resolution)
        return float(np.hypot(real / claimed * self.solved_error, self.apart))

    def _pooled(self, name: str) -> float:
        common = np.array([getattr(trial, name) / trial.gain for trial in self.counted])
        return self.variable.scale * rms(common)


def check_store(
    path: Path,
    start: str | None = None,
    end: str | None = None,
    *,
    frames: int = FRAMES,
    every: int = 1,
    time_scale: float | None = None,
) -> list[Report]:
    """A report for each variable, on the last `frames` of a span, one in `every`.

    The store is only read. It takes the time of solving those frames once for each sensor.
    """
    require(1, frames=frames, every=every)
    *earlier, (reader, rows) = (store := StoreReader(path)).by_era(
        store.span(start, end, frames * every)[::every]
    )
    if earlier:
        log.info("only the span's frames since its last adoption are checked", frames=len(rows))
    tuning = dict(reader.tuning)
    if time_scale is not None:
        tuning["time_scale"] = time_scale
    whole = Tracker(reader.model, reader.sensors, **tuning)
    on_field = np.delete(np.arange(len(reader.sensors)), whole.process.rig.inputs).tolist()
    if len(on_field) < 2:
        raise InputError(
            f"{path} has one sensor on the field, so no other can predict it; add sensors"
        )
    if "time_scale" not in tuning:
        log.warning("a store of format 1 has no time_scale; pass --time-scale unless it was 1")

    stored = reader.frames(rows)
    health, errors = reader.read("health", rows), reader.column("errors", rows)
    trusted = np.array([Status(status).trusted for status in reader.read("status", rows).tolist()])
    judged = trusted & (np.arange(len(rows)) >= int(_SETTLING * len(rows)))
    trials = []
    with progress("Leaving out each sensor", len(on_field)) as advance:
        for sensor in on_field:
            trials.append(leave_out(sensor, whole, tuning, stored, health[:, sensor], judged))
            advance(1)

    # The trials speak of today's solver, so the rows of an earlier one are compared with it.
    solved_errors, mismatches, apart = errors, reader.column("mismatches", rows), 0.0
    if rows[0] < reader.first_corrected:  # which only a store of one variable can be
        again = solve(stored, whole)
        gaps = [
            rms(whole.fields(again.part([frame])) - reader.fields(rows[[frame]]))
            for frame in some_frames(judged)
        ]
        solved_errors, mismatches, apart = again.errors, again.mismatches, rms(np.array(gaps))
    first_mismatches = _first_mismatches(reader, int(rows[-1]), frames)
    return [
        Report(
            model=reader.model,
            number=number,
            times=stored.time,
            trials=trials,
            errors=np.where(judged, errors[:, number], np.nan),
            mismatches=np.where(judged, mismatches[:, number], np.nan),
            first_mismatch=rms(first_mismatches[:, number]),
            variation=own.scale * float(np.sqrt(whole.process.rig.variation)),
            untrusted=float(np.mean(~trusted)),
            solved_error=rms(solved_errors[judged, number]),
            apart=apart,
        )
        for number, own in enumerate(reader.model.variables)
    ]


def _first_mismatches(reader: EraReader, last: int, most: int) -> Floats:
    """(frames, variables), from the first half of the rows up to `last`, or the first `most`."""
    rows = reader.first_corrected + np.arange(min((last - reader.first_corrected) // 2, most))
    if len(rows) < FEWEST_READINGS:
        return np.empty((0, len(reader.model.variables)))
    trusted = [Status(status).trusted for status in reader.read("status", rows).tolist()]
    return reader.column("mismatches", rows)[trusted]
