"""What a format is told before its first row."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gappy.arrays import Array, Floats
from gappy.model import Model
from gappy.tracker import Tracker

from ..ingest.rows import Rows, stds
from ..store import layout
from ..store.schema import Schema, schema_of
from ..virtual import VirtualSensor

_VALUES = 4 << 20  # of fields, in memory at a time


class Part(NamedTuple):
    """Frames in a row that are of one era."""

    tracker: Tracker
    frames: int
    era: int


@dataclass(frozen=True)
class Contents:
    tracker: Tracker  # one like that which solved the rows; it has the model and the sensors
    frames: int
    std: bool = False  # for the formats in which it is optional
    virtual: Mapping[str, VirtualSensor] = field(default_factory=dict)
    parts: Sequence[Part] = ()  # if a store's frames are of several eras

    @property
    def model(self) -> Model:
        return self.tracker.model

    @cached_property
    def schema(self) -> Schema:
        trackers = [part.tracker for part in self.parts] or [self.tracker]
        return reduce(Schema.joined, (schema_of(own.model, own.sensors) for own in trackers))

    def by_era(self, blocks: Iterable[Rows]) -> Iterator[tuple["Contents", Rows]]:
        """Each block with the contents of its era alone. No block has rows of two."""
        parts, own, left = iter(self.parts), self, 0
        for block in blocks:
            if self.parts and not left:
                tracker, left, _ = part = next(parts)
                own = replace(self, tracker=tracker, parts=[part])
            left -= len(block.time)
            yield own, block

    def columns(self, era: "Contents", rows: Rows) -> dict[str, Array]:
        """All that the `schema` has along time but the fields, for a block from `by_era`."""
        found = layout.columns(era.model, rows)
        if not self.parts:
            return found
        found[layout.era_variable(era.model)] = np.full(len(rows.time), era.parts[0].era)
        places = self.schema.places(era.schema, era.model)
        return {
            name: layout.widened(
                found.get(name),
                places.get(next(iter(own.sizes), "")),
                (len(rows.time), *own.sizes.values()),
                np.array(own.fill_value, float if "f" in own.dtype else own.dtype),
            )
            for name, own in self.schema.variables(self.model).items()
            if not own.is_field
        }

    def small(self, blocks: Iterable[Rows]) -> Iterator[Rows]:
        """The same rows, in blocks whose fields fit in memory."""
        step = max(_VALUES // self.model.geometry.valid.size, 1)
        for block in blocks:
            for first in range(0, len(block.time), step):
                yield block.part(slice(first, first + step))

    def fields(self, rows: Rows) -> list[Floats]:
        """For each variable, (frames, *shape)."""
        return self.model.apart(self.tracker.fields(rows))

    def stds(self, rows: Rows) -> list[Floats]:
        return self.model.apart(stds(rows, self.tracker))


def pieces_of(path: Path) -> Path:
    """The folder beside a file that only lists its frames."""
    return path.with_name(f"{path.stem}_frames")
