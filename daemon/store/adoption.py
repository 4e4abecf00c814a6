"""Beginning a new era in a store: another model or sensor table, and the old rows as they are.

It is a commit like any other. The new copies, labels and columns are written and synced beside the
old ones, where no reader looks, and replacing the root `zarr.json` makes them count.
"""

import shutil
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from gappy.errors import InputError
from gappy.formats.sensors import Sensors
from gappy.model import Model

from ..setup import Setup
from . import files, layout
from .checkpoint import Checkpoint
from .columns import Columns
from .eras import Era, eras_of
from .groups import empty_group, other_separator
from .metadata import Arrays, Root, read_root
from .migration import migrate
from .reader import EraReader, StoreReader
from .schema import ESTIMATED, Schema, Sensor, position_of, schema_of
from .table import Table
from .writer import copy_metadata, lock, publish
from .zarr_view import group_of

_CALIBRATION = ("scale", "offset", "noise_std", "accuracy")


class _Widening(NamedTuple):
    arrays: Arrays
    labels: dict[str, bytes]  # their chunks, by key
    coordinates: list[str]  # for xarray
    places: dict[str, list[int]]  # as an era's `columns`


class Adopter:
    """Of one set-up, into any number of stores. Those of a fleet share most of the work."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._known: dict[str, tuple[Model, Sensors]] = {}
        self._widenings: dict[tuple[Arrays, str], _Widening] = {}

    def changes(self, path: Path) -> list[str]:
        """What is new to a store, in words. Raises InputError if it cannot go on with that."""
        return self._changes(self._newest(Table(path)))

    def adopt(self, path: Path) -> list[str]:
        """The same, and a new era if there is any. No message may be waiting for the old one."""
        with lock(path):
            era = self._newest(Table(path, root := read_root(path)))
            if changes := self._changes(era):
                self._begin(path, migrate(path, root, era.model, era.sensors), era)
            return changes

    def _newest(self, table: Table) -> EraReader:
        era = StoreReader(table).newest
        kind = repr([era.era.settings, bytes(era.store.read(era.era.sensors))])
        if kind not in self._known:
            self._known[kind] = era.model, era.sensors
        era.model, era.sensors = self._known[kind]
        return era

    def _changes(self, era: EraReader) -> list[str]:
        setup, found = self._setup, []
        if not files.holds(era.store.file(era.era.model), setup.model_bytes):
            _check_suits(setup, era)
            found.append("a new model")
        if era.era.settings["sensor_digest"] != setup.identity["sensor_digest"]:
            found += _moves(era.schema, schema_of(setup.model, setup.sensors))
        if ids := _recalibrated(era.sensors, setup.sensors):
            found.append(f"recalibrated {', '.join(ids)}")
        return found

    def _begin(self, path: Path, root: Root, last: EraReader) -> None:
        setup, attrs, eras = self._setup, root.attrs, eras_of(root.attrs)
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

        saved = (path / layout.checkpoint_key(attrs["commit"])).read_bytes() * bool(attrs["commit"])
        state = Checkpoint.of(saved).carried_over(last.sensors.ids, setup.sensors.ids)
        attrs["eras"] = msgspec.to_builtins([*(_pinned(own, root, wider) for own in eras), era])
        attrs["coordinates"] = " ".join(sorted({*attrs["coordinates"].split(), *wider.coordinates}))
        attrs.update(setup.identity | setup.tuning)
        publish(path, root := root._replace(arrays=wider.arrays), msgspec.msgpack.encode(state))
        copy_metadata(path, root, root.arrays.metadata)


def adopt_store(path: Path, setup: Setup) -> list[str]:
    return Adopter(setup).adopt(path)


def _check_suits(setup: Setup, era: EraReader) -> None:
    old, new = era.model, setup.model
    ours, theirs = old.geometry, new.geometry
    if (ours.dims, ours.shape) != (theirs.dims, theirs.shape):
        sizes = [dict(zip(own.dims, own.shape, strict=True)) for own in (theirs, ours)]
        problem = "its fields have the sizes {}, and the store's {}".format(*sizes)
    elif not np.array_equal(ours.valid, theirs.valid):
        problem = "it has another mask"
    elif ours.axes != theirs.axes or not np.allclose(
        ours.positions, theirs.positions, 2e-7, 1e-6 * np.ptp(ours.positions, axis=0).max()
    ):
        problem = "its points lie elsewhere"
    elif (names := layout.names(new, "field")) != layout.names(old, "field"):
        problem = f"it has the variables {names}, and the store {layout.names(old, 'field')}"
    elif (units := [own.units for own in new.variables]) != [own.units for own in old.variables]:
        problem = f"it has the units {units}, and the store {[v.units for v in old.variables]}"
    elif any(name(old) != name(new) for name in (layout.added_names, layout.era_variable)):
        problem = "one of its parameters has the name of one of the store's own variables"
    else:
        return
    raise InputError(
        f"{era.store} cannot go on with {setup.settings.model}: {problem}. Train it on the same "
        "geometry and variables, or set a new `store`"
    )


def _moves(old: Schema, new: Schema) -> list[str]:
    before, after = ({own.id: own for own in schema.sensors} for schema in (old, new))
    both = [(before[name], after[name]) for name in after if name in before]
    named = {
        "added": [name for name in after if name not in before],
        "removed": [name for name in before if name not in after],
        "moved": [now.id for then, now in both if then.position != now.position],
        "changed the quantity or units of": [now.id for then, now in both if then[2:] != now[2:]],
    }
    found = [f"{verb} {', '.join(ids)}" for verb, ids in named.items() if ids]
    return found or ["changed the sensors' order, directions, radii or scales"]


def _recalibrated(old: Sensors, new: Sensors) -> list[str]:
    before, after = (
        dict(zip(own.ids, np.transpose([own.numbers(n) for n in _CALIBRATION]), strict=True))
        for own in (old, new)
    )
    kept = (name for name in after if name in before)
    return [name for name in kept if not np.array_equal(before[name], after[name], equal_nan=True)]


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
    group = group_of(Table(path, root))
    ids, is_mixed = group["sensor"][:].tolist(), "sensor_units" in root.arrays.metadata
    if not all(ids):
        raise InputError(f"{path} has lost its sensors' names; run `gappy verify {path}`")
    places = np.transpose([group[f"sensor_{axis}"][:] for axis in model.geometry.axes]).tolist()
    quantities, units = (
        group[name][:].tolist() if is_mixed else [usual] * len(ids)
        for name, usual in (("sensor_quantity", model.variable), ("sensor_units", model.units))
    )
    abouts = (
        own["attributes"].get("long_name", "")
        for own in root.arrays.metadata.values()
        if own.get("dimension_names") == ["time"]
    )
    return Schema(
        tuple(map(Sensor, ids, map(position_of, places), quantities, units)),
        tuple(group[layout.added_names(model)["centre"]][:].tolist()),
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
