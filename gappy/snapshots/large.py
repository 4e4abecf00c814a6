"""Snapshots with very many points: a copy that can be read in strips, and a sample of the points.

Files give one snapshot after another. A product over the points is far quicker from *strips*: all
snapshots at a few neighbouring points, which stay in the processor's cache.
"""

import os
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..arrays import Floats, Ints
from ..terminal.console import log, progress
from .runs import Run, Snapshots
from .scratch import Scratch

LARGE = 2**15  # a field with more points is large

_STRIP_VALUES = 2**20
_SAMPLE = 6000  # more than placement takes as candidates
_SURVEYED = 32  # snapshots, in each of which the point that has changed most is looked for


class Copy:
    """A matrix (snapshots, points) in a scratch file. Called, it is a run's `fetch`."""

    def __init__(self, snapshots: Snapshots, dtype: np.dtype[np.floating]) -> None:
        self.count, self.points = snapshots.count, snapshots.geometry.points
        self._scratch, self._dtype = Scratch(), dtype
        self._products: dict[bool, Floats] = {}
        with progress("Copying snapshots", self.count) as advance:
            for run in snapshots.runs:
                for block in run.blocks(snapshots.geometry.valid.size):
                    self._scratch.file.write(np.ascontiguousarray(block.read(), dtype).data)
                    advance(len(block))
        self._scratch.file.flush()

    def __call__(self, rows: Ints, points: slice = slice(None)) -> Floats:
        first, stop, _ = points.indices(self.points)
        values, file = np.empty((len(rows), stop - first), self._dtype), self._scratch.file.fileno()
        for row, own in zip(rows.tolist(), values, strict=True):
            os.preadv(file, [own.data], (row * self.points + first) * own.itemsize)
        return values

    def strips(self, rows: Ints) -> Iterator[tuple[slice, Floats]]:
        width = max(_STRIP_VALUES // len(rows), 1)
        for first in range(0, self.points, width):
            yield slice(first, first + width), self(rows, slice(first, first + width))

    def products(self, rows: Ints, center: bool) -> Floats:
        """(rows, rows): these snapshots' inner products, about their mean if `center`."""
        if center not in self._products:
            total = np.zeros((self.count, self.count))
            for _, values in self.strips(np.arange(self.count)):
                values = np.subtract(values, center * values.mean(axis=0), dtype=float)
                total += values @ values.T
            self._products[center] = total
        products: Floats = self._products[center][np.ix_(rows, rows)]
        for axis in (0, 1) if center else ():
            products -= products.mean(axis, keepdims=True)
        return products


def copied(snapshots: Snapshots) -> Snapshots:
    """The same, read from a `Copy`, if that takes at most half of the room for temporary files."""
    dtype = np.result_type(*{run[:1].read().dtype for run in snapshots.runs})
    folder = tempfile.gettempdir()
    needed = 2 * snapshots.count * snapshots.geometry.points * dtype.itemsize
    if needed > shutil.disk_usage(folder).free:
        remedy = f"set TMPDIR to a folder with {needed / 1e9:.2g} GB free"
        log.warning("training is slow without room for a copy", folder=folder, remedy=remedy)
        return snapshots
    copy, firsts = Copy(snapshots, dtype), np.cumsum([0, *map(len, snapshots.runs)])
    pairs = zip(snapshots.runs, firsts, strict=False)
    return snapshots.with_runs(
        [replace(run, fetch=copy, indices=first + np.arange(len(run))) for run, first in pairs]
    )


def copy_of(snapshots: Snapshots) -> tuple[Copy, Ints] | None:
    """That which they are read from, if any, and their rows in it."""
    copy = snapshots.runs[0].fetch
    if not isinstance(copy, Copy) or any(run.fetch is not copy for run in snapshots.runs):
        return None
    return copy, np.concatenate([run.indices for run in snapshots.runs])


def pieces(snapshots: Snapshots) -> Iterator[tuple[slice, slice, Floats]]:
    """All values, with their snapshots and points: in strips if possible, and else in blocks."""
    if found := copy_of(snapshots):
        yield from ((slice(None), *strip) for strip in found[0].strips(found[1]))
        return
    first = 0
    for block in snapshots.blocks():
        yield slice(first, first := first + len(block)), slice(None), block


def sample_of(snapshots: Snapshots) -> Ints:
    """Some thousand points of each variable, among them a few that change the most."""
    runs = snapshots.runs[:: len(snapshots.runs) // _SURVEYED + 1]
    some = [run.thinned(_SURVEYED // len(runs) + 1) for run in runs]
    first = runs[0][:1].read()[0]
    changes = (np.abs(run[n : n + 1].read()[0] - first) for run in some for n in range(len(run)))
    return snapshots.spread_points(_SAMPLE, np.array([own.argmax() for own in changes]))


def sampled(snapshots: Snapshots) -> Snapshots:
    """At those points alone."""
    points = sample_of(snapshots)
    runs = [_in_blocks(run, points, snapshots.geometry.valid.size) for run in snapshots.runs]
    seen = None if snapshots.seen is None else snapshots.seen[points]
    return copied(replace(snapshots, geometry=snapshots.cloud_of(points), runs=runs, seen=seen))


def _in_blocks(run: Run, points: Ints, values: int) -> Run:
    """The run at `points`. However many of its snapshots are asked for, few are read at once."""

    def fetch(indices: Ints) -> Floats:
        return np.concatenate([block.read()[:, points] for block in run[indices].blocks(values)])

    return replace(run, fetch=fetch, indices=np.arange(len(run)))
