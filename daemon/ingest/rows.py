"""Solved frames, as the columns that a store keeps."""

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from gappy.arrays import Array, Bools, Floats, Ints
from gappy.formats.times import SECOND
from gappy.solver.state import Health, Status
from gappy.tracker import Estimates, Tracker

from .history import Entry

YEAR_2100 = 4_102_444_800 * SECOND


class Rows(NamedTuple):
    time: Ints
    seq: Ints
    readings: Floats
    latent: Floats
    residual: Floats
    errors: Floats  # (frames, variables), in each one's own units
    status: Array
    health: Array
    mismatches: Floats
    discrepancy: Floats
    reach: Floats

    def part(self, rows: slice | list[int]) -> "Rows":
        return Rows._make(column[rows] for column in self)

    @staticmethod
    def joined(parts: Sequence["Rows"]) -> "Rows":
        return Rows(*map(np.concatenate, zip(*parts, strict=True)))


_estimated = attrgetter(*Rows._fields[3:])  # of `Estimates`


class Frames(NamedTuple):
    time: Ints
    seq: Ints  # -1 where a frame has none
    readings: Floats
    held: Bools | None = None  # where an earlier reading stands in

    def part(self, rows: slice) -> "Frames":
        held = None if self.held is None else self.held[rows]
        return Frames(self.time[rows], self.seq[rows], self.readings[rows], held)


def tabulate(frames: Sequence[Entry], tracker: Tracker, holds: bool) -> Frames:
    """`holds` says whether the stream has any, which the tracker must know before the first."""
    fresh = [False] * len(tracker.sensors)
    return Frames(
        np.array([frame.time for frame in frames], np.int64),
        np.array([-1 if frame.seq is None else frame.seq for frame in frames], np.int64),
        tracker.sensors.calibrate(np.array([frame.values for frame in frames])),
        np.array([frame.held or fresh for frame in frames]) if holds else None,
    )


def is_used(health: Array) -> Bools:
    """Whether a reading entered the fit."""
    return np.isin(health, (Health.OK, Health.HELD))


def stds(rows: Rows, tracker: Tracker) -> Floats:
    """(frames, *shape): the standard deviation of each value of the fields."""
    parts = rows.latent, is_used(rows.health), rows.errors, rows.discrepancy, rows.reach
    return np.stack([tracker.std(*frame) for frame in zip(*parts, strict=True)])


def solve(frames: Frames, tracker: Tracker) -> Rows:
    return rows_of(frames, tracker.update_many(frames.readings, seconds_of(frames), frames.held))


def solve_sane(frames: Frames, tracker: Tracker) -> Rows:
    """The same but sooner, for frames that are known to be from before 2100."""
    estimates = tracker.update_many(frames.readings, frames.time / SECOND, frames.held)
    return Rows(frames.time, frames.seq, frames.readings, *_estimated(estimates))


def seconds_of(frames: Frames) -> Floats:
    """Shown a time beyond 2100, the solver would take the next true one to be out of order."""
    return np.where(frames.time >= YEAR_2100, np.nan, frames.time / SECOND)


def rows_of(frames: Frames, estimates: Estimates) -> Rows:
    estimates.status[frames.time >= YEAR_2100] |= Status.OUT_OF_ORDER.value
    return Rows(*frames[:3], *_estimated(estimates))
