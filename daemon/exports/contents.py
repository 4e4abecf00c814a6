"""What a format is told before its first row."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from gappy.arrays import Floats
from gappy.model import Model
from gappy.tracker import Tracker

from ..ingest.rows import Rows, stds
from ..virtual import VirtualSensor

_VALUES = 4 << 20  # of fields, in memory at a time


@dataclass(frozen=True)
class Contents:
    tracker: Tracker  # one like that which solved the rows; it has the model and the sensors
    frames: int
    std: bool = False  # for the formats in which it is optional
    virtual: Mapping[str, VirtualSensor] = field(default_factory=dict)

    @property
    def model(self) -> Model:
        return self.tracker.model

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
