"""Tecplot's ASCII format. The zones of one time are the parts of a step.

VTK's reader for it knows neither times nor shared meshes, and holds all steps in memory.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...formats.text import open_text
from ..headings import axis_named, name_and_unit
from ..scratch import Kept, Scratch
from ..series import Entry, Step
from .file import File

NAME = "Tecplot"

_RECORD = re.compile(
    r"\s*(TITLE|FILETYPE|VARIABLES|ZONE|TEXT|GEOMETRY|CUSTOMLABELS|(?:DATASET|VAR)AUXDATA)\b", re.I
)
# PIV programs write the whole header in one line.
_INSIDE_LINE = re.compile(r'"[^"]*"|\b(VARIABLES\s*=|DATASETAUXDATA\s|ZONE\s+\w+\s*=)', re.I)
_NOTE = re.compile(r'\bAUXDATA\s+[\w.]+\s*=\s*"[^"]*"', re.IGNORECASE)
# A capital T may be a temperature, and a bare number any parameter.
_TITLED_TIME = re.compile(
    r"(?:.*\W)?(?:t|(?i:time))[=: ]+(\d*\.?\d+\.?(?:[eE][-+]?\d+)?) *(?:s|sec)?"
)
_PLACE = re.compile(r"([xyz])(?:\s*/\s*\w+|\*)", re.IGNORECASE)  # in shares of a length, as x/D
_NUMBERS = re.compile(r"\s*([-+]?\.?\d|nan\b)", re.IGNORECASE)
_SETTING = re.compile(r'(\w+)\s*=\s*("[^"]*"|\([^)]*\)|[^\s,]+)')
_CORNERS = {"LINESEG": 2, "TRIANGLE": 3, "QUADRILATERAL": 4, "TETRAHEDRON": 4, "BRICK": 8}


class _Zone(NamedTuple):
    name: str
    time: float | None
    kind: str  # of its cells; empty if it is ordered
    sizes: tuple[int, ...]  # I, J and K
    columns: list[Kept | None]  # by variable
    on_cells: set[int]
    corners: Kept | None


def recognises(file: File) -> bool:
    starts = {found[1].upper() for line in _apart(file.lines) if (found := _RECORD.match(line))}
    lists_names = any(re.match(r"\s*VARIABLES\s*=", line, re.IGNORECASE) for line in file.lines)
    return lists_names or {"VARIABLES", "ZONE"} <= starts


def read(file: File) -> list[Entry]:
    headings, zones = list[str](), list[_Zone]()
    for record, text, numbers in _records(file.path):
        if record == "VARIABLES":
            words = re.findall(r"\"([^\"]*)\"|'([^']*)'|([^\s,]+)", text.partition("=")[2])
            headings = ["".join(own) for own in words]
        if record == "ZONE" or len(numbers):  # a list of points needs no ZONE
            stated = _SETTING.findall(_NOTE.sub("", text))
            settings = {name.upper(): value.strip('"').strip() for name, value in stated}
            try:
                zones.append(_zone(settings, len(headings), numbers, zones, file.scratch))
            except (ValueError, LookupError) as error:
                raise InputError(f"{file.path}, zone {len(zones) + 1}: {error}") from None
    steps: dict[float | None, list[_Zone]] = {}
    for zone in zones:
        steps.setdefault(zone.time, []).append(zone)
    fixed = steps.pop(None, []) if len(steps) > 1 else []  # Tecplot shows these at every time
    groups = [(time, own + fixed) for time, own in steps.items()]
    if None in steps:
        groups = _untimed_steps(zones, headings)
    if not groups:
        raise InputError(f"{file.path} has no numbers; it may be cut off")
    step = partial(_step, str(file.path), headings, file.selection.parts)
    return [Entry(partial(step, own), str(file.path), time) for time, own in groups]


def _untimed_steps(
    zones: list[_Zone], headings: Sequence[str]
) -> list[tuple[float | None, list[_Zone]]]:
    """A step begins where the first zone's points come again. Its title may tell the time."""
    starts = [n for n, own in enumerate(zones) if not n or _lie_alike(zones[0], own, headings)]
    steps = [zones[start:end] for start, end in pairwise([*starts, len(zones)])]
    titles = (_TITLED_TIME.fullmatch(own[0].name) for own in steps)
    times = [float(own[1]) for own in titles if own]
    if len(set(times)) == len(steps):
        return list(zip(times, steps, strict=True))
    return [(None, own) for own in steps]


def _apart(lines: Iterable[str]) -> Iterator[str]:
    """With a line for each record."""
    for line in lines:
        if _RECORD.match(line):
            yield from _INSIDE_LINE.sub(lambda own: "\0" * bool(own[1]) + own[0], line).split("\0")
        else:
            yield line


def _records(path: Path) -> Iterator[tuple[str, str, Floats]]:
    record, text, lines = "", "", list[str]()

    def whole() -> tuple[str, str, Floats]:
        return record, text, _values(lines if record in ("ZONE", "VARIABLES") else [], path)

    with open_text(path) as (file, _):
        for line in _apart(file):
            if found := _RECORD.match(line):
                yield whole()
                record, text, lines = found[1].upper(), line, []
            elif not line.lstrip().startswith("#"):
                if lines or _NUMBERS.match(line):
                    lines.append(line)
                else:
                    text += line
    yield whole()


