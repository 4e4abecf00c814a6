"""Solving an era again as the daemon did: from its first row, in the store's order."""

from collections import deque

import numpy as np

from gappy.arrays import Array, Ints
from gappy.solver.state import Health

from ..ingest.rows import Frames
from ..ingest.trackers import Trackers
from ..store.eras import stored_columns
from ..store.reader import EraReader
from .faults import INEXACT, BeyondRepairError
from .inspection import Inspection

RECORD = ("time", "seq", "readings")  # from which all else follows

_BLOCK = 4096  # rows


class Solving:
    """Rows must be asked for in order."""

    def __init__(self, era: EraReader, inspection: Inspection) -> None:
        self._era, self._inspection = era, inspection
        self._trackers, self._next = Trackers(era.tracker.fresh()), era.first_row
        self._blocks: deque[tuple[range, dict[str, Array]]] = deque()  # the latest, with their rows

    def column(self, name: str, rows: Ints) -> Array:
        while self._next <= rows[-1]:
            span = range(self._next, min(self._next + _BLOCK, rows[-1] + 1))
            self._blocks.append((span, self._solve(span)))
            self._next = span.stop
            while self._blocks and self._blocks[0][0].stop <= rows[0]:
                self._blocks.popleft()
        joined = np.concatenate([own[name] for _, own in self._blocks])
        return joined[rows - self._blocks[0][0].start]

    def _solve(self, span: range) -> dict[str, Array]:
        era, table = self._era, self._era.table
        rows = np.array(span)
        held = np.zeros((len(rows), len(era.sensors)), bool)
        if self._inspection.is_sound("health", span):
            held = era.read("health", rows) == Health.HELD
        time, seq, readings = (era.read(name, rows) for name in RECORD)
        solved = self._trackers.solve(Frames(time, seq, readings, held))
        if self._inspection.is_sound("latent", span) and not np.array_equal(
            solved.latent, era.read("latent", rows), equal_nan=True
        ):
            raise BeyondRepairError(INEXACT)
        return stored_columns(table.arrays, era.era, era.number, era.model, solved)
