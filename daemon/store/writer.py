"""Appending to a store.

A commit has four steps, and a crash between or within them leaves either the old store or the new:

1. Rows, their checksums and bounds, late readings and alarms' changes are written past the
   committed lengths.
2. The checkpoint is written into the one of two files that the last commit left alone.
3. Once all that is synced, the root `zarr.json`, with all lengths and the checkpoint's number, is
   replaced. This is the commit: `xarray.open_zarr` reads no other metadata.
4. Each array's own `zarr.json` follows, for other readers, and expired fields are deleted.
"""

# ruff: noqa: PTH105, PTH110, PTH120  # pathlib is too slow for a fleet's commits

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from gappy.errors import InputError

from ..ingest.history import Late
from ..ingest.rows import Rows
from ..setup import Setup, sensor_digest
from . import files, layout, ledgers
from .chunks import Chunks
from .claiming import claiming
from .columns import Columns
from .copies import copy_lengths, copy_metadata
from .eras import Era, eras_of, stored_columns
from .fields import Fields
from .lines import Lines
from .metadata import Root, read_root
from .migration import migrate, note_bounds
from .steps import Steps, Unsynced, alone
from .table import BLOCK, Table, note_lost


class StoreWriter:
    def __init__(self, path: Path, setup: Setup, held: BinaryIO | None = None) -> None:
        """Create the store, or check that it was written with the same model and sensors.

        `held` is its lock, if the caller has claimed that already.
        """
        self.path, self._setup = path, setup
        self._lock = held or alone(claiming(path, setup))
        try:
            root = read_root(path)
            eras = eras_of(root.attrs)
            self.era, self._era_number = eras[-1], len(eras) - 1
            _check_identity(path, self.era, setup)
            root.attrs.update(setup.tuning)
            root = migrate(path, root, setup.model, setup.sensors)
            self.table = Table(path, root)  # of the committed rows
            attrs = self._attrs = root.attrs
            self._columns = Columns(path, attrs["open_chunks"])
            self._fields = Fields(self.table, self._columns, setup)
            self.late_count: int = attrs.get("late_readings", 0)
            self.alarms = self._log(layout.ALARMS, "alarm_bytes")
            self._checksums = self._log(layout.CHECKSUMS, "checksum_bytes")
            self._renew_copies()
            self._fields.trim()
            copy_metadata(path, root, root.arrays.metadata)
            self._fields.free()
        except BaseException:
            self.close()
            raise

    @property
    def length(self) -> int:
        return self.table.length

    def checkpoint(self) -> bytes:
        """What the last commit was given; empty for a new store."""
        return self.table.checkpoint()

    def commit(
        self,
        rows: Rows | None,
        checkpoint: bytes,
        counts: dict[str, int],
        digests: bytes = b"",
        late: Sequence[Late] = (),
        changes: Sequence[bytes] = (),
    ) -> None:
        """After a failure this object is of no more use: open the store again."""
        alone(self.committing(rows, checkpoint, counts, digests, late, changes))

    def committing(
        self,
        rows: Rows | None,
        checkpoint: bytes,
        counts: dict[str, int],
        digests: bytes,
        late: Sequence[Late],
        changes: Sequence[bytes],
    ) -> Steps[None]:
        attrs, start, unsynced = self._attrs, self.length, list[files.Name]()
        length = start if rows is None else start + len(rows.time)
        if rows is not None:
            yield from self._columns.begin_shards(self._written, start)
            self._write(rows)
            unsynced += self._write_digests(digests or bytes(8 * len(rows.time)))
        if start // BLOCK < length // BLOCK:
            note_bounds(self.path, self.table, length)
        if late:
            self._write_late(late)
        if changes:
            self.alarms.append(changes)
            attrs["alarm_bytes"] = self.alarms.size
        if closed := self._columns.closed:
            self._checksums.append(closed)
            attrs["checksum_bytes"], self._columns.closed = self._checksums.size, []
        while self._columns.lost:
            note_lost(attrs, *self._columns.lost.popitem())
        self._fields.expire(start, length)
        attrs["counts"], root = counts, Root(attrs, self.table.arrays, length)
        unsynced += self._columns.take_unsynced()
        yield from _publishing(self.path, root, checkpoint, unsynced)
        self.table.length = length
        if rows is not None:
            copy_lengths(self.path, root)
        self._fields.free()

    def close(self) -> None:
        self._lock.close()

    def _write(self, rows: Rows) -> None:
        arrays, model = self.table.arrays, self._setup.model
        for name, values in stored_columns(arrays, self.era, self._era_number, model, rows).items():
            self._columns.write(arrays.growing[name], self.length, values)
        self._fields.write(self.length, rows)

    @property
    def _written(self) -> list[Chunks]:
        arrays, has_fields = self.table.arrays, not self._setup.settings.retention.is_none
        return [arrays.growing[name] for name in (arrays.growing if has_fields else arrays.others)]

    def _write_digests(self, digests: bytes) -> Unsynced:
        path = f"{self.path}/{ledgers.DIGESTS.key}"
        is_new = not (self.length and os.path.exists(path))
        with files.descriptor(path, os.O_WRONLY | os.O_CREAT) as handle:
            files.write_at(handle, digests, self.length * ledgers.DIGESTS.dtype.itemsize)
        return [path, os.path.dirname(path)] if is_new else [path]

    def _write_late(self, late: Sequence[Late]) -> None:
        records = np.array(late, ledgers.LATE.dtype)
        if places := self.era.places("sensor"):
            records["sensor"] = np.array(places)[records["sensor"]]
        ledgers.LATE.write(self.path, self.late_count, records)
        self._attrs["late_readings"] = self.late_count = self.late_count + len(late)

    def _log(self, key: str, size: str) -> Lines:
        lines = Lines(self.path / key, self._attrs.get(size, 0))
        lines.trim()
        if size in self._attrs:
            self._attrs[size] = lines.size
        return lines

    def _renew_copies(self) -> None:
        """Calibration, topics, virtual sensors and the model's law may change within an era."""
        setup = self._setup
        copies = {self.era.sensors: setup.sensor_bytes, self.era.model: setup.model_bytes}
        if setup.settings.virtual or (self.path / layout.VIRTUAL).exists():
            copies[layout.VIRTUAL] = json.dumps(setup.settings.virtual).encode()
        for key, content in copies.items():
            if not files.holds(self.path / key, content):
                files.replace(self.path / key, content)
                files.sync((self.path / key).parent)


