"""Checking all of a store that is not a chunk along time: copies, coordinates and ledgers."""

import warnings
from collections.abc import Iterator
from functools import partial, reduce
from pathlib import Path

import msgspec
import numpy as np
import zarr

from gappy.arrays import Array
from gappy.errors import InputError

from ..ingest.duplicates import DuplicatesState
from ..ingest.intake import Counts, IntakeState
from ..store import files, layout, ledgers
from ..store.checkpoint import Checkpoint
from ..store.eras import eras_of
from ..store.metadata import read_root
from ..store.reader import EraReader, StoreReader
from ..store.schema import Schema
from ..store.table import BLOCK, Table
from ..store.zarr_view import values_of
from .faults import BeyondRepairError, Fault
from .inspection import Inspection


def copies(era: EraReader, backup: Table | None) -> Iterator[Fault]:
    """Of the model and the sensor table, without which no row of the era can be derived."""
    if key := era.damaged_copy():
        outcome = "copy the original there, or pass --from with its archive"
        mend = partial(_copy_back, era, backup, key) if backup else None
        yield Fault(key, "is missing, or not the one that the rows were made with", mend, outcome)


def coordinates(path: Path, reader: StoreReader) -> Iterator[Fault]:
    schema = reduce(Schema.joined, (era.schema for era in reader.eras))
    for name, wanted in schema.coordinates(reader.eras[0].model).coords.items():
        if name in reader.table.arrays.metadata and not _holds(
            reader.table, str(name), wanted.values
        ):
            yield Fault(
                str(name),
                "is missing or damaged",
                partial(_rewrite, path / str(name), wanted.values),
            )


def bounds(path: Path, table: Table, inspection: Inspection) -> Iterator[Fault]:
    """A block whose times are damaged keeps the bounds that it has."""
    count = table.length // BLOCK * (table.attrs["gappy_format"] > 2)
    known = ledgers.BOUNDS.read(table.store, 0, count)
    right = table.measure(range(0, count * BLOCK, BLOCK), table.length, lenient=True)
    for block in np.flatnonzero(known != right).tolist():
        rows = range(block * BLOCK, (block + 1) * BLOCK)
        if not (inspection.is_sound("time", rows) and inspection.is_sound("seq", rows)):
            right[block] = known[block]
    if (known != right).any():
        mend = partial(ledgers.BOUNDS.write, path, 0, right)
        yield Fault(ledgers.BOUNDS.key, "is missing or damaged", mend)


def logs(path: Path, reader: StoreReader) -> Iterator[Fault]:
    """The alarms' may be absent, since a user may move it away."""
    table = reader.table
    try:
        reader.alarm_changes(low=2**63 - 1)
    except InputError:
        yield Fault(layout.ALARMS, "is damaged", outcome="move it away")
    try:
        reader.virtual_places()
    except InputError:
        problem = "is damaged, so virtual sensors are unknown until the next start"
        yield Fault(layout.VIRTUAL, problem, (path / layout.VIRTUAL).unlink)
    late = table.attrs.get("late_readings", 0)
    if len(ledgers.LATE.found(table.store, 0, late)) < late:
        yield Fault(ledgers.LATE.key, "is missing or cut short", outcome="restore it from a backup")


def checkpoint(path: Path, table: Table) -> Iterator[Fault]:
    file = path / (key := layout.checkpoint_key(commit := table.attrs["commit"]))
    try:
        Checkpoint.of(table)
    except InputError:
        if read_root(table.store).attrs["commit"] == commit:  # or a daemon has just written it anew
            problem = "is missing or damaged, so the solver, the clocks and the alarms start cold"
            yield Fault(key, problem, partial(_begin_again, file, table))


def _copy_back(era: EraReader, backup: Table, key: str) -> None:
    if era.number >= len(eras_of(backup.attrs)) or EraReader(backup, era.number).damaged_copy():
        raise BeyondRepairError(f"{backup.store} does not have it either")
    files.write_all(era.store.file("."), {key: bytes(backup.store.read(key))})


def _holds(table: Table, name: str, wanted: Array) -> bool:
    try:
        found = values_of(table, name)
    except InputError:
        return False
    if wanted.dtype.kind != "f":
        return bool(found.tolist() == wanted.tolist())
    return found.shape == wanted.shape and np.allclose(found, wanted, 1e-12, 0, equal_nan=True)


def _rewrite(folder: Path, values: Array) -> None:
    with warnings.catch_warnings(action="ignore"):  # strings are not in the v3 standard yet
        zarr.open_array(folder, mode="r+")[...] = values
    files.sync_each([*folder.rglob("*"), folder])


def _begin_again(file: Path, table: Table) -> None:
    """Any frame that comes again is looked up among the stored ones."""
    newest = int(
        table.between("time", max(table.length - BLOCK, 0), table.length, True).max(initial=0)
    )
    intake = IntakeState(Counts(**table.attrs["counts"]), DuplicatesState(newest=newest))
    files.write_all(file.parent, {file.name: msgspec.msgpack.encode(Checkpoint(intake=intake))})
