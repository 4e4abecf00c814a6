"""Deriving a chunk again. Times, numbers and readings are the record, and nothing gives them back.

Fields and parameters follow from a row's latent. All else that the solver said follows from the
readings, by solving the era again from its first row. That is kept only if it has the checksum of
what was lost: another release or other settings give values that the intact columns do not fit.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from gappy.arrays import Array, Ints

from ..store import checksums, layout
from ..store.chunks import DamagedError
from ..store.columns import Columns
from ..store.fields import as_kept
from ..store.reader import EraReader, Solved, StoreReader
from ..store.schema import ERA, ESTIMATED
from ..store.table import Table
from .faults import INEXACT, RESTORE, STOP_THE_DAEMON, BeyondRepairError
from .inspection import Damage, Inspection
from .solving import RECORD, Solving


class Rebuilder:
    def __init__(
        self,
        path: Path,
        reader: StoreReader,
        inspection: Inspection,
        is_alone: bool,
        backup: Table | None,
    ) -> None:
        """Unless it `is_alone`, a daemon is writing, and only full chunks may be put back."""
        self._reader, self._inspection, self._is_alone = reader, inspection, is_alone
        self._columns, self._table = Columns(path, {}), reader.table
        self._backup = backup
        self._solving: dict[int, Solving] = {}
        self.new_sums: dict[str, int] = {}  # of fields that came out with other bits

    def order(self, damage: Damage) -> tuple[int, int]:
        """What others derive from comes first, and that in the order of solving."""
        name = damage.chunks.name
        return 2 if name in self._table.arrays.fields else int(
            self._is_label(name)
        ), damage.rows.start

    def rebuild(self, damage: Damage) -> None:
        chunks, number, strip, rows, _ = damage
        is_marked = damage.key in self._table.attrs.get("lost", ())
        if not self._is_alone and (len(rows) < chunks.rows or is_marked):
            raise BeyondRepairError(STOP_THE_DAEMON)
        if rows:
            part = self._from_backup(damage)
            part = self._from_others(damage) if part is None else part
            self._columns.put(chunks, number, strip, 0, part)
        else:
            self._columns.unlist(chunks, number, strip)
        self._columns.sync()
        self._inspection.damage.remove(damage)
        self._table.attrs.get("lost", {}).pop(damage.key, None)

    def _from_backup(self, damage: Damage) -> Array | None:
        """A backup that ends within the chunk lends the rows that it has."""
        chunks, number, strip, rows, _ = damage
        backup, known = self._backup, self._inspection.sums.get(damage.key)
        if not backup or chunks.name not in backup.arrays.growing or backup.length <= rows.start:
            return None
        found, count = chunks.filled(len(rows)), min(backup.length - rows.start, len(rows))
        with suppress(FileNotFoundError, DamagedError):
            if count < len(rows):
                found[:] = chunks.read(self._table.store, number, strip, 0, len(rows))
            theirs = backup.arrays.growing[chunks.name]
            if (theirs.rows, theirs.inner) == (chunks.rows, chunks.inner):
                found[:count] = theirs.read(backup.store, number, strip, 0, count)
                is_right = (
                    checksums.of(found) == known if known is not None else self._is_same(backup)
                )
                return found if is_right else None
        return None

    def _is_same(self, backup: Table) -> bool:
        """Where no checksum tells, the times must."""
        return backup.has_ends_of(self._table) or self._table.has_ends_of(backup)

    def _from_others(self, damage: Damage) -> Array:
        """Fields that were kept by another rule than today's are then all kept."""
        chunks, _, strip, rows, _ = damage
        for every in dict.fromkeys([self._table.attrs.get("field_every", 1), 1]):
            values = np.concatenate(list(self._derived(chunks.name, rows, every)))
            part = next(own for _, n, _, own in chunks.cut(rows.start, values) if n == strip)
            if (checksum := checksums.of(part)) == self._inspection.sums.get(damage.key):
                break
        self._judge(damage, checksum)
        return part

    def _judge(self, damage: Damage, checksum: int) -> None:
        name, known = damage.chunks.name, self._inspection.sums.get(damage.key)
        is_certain = name in self._table.arrays.fields or self._is_label(name)
        if checksum == known or (is_certain and known is None):
            return
        if not is_certain:
            raise BeyondRepairError(INEXACT)
        if not self._is_alone:
            raise BeyondRepairError(STOP_THE_DAEMON)
        self.new_sums[damage.key] = checksum  # another processor, or another field_tolerance

    def _derived(self, name: str, rows: range, every: int) -> Iterator[Array]:
        if name in RECORD:
            raise BeyondRepairError(f"nothing else holds its values; {RESTORE}")
        for era, own in self._reader.by_era(np.array(rows)):
            if name in self._table.arrays.fields:
                yield self._fields(name, era, own, every)
            elif self._is_label(name):
                yield self._labels(name, era, own)
            else:
                self._need(RECORD, range(era.first_row, rows.stop))
                if era.number not in self._solving:
                    self._solving = {era.number: Solving(era, self._inspection)}
                yield self._solving[era.number].column(name, own)

    def _fields(self, name: str, era: EraReader, rows: Ints, every: int) -> Array:
        attrs, added = self._table.attrs, layout.added_names(era.model)
        self._need([added.get(own, own) for own in Solved._fields], range(rows[0], rows[-1] + 1))
        tolerances = attrs.get("field_tolerance", [0.0] * len(era.model.variables))
        kept = as_kept(era.tracker, era.solved(rows), rows[0], every, tolerances)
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