def publish(path: Path, root: Root, checkpoint: bytes) -> None:
    """Steps 2 and 3 of a commit."""
    alone(_publishing(path, root, checkpoint, []))


def _publishing(path: Path, root: Root, checkpoint: bytes, unsynced: Unsynced) -> Steps[None]:
    root.attrs["commit"] += 1
    saved = f"{path}/{layout.checkpoint_key(root.attrs['commit'])}"
    draft = files.draft_of(metadata := f"{path}/{layout.METADATA}")
    files.write(saved, checkpoint, durable=False)
    files.write(draft, root.encode(), durable=False)
    yield [*unsynced, saved, draft]
    os.replace(draft, metadata)
    yield [path]


def _check_identity(path: Path, era: Era, setup: Setup) -> None:
    if setup.identity.items() <= era.settings.items():
        return
    sensors = "ids, order, positions, quantities, directions, radii or units"
    if era.settings["sensor_digest"] == sensor_digest(setup.tracker, plain=True):
        sensors = "one in which no radius or unit took effect"
    for name, what, copy in (
        ("model_digest", "model", era.model),
        ("sensor_digest", f"sensor table ({sensors})", era.sensors),
    ):
        if era.settings[name] != setup.identity[name]:
            raise InputError(
                f"{path} was written with another {what}. To go on in it with the new one, run "
                "`gappy adopt --config FILE`, or send a running daemon SIGHUP; or set a new "
                f"`store`, or go back to the one that it keeps at {path / copy}"
            )
