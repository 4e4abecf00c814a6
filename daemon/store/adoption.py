"""Beginning a new era in a store: another model or sensor table, and the old rows as they are.

It is a commit like any other. The new copies, labels and columns are written and synced beside the
old ones, where no reader looks, and replacing the root `zarr.json` makes them count.
"""

import shutil
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from gappy.formats.sensors import Sensors
from gappy.model import Model
from gappy.terminal.console import ThrottledLog

from ..setup import Setup
from . import files, layout
from .checkpoint import Checkpoint
from .claiming import lock
from .columns import Columns
from .copies import copy_metadata
from .differences import altered, differences
from .eras import Era, eras_of
from .groups import empty_group, other_separator
from .metadata import Arrays, Root, read_root
from .migration import migrate
from .reader import EraReader, StoreReader
from .schema import ESTIMATED, Schema, Sensor, position_of, schema_of
from .table import Table
from .writer import publish
from .zarr_view import values_of


class _Widening(NamedTuple):
    arrays: Arrays
    labels: dict[str, bytes]  # their chunks, by key
    coordinates: list[str]  # for xarray
    places: dict[str, list[int]]  # as an era's `columns`


class Adopter:
    """Of one set-up, into any number of stores. Those of a fleet share most of the work."""

    def __init__(self, setup: Setup) -> None:
        self._setup, self._log = setup, ThrottledLog(stream=setup.settings.name)
        self._known: dict[str, tuple[Model, Sensors]] = {}
        self._widenings: dict[tuple[Arrays, str], _Widening] = {}

    def changes(self, path: Path) -> list[str]:
        """What is new to a store, in words. Raises InputError if it cannot go on with that."""
        return differences(self._newest(Table(path)), self._setup)

    def adopt(self, path: Path) -> list[str]:
        """The same, and a new era if there is any. No message may be waiting for the old one."""
        with lock(path):
            era = self._newest(Table(path, root := read_root(path)))
            if changes := differences(era, self._setup):
                self._begin(path, migrate(path, root, era.model, era.sensors), era)
            return changes

    def _newest(self, table: Table) -> EraReader:
        era = StoreReader(table).newest
        kind = repr([era.era.settings, bytes(era.store.read(era.era.sensors))])
        if kind not in self._known:
            self._known[kind] = era.model, era.sensors
        era.model, era.sensors = self._known[kind]
        return era

    def _begin(self, path: Path, root: Root, last: EraReader) -> None:
        setup, attrs, eras = self._setup, root.attrs, eras_of(root.attrs)
        state, ids = Checkpoint.of(Table(path, root)), setup.sensors.ids
        if setup.settings.topic and _is_ambiguous(ids, last.sensors.ids, state):
            self._log.warning(
                "a plain list of values of this length is now read in the new table's order",
                store=str(path),
            )
        state = state.carried_over(last.sensors.ids, ids, altered(last, setup))
        kind = root.arrays, repr([era.settings["sensor_digest"] for era in eras])
        if kind not in self._widenings:
            self._widenings[kind] = _widening(path, root, setup)
        wider, folder = self._widenings[kind], f"{layout.PRIVATE}/eras/{len(eras)}"
        era = Era(root.length, last.era.model, f"{folder}/sensors.csv", wider.places)
        content = wider.labels | {era.sensors: setup.sensor_bytes}
        if not files.holds(path / era.model, setup.model_bytes):
            era = msgspec.structs.replace(era, model=f"{folder}/model.gappy")
            content[era.model] = setup.model_bytes
        _begin_strips(path, root, wider.arrays)
        files.write_all(path, content)

        attrs["eras"] = msgspec.to_builtins([*(_pinned(own, root, wider) for own in eras), era])
        attrs["coordinates"] = " ".join(sorted({*attrs["coordinates"].split(), *wider.coordinates}))
        attrs.update(setup.identity | setup.tuning)
        publish(path, root := root._replace(arrays=wider.arrays), msgspec.msgpack.encode(state))
        copy_metadata(path, root, root.arrays.metadata)


def adopt_store(path: Path, setup: Setup) -> list[str]:
    return Adopter(setup).adopt(path)


