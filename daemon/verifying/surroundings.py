"""Checking all of a store that is not a chunk along time: copies, coordinates and ledgers."""

import warnings
from collections.abc import Iterator
from functools import partial, reduce
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import zarr

from gappy.arrays import Array
from gappy.errors import InputError
from gappy.formats import model_file

from ..ingest.duplicates import DuplicatesState
from ..ingest.intake import Counts, IntakeState
from ..setup import sensor_digest
from ..store import files, layout, ledgers
from ..store.checkpoint import Checkpoint
from ..store.metadata import read_root
from ..store.reader import EraReader, StoreReader
from ..store.schema import Schema
from ..store.table import BLOCK, Table
from ..store.zarr_view import group_of
from .faults import Fault
from .inspection import Inspection


def copies(era: EraReader) -> Iterator[Fault]:
    """Of the model and the sensor table, without which no row of the era can be derived."""
    key, digests = era.era.model, era.era.settings
    try:
        if model_file.digest(era.model) == digests["model_digest"]:
            key = era.era.sensors
            if digests["sensor_digest"] in (
                sensor_digest(era.tracker, own) for own in (False, True)
            ):
                return
        problem = "is not the one that the rows were made with"
    except InputError:
        problem = "is damaged" if era.store.file(key).exists() else "is missing"
    yield Fault(key, problem, outcome="copy the original there")


def coordinates(path: Path, reader: StoreReader) -> Iterator[Fault]:
    schema = reduce(Schema.joined, (era.schema for era in reader.eras))
    group = group_of(reader.table)
    for name, wanted in schema.coordinates(reader.eras[0].model).coords.items():
        if name in reader.table.arrays.metadata and not _holds(group[name], wanted.values):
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


def logs(table: Table) -> Iterator[Fault]:
    late = table.attrs.get("late_readings", 0)
    if len(ledgers.LATE.found(table.store, 0, late)) < late:
        yield Fault(ledgers.LATE.key, "is missing or cut short", outcome="restore it from a backup")


def checkpoint(path: Path, table: Table) -> Iterator[Fault]:
    file = path / (key := layout.checkpoint_key(commit := table.attrs["commit"]))
    try:
        if commit:
            msgspec.msgpack.decode(table.store.read(key), type=Checkpoint)
    except (OSError, msgspec.DecodeError):
        if read_root(table.store).attrs["commit"] == commit:  # or a daemon has just written it anew
            problem = "is missing or damaged, so the solver, the clocks and the alarms start cold"
            yield Fault(key, problem, partial(_begin_again, file, table))


def _holds(array: Any, wanted: Array) -> bool:
    try:
        found = np.asarray(array[...])
    except Exception:  # each codec has its own
        return False
    if wanted.dtype.kind != "f":
        return bool(found.tolist() == wanted.tolist())
    return found.shape == wanted.shape and np.allclose(found, wanted, 1e-12, 0, equal_nan=True)


def _rewrite(folder: Path, values: Array) -> None:
    with warnings.catch_warnings(action="ignore"):  # strings are not in the v3 standard yet
        zarr.open_array(folder, mode="r+")[...] = values
    for path in (*folder.rglob("*"), folder):
        files.sync(path)


def _begin_again(file: Path, table: Table) -> None:
    """Any frame that comes again is looked up among the stored ones."""
    newest = int(
        table.between("time", max(table.length - BLOCK, 0), table.length, True).max(initial=0)
    )
    intake = IntakeState(Counts(**table.attrs["counts"]), DuplicatesState(newest=newest))
    files.write_all(file.parent, {file.name: msgspec.msgpack.encode(Checkpoint(intake=intake))})
