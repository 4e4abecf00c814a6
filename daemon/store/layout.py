"""What a store holds: its variables, their chunks and their attributes."""

import warnings
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import BloscCodec
from zarr.storage import MemoryStore

from gappy.arrays import Array, Floats
from gappy.formats.gauges import Gauges, gauges_of
from gappy.formats.sensors import Sensors
from gappy.geometry import RESERVED_NAMES
from gappy.model import Model
from gappy.solver.state import Health, Status
from gappy.tracker.rigging import discrepancy_of

from ..ingest.rows import Rows

VERSION = 2
PRIVATE = ".gappy"  # the folder for the model's copy, the sensor table and the checkpoints
MODEL, SENSORS = f"{PRIVATE}/model.gappy", f"{PRIVATE}/sensors.csv"
VIRTUAL = f"{PRIVATE}/virtual.json"  # the stream's virtual sensors; absent if it never had any
ALARMS = f"{PRIVATE}/alarms.jsonl"  # absent until an alarm has had a state
METADATA = "zarr.json"

_ADDED = ("mismatch", "discrepancy", "reach", "centre")  # by format 2
BY_VARIABLE = {"errors": "error", "mismatches": "mismatch"}  # of `Rows`: a column for each
_CHUNK_BYTES = 4 << 20
_CHUNK_ROWS = 16_384
_TIME = {"units": "nanoseconds since 1970-01-01", "calendar": "proleptic_gregorian"}

_gauges_of = lru_cache(16)(gauges_of)  # each of a fleet's stores asks for the same


