"""Making one set of snapshots from several files."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Floats, Ints
from ..errors import InputError
from ..geometry import Geometry
from ..terminal.console import log
from .runs import Run, Snapshots, Timing


def join(
    parts: Sequence[tuple[str, Snapshots]], like: tuple[str, Geometry] | None = None
) -> Snapshots:
    """Files with the same parameters whose times follow one another are one run.

    `like` has the points to lie on, after their owner's name.
    """
    first_name, first = parts[0]
    owner, geometry = like or (first_name, first.geometry)
    runs = []
    for name, part in parts:
        order = _matching_order(part.geometry, geometry, f"{part.variable} in {name}", owner)
        if (part.runs[0].times is None) != (first.runs[0].times is None):
            raise InputError(f"only one of {first_name} and {name} has a time axis")
        if part.attrs.get("units") != first.attrs.get("units"):
            raise InputError(f"{first_name} and {name} give {part.variable} in different units")
        runs += [_in_time_order(run.at(order), name) for run in part.runs if len(run)]
    if not runs:
        raise InputError(f"{first_name} has no snapshot with a time")
    shared = [name for name in runs[0].labels if all(name in run.labels for run in runs)]
    if lacking := [n for n in shared if any(np.isnan(run.labels[n]).any() for run in runs)]:
        log.warning("parameters that some runs lack are ignored", file=first_name, names=lacking)
    shared = [name for name in shared if name not in lacking]
    runs = [replace(run, labels={name: run.labels[name] for name in shared}) for run in runs]
    groups: dict[tuple[float, ...], list[Run]] = {}
    for run in runs:
        groups.setdefault(tuple(own[0] for own in run.labels.values()), []).append(run)
    if all(map(_are_one_series, groups.values())):
        runs = [_chained(sorted(own, key=_start)) for own in groups.values()]
    elif len(runs) > 1 and (runs[0].times is None or all(len(run) == 1 for run in runs)):
        runs = [_chained([replace(run, times=None) for run in runs])]  # cases, then
        first = replace(first, calendar=False)
    timing = next((part.timing for _, part in parts if part.timing != Timing.FILE), Timing.FILE)
    return replace(first, geometry=geometry, runs=runs, timing=timing)


def from_zero(snapshots: Snapshots) -> Snapshots:
    """Dates become the seconds since each run's start."""
    if not snapshots.calendar:
        return snapshots
    return snapshots.with_runs(
        [replace(r, times=r.times - r.times[0]) for r in snapshots.runs if r.times is not None]
    )


def _start(run: Run) -> float:
    return 0.0 if run.times is None else float(run.times[0])


def _matching_order(own: Geometry, wanted: Geometry, name: str, owner: str) -> Ints | None:
    """Where each of `wanted`'s values is among `own`'s; None if they are in the same order."""
    if own is wanted:
        return None
    if own.valid.size == wanted.valid.size and len(own.axes) == len(wanted.axes):
        mine, theirs = own.all_positions, wanted.all_positions
        if set(own.axes) == set(wanted.axes):
            mine = mine[:, [own.axes.index(axis) for axis in wanted.axes]]
        tolerance = 1e-4 * np.ptp(theirs, axis=0) + 1e-100
        if (np.abs(mine - theirs) <= tolerance).all():
            return None
        order = KDTree(mine / tolerance).query(theirs / tolerance)[1]
        if (np.abs(mine[order] - theirs) <= tolerance).all() and len(set(order)) == len(order):
            return np.asarray(order)
    raise InputError(
        f"{name} has {own.shape} values with {own.extent()}, but {owner} has {wanted.shape} with "
        f"{wanted.extent()}; they must lie on the same points"
    )


def _in_time_order(run: Run, name: str) -> Run:
    if run.times is None:
        return run
    _, order = np.unique(run.times, return_index=True)
    if len(order) < len(run) or not np.isfinite(run.times).all():
        raise InputError(f"{name} has missing or repeated times; each snapshot needs its own")
    if (np.diff(order) < 0).any():
        log.warning("the snapshots are not in the order of their times, and are sorted", file=name)
    return run[order]


def _are_one_series(runs: list[Run]) -> bool:
    if runs[0].times is None or sum(map(len, runs)) < 2:
        return False
    ends = sorted((run.times[0], run.times[-1]) for run in runs if run.times is not None)
    return all(before[1] < after[0] for before, after in pairwise(ends))


def _chained(runs: list[Run]) -> Run:
    if len(runs) == 1:
        return runs[0]
    starts = np.cumsum([0, *map(len, runs)])

    def fetch(indices: Ints) -> Floats:
        pieces = np.split(indices, np.searchsorted(indices, starts[1:-1]))
        parts = zip(runs, pieces, starts, strict=False)
        return np.concatenate([run[piece - at].read() for run, piece, at in parts if len(piece)])

    times = [run.times for run in runs if run.times is not None]
    labels = {name: np.concatenate([run.labels[name] for run in runs]) for name in runs[0].labels}
    inputs = np.concatenate([run.inputs for run in runs])
    clock = np.concatenate(times) if times else None
    return Run(fetch, np.arange(starts[-1]), clock, labels, inputs, f"{runs[0].name} and on")
