"""Exporting a span of a store."""

from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gappy.arrays import Ints
from gappy.errors import require

from ..ingest.rows import Rows
from ..store.hindsight import Revision
from ..store.reader import EraReader, StoreReader
from ..store.searching import bounds
from ..store.solving import with_late_readings
from .contents import Contents, Part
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
        parts, blocks = _solved_again(reader, start, end, every, smooth, model)
        revised = 0
    else:
        parts, blocks, revised = _as_stored(reader, reader.span(start, end)[::every])
    tracker, frames = parts[-1].tracker, sum(part.frames for part in parts)
    virtual = virtual_for(out, reader, tracker.model, config, points)
    std = std or smooth or bool(model)
    contents = Contents(tracker, frames, std, virtual, parts if len(parts) > 1 else ())
    write_rows(out, contents, chain.from_iterable(blocks), force)
    return Exported(frames, revised)


def _as_stored(reader: StoreReader, wanted: Ints) -> tuple[list[Part], list[Iterator[Rows]], int]:
    """And how many frames are solved again with late readings."""
    parts, blocks, count = [], [], 0
    for era, rows in reader.by_era(wanted):
        revised = with_late_readings(era, rows)
        count += len(revised[0]) if revised else 0
        parts.append(Part(era.tracker, len(rows), era.number))
        blocks.append(_blocks(era, rows, revised))
    return parts, blocks, count


def _solved_again(
    reader: StoreReader,
    start: str | None,
    end: str | None,
    every: int,
    smooth: bool,
    model: Path | None,
) -> tuple[list[Part], list[Iterator[Rows]]]:
    """Each era by itself, since its sensors are its own."""
    reader.span(start, end, most=1)  # it refuses an empty one
    parts, blocks, frames = [], [], 0
    for era in (own for own in reader.eras if len(own.within(*bounds(start, end), most=1))):
        again = Revision(era, start, end, model)
        if chosen := range(-frames % every, again.frames, every):
            parts.append(Part(again.tracker, len(chosen), era.number))
            blocks.append(again.blocks(smooth, chosen))
        frames += again.frames
    return parts, blocks


def _blocks(reader: EraReader, wanted: Ints, revised: tuple[Ints, Rows] | None) -> Iterator[Rows]:
    for first in range(0, len(wanted), _BLOCK):
        block = reader.rows(rows := wanted[first : first + _BLOCK])
        if revised:
            numbers, again = revised
            chosen = slice(*np.searchsorted(numbers, [rows[0], rows[-1] + 1]))
            with np.errstate(over="ignore"):  # a wild frame's residual is infinite in float32
                for column, values in zip(block, again.part(chosen), strict=True):
                    column[np.searchsorted(rows, numbers[chosen])] = values
        yield block