class Variable(NamedTuple):
    """One that grows along time."""

    dtype: str
    sizes: dict[str, int]  # of its other dimensions
    attrs: dict[str, Any]
    is_field: bool = False

    @property
    def row_bytes(self) -> int:
        return int(np.dtype(self.dtype).itemsize * np.prod(list(self.sizes.values())))

    @property
    def chunk_rows(self) -> int:
        most = int(np.clip(_CHUNK_BYTES // self.row_bytes, 1, _CHUNK_ROWS))
        return 1 << (most.bit_length() - 1)


def checkpoint_file(store: Path, commit: int) -> Path:
    """Two take turns, so that the last commit's outlasts an unfinished one."""
    return store / PRIVATE / f"checkpoint-{commit % 2}"


def variables(model: Model, sensors: Sensors) -> dict[str, Variable]:
    gauges, by_sensor = _gauges_of(sensors, model), {"sensor": len(sensors)}
    units = {"units": model.units} if model.units else {}
    if model.layers:
        units = {"comment": "each variable counts as a share of its RMS fluctuation in training"}
    flags = flag_attributes()
    mixed = {"comment": "each sensor's units are in sensor_units"}
    ids = {"sensor_ids": list(sensors.ids)}  # for readers that open no strings at all
    added = added_names(model)
    by_centre = {added["centre"]: len(discrepancy_of(model, gauges).centres)}
    found = {
        "time": Variable("<i8", {}, _TIME),
        "seq": Variable("<i8", {}, {"long_name": "the frame's number, or -1"}),
        **field_variables(model),
        "readings": Variable("<f8", by_sensor, (mixed if is_mixed(gauges) else units) | ids),
        "latent": Variable("<f8", {"component": model.decoder.size}, {}),
        "residual": Variable("<f4", {}, {"long_name": "RMS misfit at the sensors used", **units}),
        **_figures(model, "error", "expected RMS error of the field"),
        "status": Variable("u1", {}, flags["status"]),
        "health": Variable("u1", by_sensor, flags["health"]),
        **_figures(model, "mismatch", "RMS of the correction"),
        added["discrepancy"]: Variable(
            "<f4", by_centre, {"long_name": "correction at the sensor", **units}
        ),
        added["reach"]: Variable(
            "<f8", {}, {"long_name": "correlation length of the correction, in diagonals"}
        ),
    }
    for label in model.labels:
        about = {"long_name": f"estimated {label}"} | ({"units": "s"} if label == "phase" else {})
        found[parameter_variable(model, label)] = Variable("<f8", {}, about)
    return found


def field_variables(model: Model, part: str = "field") -> dict[str, Variable]:
    """The fields, or their `std`. All have the same shape, and so the same chunks."""
    geometry, found = model.variables[0].geometry, {}
    space = dict(zip(geometry.dims, geometry.shape, strict=True))
    extra = " ".join(name for name in geometry.coordinates if name not in geometry.dims)
    for own in model.variables:
        attrs = own.attrs | ({"coordinates": extra} if extra else {})
        if part == "std":
            attrs["long_name"] = "standard deviation of the field"
            attrs.pop("standard_name", None)
        found[own.label(part)] = Variable("<f4", space, attrs, part == "field")
    return found


def _figures(model: Model, part: str, about: str) -> dict[str, Variable]:
    units = ({"units": own.units} if own.units else {} for own in model.variables)
    figures = (Variable("<f4", {}, {"long_name": about, **own}) for own in units)
    return dict(zip(names(model, part), figures, strict=True))


def names(model: Model, part: str) -> list[str]:
    """What a store calls each variable's `field`, `std`, `error` or `mismatch`."""
    added = added_names(model)
    return [added.get(label := own.label(part), label) for own in model.variables]


def is_mixed(gauges: Gauges) -> bool:
    """Not all readings are of one variable and in its units."""
    return len(gauges.inputs) > 0 or len(gauges.scales) > 1 or gauges.converts


def flag_attributes() -> dict[str, dict[str, Any]]:
    return {
        "status": {
            "flag_masks": [flag.value for flag in Status],
            "flag_meanings": " ".join(Status(sum(Status)).words),
        },
        "health": {
            "flag_values": [state.value for state in Health],
            "flag_meanings": " ".join(state.name.lower() for state in Health),
        },
    }


def columns(model: Model, rows: Rows) -> dict[str, Array]:
    """All of `variables` but the fields."""
    added, found = added_names(model), dict[str, Array]()
    for name, column in rows._asdict().items():
        if name in BY_VARIABLE:
            found.update(zip(names(model, BY_VARIABLE[name]), column.T, strict=True))
        else:
            found[added.get(name, name)] = column
    for label, estimates in model.parameters(rows.latent).items():
        found[parameter_variable(model, label)] = estimates
    return found


def field_columns(model: Model, fields: Floats, part: str = "field") -> dict[str, Floats]:
    """From what `Tracker.fields` or `stds` gives."""
    return dict(zip(names(model, part), model.apart(fields), strict=True))


def parameter_variable(model: Model, label: str) -> str:
    taken = {*RESERVED_NAMES, *model.geometry.coordinates, *model.geometry.dims}
    if model.layers:
        taken.update(*(names(model, part) for part in ("field", "std", "error", "mismatch")))
    return f"parameter_{label}" if label in taken else label


def added_names(model: Model) -> dict[str, str]:
    """What a store calls the names that format 1 left to the model, which therefore keeps them."""
    taken = {*model.labels, *model.geometry.coordinates, *model.geometry.dims}
    return {name: f"gappy_{name}" if name in taken else name for name in _ADDED}


def fixed_coordinates(model: Model, sensors: Sensors) -> xr.Dataset:
    """Its strings have a fixed length, so that no reader needs a codec for them."""
    geometry, gauges = model.geometry, _gauges_of(sensors, model)
    found: dict[str, Any] = {
        n: (c.dims, c.values, c.attrs) for n, c in geometry.coordinates.items()
    }
    found["sensor"] = np.array(sensors.ids, str)
    found[added_names(model)["centre"]] = found["sensor"][discrepancy_of(model, gauges).centres]
    for axis, values in zip(geometry.axes, sensors.positions(geometry).T, strict=True):
        found[f"sensor_{axis}"] = ("sensor", values, geometry.coordinates[axis].attrs)
    if is_mixed(gauges):
        found["sensor_quantity"] = ("sensor", np.array(gauges.quantities, str))
        found["sensor_units"] = ("sensor", np.array(gauges.units, str))
    return xr.Dataset(coords=found)


def create_group(
    store: Any, fixed: xr.Dataset, growing: dict[str, Variable], length: int, packed: bool
) -> dict[str, Any]:
    """Write a consolidated Zarr group, and return its arrays along time, which are still empty.

    Chunks are not compressed, so that rows can be added in place; lossless compression would save
    only a sixth. A `packed` field is compressed, which pays once it has been rounded.
    """
    squeeze = BloscCodec(cname="zstd", clevel=1, shuffle="shuffle")
    with warnings.catch_warnings(action="ignore"):  # consolidation is not in the v3 standard yet
        fixed.to_zarr(store, zarr_format=3, consolidated=False)
        group = zarr.open_group(store)
        arrays = {
            name: group.create_array(
                name,
                shape=(length, *variable.sizes.values()),
                chunks=(variable.chunk_rows, *variable.sizes.values()),
                dtype=variable.dtype,
                fill_value=np.nan if "f" in variable.dtype else 0,
                compressors=squeeze if packed and variable.is_field else None,
                chunk_key_encoding={"name": "default", "separator": "."},
                dimension_names=("time", *variable.sizes),
                attributes=variable.attrs,
            )
            for name, variable in growing.items()
        }
        zarr.consolidate_metadata(store)
    return arrays


@lru_cache(16)
def empty_store(model: Model, sensors: Sensors, packed: bool) -> dict[str, bytes]:
    """The files of a store with no rows, by their paths in it."""
    content: dict[str, Any] = {}
    fixed = fixed_coordinates(model, sensors)
    create_group(MemoryStore(content), fixed, variables(model, sensors), 0, packed)
    return {name: buffer.to_bytes() for name, buffer in content.items()}
