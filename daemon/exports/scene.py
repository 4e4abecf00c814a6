"""What the formats for ParaView share: arrays on a mesh, each frame's figures, and its time."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gappy.arrays import Array, Floats, Ints
from gappy.formats.times import SECOND
from gappy.terminal.console import log
from gappy.variables import components

from ..ingest.rows import Rows
from .contents import Contents
from .meshes import mesh_of
from .naming import Family, distinct

_FORBIDDEN = re.compile(r"""[/.<>&"\x00-\x1f]""")  # by VTKHDF, or unescaped by VTK in XML
_STRAY = 10_000  # usual distances from the middle time, beyond which a clock was wrong


class Frame(NamedTuple):
    arrays: dict[str, Floats]  # (points or cells,), and a vector's (points or cells, components)
    figures: dict[str, Array]  # (1,)


class Scene:
    def __init__(self, contents: Contents) -> None:
        self._contents, self._times = contents, list[Ints]()
        variables = contents.model.variables
        self.mesh = mesh_of(variables[0].geometry)
        names = [own.name for own in variables]
        self._vectors = _vectors(names, len(variables[0].geometry.axes))
        families = [Family("variable", [name]) for name in names]
        families += [Family("gappy", [f"{name}_std"]) for name in names]
        families += [Family("vector", [name]) for name in self._vectors]
        self._names = distinct(families, lambda name: _FORBIDDEN.sub("_", name))
        for name in self._names:
            self.mesh.data.RemoveArray(name)

    def frames(self, blocks: Iterable[Rows]) -> Iterator[Frame]:
        count, eras = len(self._contents.model.variables), self._contents.by_era(blocks)
        for contents, rows in ((era, own) for era, block in eras for own in era.small([block])):
            self._times.append(rows.time)
            figures = {
                "epoch_seconds": rows.time / SECOND,
                "seq": rows.seq,
                "status": rows.status.astype(np.int32),
            }
            for part, columns in (("error", rows.errors), ("mismatch", rows.mismatches)):
                labels = (f"{name}_{part}" for name in self._names[:count])
                figures.update(zip(labels, columns.T.astype(float), strict=True))
            fields = [*contents.fields(rows), *contents.stds(rows)]
            for row in (slice(n, n + 1) for n in range(len(rows.time))):
                arrays = [self.mesh.spread(own[row])[0] for own in fields]
                arrays += [_vector(arrays, parts) for parts in self._vectors.values()]
                own = {name: values[row] for name, values in figures.items()}
                yield Frame(dict(zip(self._names, arrays, strict=True)), own)

    def steps(self) -> tuple[Ints, Floats]:
        """The numbers of the `frames` so far in order of time, and their ascending seconds."""
        return steps_of(np.concatenate(self._times))


def steps_of(times: Ints) -> tuple[Ints, Floats]:
    """ParaView shows few digits, and one frame for each time.

    So seconds count from the earliest frame whose clock was not far off, and frames that share a
    time are spread over half the way to the next.
    """
    if (np.diff(times.astype(float)) < 0).any():
        log.info("some frames came out of order, and are shown in the order of their times")
    order = np.argsort(times, kind="stable")
    whole, part = np.divmod(times[order], SECOND)
    middle = whole[len(whole) // 2]
    first = np.argmax(middle - whole <= _STRAY * max(float(np.median(abs(whole - middle))), 10))
    seconds = (whole - whole[first]) + (part - part[first]) / SECOND
    ticks, starts, counts = np.unique(seconds, return_index=True, return_counts=True)
    if len(ticks) < len(seconds):
        usual = np.median(np.diff(ticks)) if len(ticks) > 1 else 1.0
        room = np.diff(ticks, append=np.inf).clip(max=usual) / 2
        spacing = np.maximum(room / counts, np.spacing(abs(ticks)))
        seconds += (np.arange(len(seconds)) - starts.repeat(counts)) * spacing.repeat(counts)
        log.warning(
            "frames that repeat a time are shown just after it; epoch_seconds has their own",
            frames=len(seconds) - len(ticks),
        )
    for step in np.flatnonzero(np.diff(seconds) <= 0)[:1].tolist():  # floats have run out of digits
        for later in range(step + 1, len(seconds)):
            seconds[later] = max(seconds[later], np.nextafter(seconds[later - 1], np.inf))
    return order, seconds


def _vectors(names: Sequence[str], axes: int) -> dict[str, list[int | None]]:
    """Each one's components as numbers of variables, with None for one that is 0.

    Only a flat domain explains a missing component. Elsewhere a 0 would falsify the magnitude.
    """
    found: dict[str, list[int | None]] = {}
    for stem in dict.fromkeys(name[:-1].rstrip("_.:-") for name in names):
        if stem and (parts := components(stem, names)):
            ends = [part[-1].lower() for part in parts]
            letters = "xyz" if ends[0] in "xyz" else "012345678"[ends[0] != "0" :]
            slots = {letters.index(end): names.index(p) for end, p in zip(ends, parts, strict=True)}
            width = max(max(slots) + 1, 3)
            if len(parts) == width or (width == 3 and len(parts) >= axes):
                found[stem] = [slots.get(slot) for slot in range(width)]
    return found


def _vector(arrays: Sequence[Floats], parts: Sequence[int | None]) -> Floats:
    zero = 0 * next(arrays[part] for part in parts if part is not None)  # NaN on the mask
    return np.column_stack([zero if part is None else arrays[part] for part in parts])
