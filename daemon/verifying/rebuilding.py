"""Deriving a chunk again. Times, numbers and readings are the record, and nothing gives them back.

Fields and parameters follow from a row's latent. All else that the solver said follows from the
readings, by solving the era again from its first row. That is kept only if it has the checksum of
what was lost: another release or other settings give values that the intact columns do not fit.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from gappy.arrays import Array, Ints
from gappy.solver.state import Health

from ..ingest.rows import Frames
from ..ingest.trackers import Trackers
from ..store import checksums, layout
from ..store.columns import Columns
from ..store.eras import stored_columns
from ..store.fields import as_kept
from ..store.reader import EraReader, Solved, StoreReader
from ..store.schema import ERA, ESTIMATED
from .faults import STOP_THE_DAEMON, BeyondRepairError
from .inspection import Damage, Inspection

_RECORD = ("time", "seq", "readings")
_BLOCK = 4096  # rows
_RESTORE = "restore it from an archive or a backup"
_INEXACT = (
    "solving the readings again does not give the same values, since the settings or the release "
    f"have changed; {_RESTORE}, or get that span from `gappy export --smooth`"
)


class Rebuilder:
    def __init__(
        self, path: Path, reader: StoreReader, inspection: Inspection, is_alone: bool
    ) -> None:
        """Unless it `is_alone`, a daemon is writing, and only full chunks may be put back."""
        self._reader, self._inspection, self._is_alone = reader, inspection, is_alone
        self._columns, self._table = Columns(path, {}), reader.table
        self._solving: dict[int, _Solving] = {}
        self.new_sums: dict[str, int] = {}  # of fields that came out with other bits

    def order(self, damage: Damage) -> tuple[int, int]:
        """What others derive from comes first, and that in the order of solving."""
        name = damage.chunks.name
        return 2 if name in self._table.arrays.fields else int(
            self._is_label(name)
        ), damage.rows.start

    def rebuild(self, damage: Damage) -> None:
        chunks, number, strip, rows, _ = damage
        if not self._is_alone and len(rows) < chunks.rows:
            raise BeyondRepairError(STOP_THE_DAEMON)
        if rows:
            values = np.concatenate(list(self._derived(chunks.name, rows)))
            part = next(own for _, n, _, own in chunks.cut(rows.start, values) if n == strip)
            self._judge(damage, checksums.of(part))
            self._columns.put(chunks, number, strip, 0, part)
        else:
            self._columns.unlist(chunks, number, strip)
        self._columns.sync()
        self._inspection.damage.remove(damage)

    def _judge(self, damage: Damage, checksum: int) -> None:
        name, known = damage.chunks.name, self._inspection.sums.get(damage.key)
        is_certain = name in self._table.arrays.fields or self._is_label(name)
        if checksum == known or (is_certain and known is None):
            return
        if not is_certain:
            raise BeyondRepairError(_INEXACT)
        if not self._is_alone:
            raise BeyondRepairError(STOP_THE_DAEMON)
        self.new_sums[damage.key] = checksum  # another processor, or another field_tolerance

    def _derived(self, name: str, rows: range) -> Iterator[Array]:
        if name in _RECORD:
            raise BeyondRepairError(f"nothing else holds its values; {_RESTORE}")
        for era, own in self._reader.by_era(np.array(rows)):
            if name in self._table.arrays.fields:
                yield self._fields(name, era, own)
            elif self._is_label(name):
                yield self._labels(name, era, own)
            else:
                self._need(_RECORD, range(era.first_row, rows.stop))
                if era.number not in self._solving:
                    self._solving = {era.number: _Solving(era, self._inspection)}
                yield self._solving[era.number].column(name, own)

    def _fields(self, name: str, era: EraReader, rows: Ints) -> Array:
        attrs, added = self._table.attrs, layout.added_names(era.model)
        self._need([added.get(own, own) for own in Solved._fields], range(rows[0], rows[-1] + 1))
        tolerances = attrs.get("field_tolerance", [0.0] * len(era.model.variables))
        kept = as_kept(
            era.tracker, era.solved(rows), rows[0], attrs.get("field_every", 1), tolerances
        )
        values = kept[layout.names(era.model, "field").index(name)]
        values[rows < attrs["first_field"]] = np.nan
        return values

    def _labels(self, name: str, era: EraReader, rows: Ints) -> Array:
        if name == layout.era_variable(era.model):
            return np.full(len(rows), era.number)
        self._need(["latent"], range(rows[0], rows[-1] + 1))
        parameters = era.model.parameters(era.column("latent", rows)).items()
        named = {layout.parameter_variable(era.model, label): own for label, own in parameters}
        return named.get(name, np.full(len(rows), np.nan))

    def _is_label(self, name: str) -> bool:
        """The era's number, or a parameter."""
        about: str = self._table.arrays.metadata[name]["attributes"].get("long_name", "")
        return about.startswith(ESTIMATED) or about == ERA

    def _need(self, names: Sequence[str], rows: range) -> None:
        for name in (own for own in names if not self._inspection.is_sound(own, rows)):
            raise BeyondRepairError(f"it derives from {name}, which is damaged too")


class _Solving:
    """An era as the daemon solved it, for rows that are asked for in order."""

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
        time, seq, readings = (era.read(name, rows) for name in _RECORD)
        solved = self._trackers.solve(Frames(time, seq, readings, held))
        if self._inspection.is_sound("latent", span) and not np.array_equal(
            solved.latent, era.read("latent", rows), equal_nan=True
        ):
            raise BeyondRepairError(_INEXACT)
        return stored_columns(table.arrays, era.era, era.number, era.model, solved)
