"""An *era* is the rows that one model and one sensor table made. Each adoption begins another.

The store's arrays have a column for every sensor and centre of any era, and room for the longest
latent. An era's rows hold the fill value in the columns that are not its own.
"""

from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np

from gappy.arrays import Array
from gappy.model import Model

from ..ingest.rows import Rows
from ..setup import TUNING
from . import layout
from .metadata import Arrays


class Era(msgspec.Struct, frozen=True, omit_defaults=True):
    first_row: int
    model: str  # the keys of its copies
    sensors: str
    columns: dict[str, list[int]] = {}  # by dimension: the store's for each of its own; or all
    settings: dict[str, Any] = {}  # once it has ended: what the root's attributes last said of it

    def places(self, dimension: str | None) -> list[int] | None:
        """None where it has all the columns, in their order."""
        return self.columns.get(dimension or "")


def eras_of(attrs: Mapping[str, Any]) -> list[Era]:
    """From the root's attributes. The last has the present `settings`."""
    first = Era(0, layout.MODEL, layout.SENSORS)
    *ended, last = msgspec.convert(attrs["eras"], list[Era]) if "eras" in attrs else [first]
    names = ("model_digest", "sensor_digest", *TUNING)
    settings = {name: attrs[name] for name in names if name in attrs}
    return [*ended, msgspec.structs.replace(last, settings=settings)]


def stored_columns(
    arrays: Arrays, era: Era, number: int, model: Model, rows: Rows
) -> dict[str, Array]:
    """An era's rows as the store has them, but for the fields."""
    values, found = layout.columns(model, rows), {}
    values[layout.era_variable(model)] = np.full(len(rows.time), number)
    with np.errstate(over="ignore"):  # a wild frame's residual is infinite in float32
        for name in arrays.others:
            chunks, own = arrays.growing[name], values.get(name)
            places = era.places(chunks.dimension)
            if own is None or places is not None:
                own = layout.widened(own, places, (len(rows.time), *chunks.shape), chunks.fill)
            found[name] = np.asarray(own, chunks.dtype)
    return found
