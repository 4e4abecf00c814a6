"""What a store calls its files and variables, and how large their chunks are."""

from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gappy.arrays import Array
from gappy.formats.gauges import Gauges
from gappy.geometry import RESERVED_NAMES
from gappy.model import Model
from gappy.solver.state import Health, Status

from ..ingest.rows import Rows

VERSION = 3
PRIVATE = ".gappy"  # the folder for the model's copy, the sensor table and the checkpoints
MODEL, SENSORS = f"{PRIVATE}/model.gappy", f"{PRIVATE}/sensors.csv"
VIRTUAL = f"{PRIVATE}/virtual.json"  # the stream's virtual sensors; absent if it never had any
ALARMS = f"{PRIVATE}/alarms.jsonl"  # absent until an alarm has had a state
CHECKSUMS = f"{PRIVATE}/checksums"
METADATA = "zarr.json"

MOST_FILES = 10_000  # in one folder, with a hundred million frames

# How fields lie: a file for each chunk, the same compressed, or many chunks in a file.
Form = Literal["plain", "packed", "sharded"]

_ADDED = ("mismatch", "discrepancy", "reach", "centre")  # by format 2
BY_VARIABLE = {"errors": "error", "mismatches": "mismatch"}  # of `Rows`: a column for each
_CHUNK_ROWS = 16_384  # the most, and so many that a folder stays within `MOST_FILES`
_CHUNK_BYTES = 4 << 20
_FILE_CHUNKS = 64  # a shard is at most so many times as large


class Variable(NamedTuple):
    """One that grows along time."""

    dtype: str
    sizes: dict[str, int]  # of its other dimensions
    attrs: dict[str, Any]
    is_field: bool = False
    fill: float = 0  # for rows that have no value, unless it is a float and has NaN

    @property
    def row_bytes(self) -> int:
        return int(np.dtype(self.dtype).itemsize * np.prod(list(self.sizes.values())))

    @property
    def chunk_rows(self) -> int:
        return self._rows_in(_CHUNK_BYTES)

    @property
    def file_rows(self) -> int:
        return self._rows_in(_FILE_CHUNKS * _CHUNK_BYTES)

    @property
    def fill_value(self) -> float:
        return np.nan if "f" in self.dtype else self.fill

    def _rows_in(self, size: int) -> int:
        most = int(np.clip(size // self.row_bytes, 1, _CHUNK_ROWS))
        return 1 << (most.bit_length() - 1)


def checkpoint_key(commit: int) -> str:
    """Two take turns, so that the last commit's outlasts an unfinished one."""
    return f"{PRIVATE}/checkpoint-{commit % 2}"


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
        found[own.label(part)] = Variable("<f4", space, attrs, is_field=True)
    return found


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


def widened(
    values: Array | None, places: list[int] | None, shape: tuple[int, ...], fill: ArrayLike
) -> Array:
    """An era's values in its `places` among all the columns; or only the fill, if it has none."""
    found = np.full(shape, fill)
    if values is not None:
        found[..., slice(None) if places is None else places] = values
    return found


def parameter_variable(model: Model, label: str) -> str:
    taken = {*RESERVED_NAMES, *model.geometry.coordinates, *model.geometry.dims}
    if model.layers:
        taken.update(*(names(model, part) for part in ("field", "std", "error", "mismatch")))
    return f"parameter_{label}" if label in taken else label


def era_variable(model: Model) -> str:
    taken = {*model.labels, *model.geometry.coordinates, *model.geometry.dims}
    return "gappy_era" if "era" in {*taken, *names(model, "field")} else "era"


def added_names(model: Model) -> dict[str, str]:
    """What a store calls the names that format 1 left to the model, which therefore keeps them."""
    taken = {*model.labels, *model.geometry.coordinates, *model.geometry.dims}
    return {name: f"gappy_{name}" if name in taken else name for name in _ADDED}
