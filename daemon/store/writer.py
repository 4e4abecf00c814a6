"""Appending to a store.

A commit has four steps, and a crash between or within them leaves either the old store or the new:

1. Rows, late readings and alarms' changes are written past the committed lengths, and synced.
2. The checkpoint is written and synced, into the one of two files that the last commit left alone.
3. The root `zarr.json`, with all lengths and the checkpoint's number, is replaced. This is the
   commit: `xarray.open_zarr` reads no other metadata.
4. Each array's own `zarr.json` follows, for other readers, and expired fields are deleted.
"""

import json
import math
import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gappy.arrays import Floats
from gappy.errors import InputError
from gappy.formats.sensors import write_sensors
from gappy.terminal.console import log
from gappy.terminal.outputs import check_writable

from ..ingest.history import Late
from ..ingest.rows import Rows
from ..setup import Setup
from . import files, layout, ledgers
from .alarm_log import AlarmLog
from .columns import Column
from .metadata import read_root
from .migration import migrate
from .retention import chunk_bytes, first_kept_chunk

_FIELD_VALUES = 1 << 20  # decoded at a time


class StoreWriter:
    def __init__(self, path: Path, setup: Setup) -> None:
        """Create the store, or check that it was written with the same model and sensors."""
        self.path, self._setup = path, setup
        if not path.exists() or (path.is_dir() and not any(path.iterdir())):
            _create(path.resolve(), setup)
        read_root(path)
        self._lock = files.lock(path / layout.PRIVATE / "lock", path)
        try:
            self._root = read_root(path)
            self._attrs: dict[str, Any] = self._root["attributes"]
            _check_identity(path, self._attrs, setup)
            self._attrs |= setup.tuning
            if self._attrs["gappy_format"] < layout.VERSION:
                migrate(path, self._root, setup)
            arrays = self._root["consolidated_metadata"]["metadata"]
            names = layout.variables(setup.model, setup.sensors)
            self.columns = {name: Column(path / name, arrays[name]) for name in names}
            self._fields = [self.columns[name] for name in layout.names(setup.model, "field")]
            self._chunk_rows = self._fields[0].chunk_rows
            self.length: int = arrays["time"]["shape"][0]
            self.digests, self.late = ledgers.digests(path), ledgers.late_readings(path)
            self.late_count: int = self._attrs.get("late_readings", 0)
            self.alarms = AlarmLog(path, self._attrs.get("alarm_bytes", 0))
            self.alarms.trim()
            if "alarm_bytes" in self._attrs:
                self._attrs["alarm_bytes"] = self.alarms.size
            for name, attrs in layout.flag_attributes().items():  # a release may add states
                arrays[name]["attributes"] |= attrs
            _copy_sensors(path, setup)
            _note_virtual(path, setup)
            if (path / layout.MODEL).read_bytes() != setup.model_bytes:  # it has another law
                files.replace(path / layout.MODEL, setup.model_bytes)
            self._tidy()
        except BaseException:
            self.close()
            raise
        if setup.settings.field_tolerance and not self._fields[0].packed:
            log.warning(
                "field_tolerance saves no space in a store begun without it", store=str(path)
            )

    def checkpoint(self) -> bytes:
        """What the last commit was given; empty for a new store."""
        commit = self._attrs["commit"]
        return self._checkpoint_file(commit).read_bytes() if commit else b""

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
        start = self.length
        if rows is not None:
            self._write(rows)
            self.digests.write(start, np.frombuffer(digests or bytes(8 * len(rows.time)), "V8"))
            self.length += len(rows.time)
        if late:
            self.late.write(self.late_count, np.array(late, ledgers.LATE))
            self._attrs["late_readings"] = self.late_count = self.late_count + len(late)
        if changes:
            self.alarms.append(changes)
            self._attrs["alarm_bytes"] = self.alarms.size
        for column in self.columns.values():
            column.sync()
            column.metadata["shape"][0] = self.length
        self._attrs["commit"] += 1
        files.write(self._checkpoint_file(self._attrs["commit"]), checkpoint)

        filled = range(start // self._chunk_rows, self.length // self._chunk_rows)
        self._attrs["field_bytes"] += sum(chunk_bytes(self._fields, number) for number in filled)
        if filled:
            self._expire()
        self._attrs["counts"] = counts
        files.replace(self.path / layout.METADATA, json.dumps(self._root).encode())
        files.sync(self.path)
        self._tidy()

    def close(self) -> None:
        self._lock.close()

    def _checkpoint_file(self, commit: int) -> Path:
        return layout.checkpoint_file(self.path, commit)

    def _write(self, rows: Rows) -> None:
        model, tolerances = self._setup.model, self._setup.tolerances
        with np.errstate(over="ignore"):  # a wild frame's residual is infinite in float32
            for name, column in layout.columns(model, rows).items():
                self.columns[name].write(self.length, column)
        step = max(_FIELD_VALUES // model.geometry.valid.size, 1)
        for first in range(0, len(rows.time), step):
            fields = self._setup.tracker.fields(rows.part(slice(first, first + step)))
            parts = zip(self._fields, model.apart(fields), tolerances, strict=True)
            for field, values, tolerance in parts:
                field.write(self.length + first, rounded(values, tolerance))

    def _expire(self) -> None:
        first, size = first_kept_chunk(
            self._fields,
            self.columns["time"],
            self.length,
            self._attrs["first_field"] // self._chunk_rows,
            self._attrs["field_bytes"],
            self._setup.settings.retention,
        )
        self._attrs["first_field"], self._attrs["field_bytes"] = first * self._chunk_rows, size

    def _tidy(self) -> None:
        for column in self.columns.values():
            content = json.dumps(column.metadata).encode()
            files.replace(column.folder / layout.METADATA, content, durable=False)
        # Oldest first, so that what a crash leaves is next to the fields that are kept.
        for field in self._fields:
            end = oldest = self._attrs["first_field"] // self._chunk_rows
            while oldest and field.chunk(oldest - 1).exists():
                oldest -= 1
            for number in range(oldest, end):
                field.chunk(number).unlink()


def rounded(fields: Floats, tolerance: float | None) -> Floats:
    """To multiples of a power of two, in place, which clears the low bits of the mantissas."""
    if tolerance:
        quantum = np.float32(2.0 ** np.clip(math.floor(math.log2(2 * tolerance)), -60, 60))
        fields /= quantum
        np.rint(fields, out=fields)
        fields *= quantum
    return fields


def _create(path: Path, setup: Setup) -> None:
    check_writable(path)
    content = dict(
        layout.empty_store(setup.model, setup.sensors, bool(setup.settings.field_tolerance))
    )
    root = json.loads(content[layout.METADATA])
    root["attributes"] |= {"gappy_format": layout.VERSION, **setup.identity, **setup.tuning}
    root["attributes"] |= {"commit": 0, "first_field": 0, "field_bytes": 0, "counts": {}}
    root["attributes"] |= {"first_corrected": 0}
    content |= {layout.METADATA: json.dumps(root).encode(), layout.MODEL: setup.model_bytes}

    draft = path.with_name(f".{path.name}.draft")
    shutil.rmtree(draft, ignore_errors=True)
    for name, data in content.items():
        (draft / name).parent.mkdir(parents=True, exist_ok=True)
        files.write(draft / name, data)
    for commit in (0, 1):
        layout.checkpoint_file(draft, commit).touch()
    _copy_sensors(draft, setup)
    for folder in (draft, *(entry for entry in draft.rglob("*") if entry.is_dir())):
        files.sync(folder)
    draft.replace(path)
    files.sync(path.parent)


def _copy_sensors(store: Path, setup: Setup) -> None:
    draft = store / f"{layout.SENSORS}.draft"
    write_sensors(setup.sensors, draft)
    files.sync(draft)
    draft.replace(store / layout.SENSORS)


def _note_virtual(store: Path, setup: Setup) -> None:
    path, content = store / layout.VIRTUAL, json.dumps(setup.settings.virtual).encode()
    if content != (path.read_bytes() if path.exists() else b"{}"):
        files.replace(path, content)


def _check_identity(path: Path, attrs: dict[str, Any], setup: Setup) -> None:
    sensors = "ids, order, positions, quantities, directions, radii or units"
    if attrs["sensor_digest"] == setup.digest(plain=True):
        sensors = "one in which no radius or unit took effect"
    for name, what, copy in (
        ("model_digest", "model", layout.MODEL),
        ("sensor_digest", f"sensor table ({sensors})", layout.SENSORS),
    ):
        if attrs[name] != setup.identity[name]:
            raise InputError(
                f"{path} was written with another {what}; set a new `store`, or go back to the one "
                f"that it keeps at {path / copy}"
            )
