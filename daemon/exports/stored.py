"""Exporting a span of a store."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gappy.arrays import Ints
from gappy.errors import require

from ..ingest.rows import Rows
from ..store.hindsight import Revision
from ..store.reader import StoreReader
from ..store.solving import with_late_readings
from .contents import Contents
from .points import virtual_for
from .writing import format_of, write_rows

_BLOCK = 4096  # rows


class Exported(NamedTuple):
    frames: int
    revised: int  # of them were solved again with late readings


def export_store(
    store: Path,
    out: Path,
    *,
    start: str | None = None,
    end: str | None = None,
    every: int = 1,
    std: bool = False,
    smooth: bool = False,
    model: Path | None = None,
    config: Path | None = None,
    points: Sequence[str] = (),
    force: bool = False,
) -> Exported:
    """What `gappy export` does, with its options."""
    require(1, every=every)
    format_of(out, force)
    reader = StoreReader(store)
    if smooth or model:
        again = Revision(reader, start, end, model)
        virtual = virtual_for(out, reader, again.tracker.model, config, points)
        contents = Contents(again.tracker, again.count(every), True, virtual)
        write_rows(out, contents, again.blocks(smooth, every), force)
        return Exported(contents.frames, 0)
    virtual = virtual_for(out, reader, reader.model, config, points)
    rows = reader.span(start, end)[::every]
    revised = with_late_readings(reader, rows)
    contents = Contents(reader.tracker, len(rows), std, virtual)
    write_rows(out, contents, _blocks(reader, rows, revised), force)
    return Exported(len(rows), len(revised[0]) if revised else 0)


def _blocks(reader: StoreReader, wanted: Ints, revised: tuple[Ints, Rows] | None) -> Iterator[Rows]:
    for first in range(0, len(wanted), _BLOCK):
        block = reader.rows(rows := wanted[first : first + _BLOCK])
        if revised:
            numbers, again = revised
            chosen = slice(*np.searchsorted(numbers, [rows[0], rows[-1] + 1]))
            with np.errstate(over="ignore"):  # a wild frame's residual is infinite in float32
                for column, values in zip(block, again.part(chosen), strict=True):
                    column[np.searchsorted(rows, numbers[chosen])] = values
        yield block
