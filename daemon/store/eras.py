"""An *era* is the rows that one model and one sensor table made. Each adoption begins another.

The store's arrays have a column for every sensor and centre of any era, and room for the longest
latent. An era's rows hold the fill value in the columns that are not its own.
"""

from collections.abc import Mapping
from typing import Any

import msgspec

from ..setup import TUNING
from . import layout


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