def _is_ambiguous(ids: Sequence[str], last: Sequence[str], state: Checkpoint) -> bool:
    """Whether an earlier table was as long as this one, with other ids."""
    earlier = last if len(last) == len(ids) else state.intake.former_ids.get(len(ids), ids)
    return list(earlier) != list(ids)


def _widening(path: Path, root: Root, setup: Setup) -> _Widening:
    """Arrays keep their chunks, and gain columns. Labels are written afresh."""
    model, own = setup.model, schema_of(setup.model, setup.sensors)
    schema = _stored_schema(path, root, model).joined(own)
    template = empty_group(schema.labels(model), schema.variables(model), "plain")
    fresh, arrays, labels = Root.decode(template[layout.METADATA]), root.arrays.copy(), {}
    for name, metadata in fresh.arrays.copy().items():
        if name not in fresh.arrays.growing:
            separator = other_separator(arrays[name]) if name in arrays else "."
            metadata["chunk_key_encoding"]["configuration"]["separator"] = separator
            labels[f"{name}/c{separator}0"] = template[f"{name}/c/0"]
        elif name in arrays:
            kept = {"chunk_grid", "codecs"} | ({"fill_value"} if name != "health" else set())
            kept |= {"attributes"} if name != "readings" else set()
            metadata |= {key: arrays[name][key] for key in kept}
        arrays[name] = metadata
    sizes = {dim: n for each in schema.variables(model).values() for dim, n in each.sizes.items()}
    places = schema.places(own, model).items()
    return _Widening(
        Arrays.of(arrays),
        labels,
        fresh.attrs["coordinates"].split(),
        {dim: columns for dim, columns in places if columns != list(range(sizes[dim]))},
    )


def _stored_schema(path: Path, root: Root, model: Model) -> Schema:
    """That of all eras so far, without loading their models."""
    read = partial(values_of, Table(path, root))
    ids, is_mixed = read("sensor").tolist(), "sensor_units" in root.arrays.metadata
    places = np.transpose([read(f"sensor_{axis}") for axis in model.geometry.axes]).tolist()
    quantities, units = (
        read(name).tolist() if is_mixed else [usual] * len(ids)
        for name, usual in (("sensor_quantity", model.variable), ("sensor_units", model.units))
    )
    abouts = (
        own["attributes"].get("long_name", "")
        for own in root.arrays.metadata.values()
        if own.get("dimension_names") == ["time"]
    )
    return Schema(
        tuple(map(Sensor, ids, map(position_of, places), quantities, units)),
        tuple(read(layout.added_names(model)["centre"]).tolist()),
        root.arrays.growing["latent"].shape[0],
        tuple(about.removeprefix(ESTIMATED) for about in abouts if about.startswith(ESTIMATED)),
        is_mixed,
    )


def _begin_strips(path: Path, root: Root, wider: Arrays) -> None:
    """Only the chunk that rows go on in needs a file. What an earlier attempt left goes first."""
    columns = Columns(path, root.attrs["open_chunks"])
    for name, chunks in wider.growing.items():
        had = root.arrays.growing[name].strips if name in root.arrays.growing else 0
        if not had:
            shutil.rmtree(path / name, ignore_errors=True)
            (path / name).mkdir()
        for strip in range(had, chunks.strips):
            for stale in path.glob(chunks.key(0, strip).replace("/c.0", "/c.*")) if had else ():
                stale.unlink()
            files.sync(path / name)
            columns.begin(chunks, strip, root.length)
            root.attrs.setdefault("first_rows", {})[chunks.key(0, strip)] = root.length
    columns.sync()


def _pinned(era: Era, root: Root, wider: _Widening) -> Era:
    """Where an era had all the columns, it now has only those that there were."""
    columns = dict(era.columns)
    for name, chunks in root.arrays.growing.items():
        if chunks.shape != wider.arrays.growing[name].shape:
            dimension = root.arrays.metadata[name]["dimension_names"][1]
            columns.setdefault(dimension, list(range(chunks.shape[0])))
    return msgspec.structs.replace(era, columns=columns)