def _values(lines: list[str], path: Path) -> Floats:
    text = "".join(lines).translate(str.maketrans(",dD\x1a", " ee "))
    if "*" in text:
        text = re.sub(r"(\d+)\*(\S+)", lambda own: f"{own[2]} " * int(own[1]), text)
    with suppress(ValueError):
        return np.fromstring(text, sep=" ") if text.strip() else np.empty(0)
    try:  # Fortran drops the E from an exponent of three digits
        return np.fromstring(re.sub(r"(?<=\d)(?=[-+]\d{3}(?!\S))", "e", text), sep=" ")
    except ValueError:
        raise InputError(f"{path} has text among a zone's numbers") from None


def _zone(
    settings: dict[str, str], count: int, numbers: Floats, before: list[_Zone], scratch: Scratch
) -> _Zone:
    def given(*names: str) -> str:
        return next((settings[name].upper() for name in names if name in settings), "")

    kind = given("ET", "ZONETYPE").removeprefix("FE").replace("ORDERED", "")
    kind = kind or ("QUADRILATERAL" if given("F").startswith("FE") else "")
    if kind and kind not in _CORNERS:
        raise ValueError(f"cells of the kind {kind} are not read; export it as CGNS or EnSight")
    shared = {n: int(z or len(before)) for n, z in _listed(given("VARSHARELIST")).items()}
    shared |= {int(n) - 1: len(before) for n in re.findall(r"\d+", given("D"))}
    on_cells = {n for n, own in _listed(given("VARLOCATION")).items() if own == "CELLCENTERED"}
    own = sorted(set(range(count)) - shared.keys() - _listed(given("PASSIVEVARLIST")).keys())
    if kind:
        sizes = (int(given("N", "NODES", "I")), int(given("E", "ELEMENTS", "J")))
        points, cells = sizes
    else:
        sizes = (int(given("I") or len(numbers) // len(own)), *(int(given(n) or 1) for n in "JK"))  # type: ignore[assignment]
        points, cells = int(np.prod(sizes)), int(np.prod([max(size - 1, 1) for size in sizes]))
    mesh_of = int(given("CONNECTIVITYSHAREZONE") or ("FECONNECT" in given("D")) * len(before))
    lengths = [cells if number in on_cells else points for number in own]
    total = sum(lengths) + (cells * _CORNERS[kind] if kind and not mesh_of else 0)
    if not len(numbers):
        raise ValueError("it has no numbers, so the file may be cut off")
    if len(numbers) != total:
        raise ValueError(f"it has {len(numbers)} numbers, and its header asks for {total}")
    # Without a word on it, files of today are in blocks and older ones by point.
    packing = given("DATAPACKING", "F") or ("BLOCK" if given("ZONETYPE") or on_cells else "POINT")
    *parts, corners = np.split(numbers, np.cumsum(lengths))
    if packing.endswith("POINT"):
        parts = list(numbers[: sum(lengths)].reshape(points, -1).T)
    columns: list[Kept | None] = [None] * count
    for number, values in zip(own, parts, strict=True):
        columns[number] = scratch.keep(values[None])
    for number, zone in shared.items():
        columns[number] = before[zone - 1].columns[number]
        on_cells |= before[zone - 1].on_cells & {number}
    mesh = before[mesh_of - 1].corners if mesh_of else scratch.keep(corners[None])
    time = float(given("SOLUTIONTIME").replace("D", "E")) if given("SOLUTIONTIME") else None
    return _Zone(
        settings.get("T", str(len(before) + 1)), time, kind, sizes, columns, on_cells, mesh
    )


def _listed(text: str) -> dict[int, str]:
    """Of ([1-3,5]=2, [6]): each variable from 0, with what it is set to."""
    found: dict[int, str] = {}
    for spans, value in re.findall(r"\[([^\]]*)\](?:\s*=\s*(\w+))?", text):
        for low, high in re.findall(r"(\d+)(?:\s*-\s*(\d+))?", spans):
            found |= dict.fromkeys(range(int(low) - 1, int(high or low)), value)
    words = enumerate(re.findall("NODAL|CELLCENTERED", text))
    return found or dict(words)


def _axes(headings: Sequence[str]) -> dict[str, int]:
    names = (name_and_unit(heading)[0] for heading in headings)
    named = (axis_named(found[1] if (found := _PLACE.fullmatch(n)) else n) for n in names)
    return {axis: n for n, axis in reversed(list(enumerate(named))) if axis in ("x", "y", "z")}


def _lie_alike(one: _Zone, other: _Zone, headings: Sequence[str]) -> bool:
    pairs = ((one.columns[n], other.columns[n]) for n in _axes(headings).values())
    return all(a and b and np.array_equal(a.row(0), b.row(0)) for a, b in pairs)


def _step(source: str, headings: list[str], parts: Sequence[str], zones: list[_Zone]) -> Step:
    from ..meshes.blocks import Block, Blocks
    from ..meshes.building import grid_of

    if not (axes := _axes(headings)):
        raise InputError(f"{source} has no variable named X, Y or Z; rename its coordinates")

    def block(zone: _Zone) -> Block:
        columns = {n: own.row(0) for n, own in enumerate(zone.columns) if own}
        points = np.zeros((zone.sizes[0] if zone.kind else int(np.prod(zone.sizes)), 3))
        for axis, number in axes.items():
            points[:, "xyz".index(axis)] = columns.pop(number, 0)
        cells = zone.corners.row(0).astype(np.int64) - 1 if zone.kind and zone.corners else None
        if cells is not None and not 0 <= cells.min() <= cells.max() < len(points):
            raise InputError(f"{source}: a cell of the zone {zone.name!r} names a missing node")
        arrays = [(headings[n], values, n in zone.on_cells) for n, values in columns.items()]
        return Block(zone.name, grid_of(points, zone.kind or zone.sizes, cells, arrays))

    return Blocks(map(block, zones), source, parts, with_units=True)
