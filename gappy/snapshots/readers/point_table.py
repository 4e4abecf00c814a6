"""A table with a row for each point, as ParaView, Fluent, CFD-Post and STAR-CCM+ export it.

It holds one step, or several if it has a column for the time.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...formats import tables
from ..dimensions import SECONDS
from ..headings import axis_named, is_time, name_and_unit
from ..points import Points
from ..scratch import Kept
from ..series import Entry
from .file import File
from .numbers import SEPARATORS, Rows, cells_of, is_filled, is_number, numbered_lines

NAME = "table of points"

_AXES = ("x", "lon", "r", "y", "lat", "z")
_BOOKKEEPING = re.compile(
    r"|#|no\.?|i|j|index|unnamed: 0|time ?step|arc_length|vtk\w+"
    r"|(node|cell|point|element)?[ _]?(number|id|label)?|section (point|name)"
)
_COMPONENT = re.compile(r"(.+?)(?::([012])|\[([ijk])\])")  # ParaView's, and STAR-CCM+'s
_VALID = "vtkValidPointMask"  # 0 where ParaView's resampling found no cell
_FLUENT_UNITS = {"temperature": "K", "pressure": "Pa", "velocity": "m s-1", "coordinate": "m"}


class _Header(NamedTuple):
    names: list[str]
    units: list[str]
    separator: str
    start: int  # the line of the first row


def recognises(file: File) -> bool:
    return _find_header(file.lines) is not None


def read(file: File) -> list[Entry]:
    header, source = _find_header(file.lines), str(file.path)
    assert header is not None
    axes, fields, clock = _roles(header, file)
    columns = (
        axes | fields | ({_VALID: header.names.index(_VALID)} if _VALID in header.names else {})
    )
    wanted = [*columns.values(), *([] if clock is None else [clock])]
    where = header.start, header.separator, len(header.names), wanted
    rows = Rows.below(file.path, file.lines, *where)
    sections = _sections(rows) if "[Data]" in map(str.strip, file.lines[: rows.start]) else [rows]

    def blocks() -> Iterator[Floats]:
        return (block for own in sections for block in own.blocks())

    def step(blocks: Sequence[Floats]) -> Points:
        values = dict(zip(columns, np.concatenate(blocks).T, strict=False))
        for name in fields if _VALID in values else ():
            values[name] = np.where(values[_VALID] == 0, np.nan, values[name])
        units = ({name: header.units[n] for name, n in own.items()} for own in (axes, fields))
        return Points(source, next(units), next(units), values.__getitem__)

    if clock is None:
        return [Entry(lambda: step(list(blocks())), source)]
    pieces: dict[float, list[Kept]] = {}
    for block in blocks():
        if not np.isfinite(block[:, -1]).all():
            raise InputError(f"{source}: some rows lack their {header.names[clock]}")
        block = block[np.argsort(block[:, -1], kind="stable")]
        for own in np.split(block, np.flatnonzero(np.diff(block[:, -1])) + 1):
            pieces.setdefault(own[0, -1], []).append(file.scratch.keep(own.reshape(1, -1)))

    def kept_step(kept: list[Kept]) -> Points:
        return step([own.row(0).reshape(-1, len(wanted)) for own in kept])

    unit = SECONDS[header.units[clock].lower()]
    return [Entry(partial(kept_step, pieces[t]), source, float(t * unit)) for t in sorted(pieces)]


def _sections(rows: Rows) -> list[Rows]:
    """CFD-Post writes [Name], [Data] and perhaps [Faces] for each of several places."""
    sections, headers, title = list[Rows](), set[str](), ""
    for number, line in numbered_lines(rows.path):
        if title == "[Data]":
            headers.add(line.strip())
            sections.append(rows._replace(start=number + 1))
        title = line.strip() if line.startswith("[") else ""
        if title and sections and sections[-1].stop is None:
            sections[-1] = sections[-1]._replace(stop=number)
    if len(headers) > 1:
        raise InputError(f"the places in {rows.path} differ in their columns; export one at a time")
    return [own._replace(start=max(own.start, rows.start)) for own in sections]


def _roles(header: _Header, file: File) -> tuple[dict[str, int], dict[str, int], int | None]:
    """The columns of the axes and of the variables by name, and that of the time."""
    rows = [cells_of(line, header.separator) for line in file.lines[header.start :]]
    axes, fields, clocks = dict[str, int](), dict[str, int](), []
    for column, (name, unit) in enumerate(zip(header.names, header.units, strict=True)):
        cells = [row[column] for row in rows if column < len(row) and row[column]]
        if axis := axis_named(name):
            axes.setdefault(axis, column)  # Fluent repeats them, if they are selected too
        elif is_time(name, unit):
            clocks.append(column)
        elif name in fields:
            raise InputError(f"{file.path} has two columns named {name!r}; remove one")
        elif not _BOOKKEEPING.fullmatch(name.lower()) and any(map(is_number, cells or ["0"])):
            fields[name] = column
    if "r" in axes and "x" in axes and "y" in axes:
        fields[header.names[axes["r"]]] = axes.pop("r")
    if not fields and clocks and header.names[clocks[-1]] == "t":
        fields["t"] = clocks.pop()
    if not fields:
        raise InputError(f"{file.path} has coordinates, but no column of values")
    clocks.sort(key=lambda column: header.names[column] == "t")
    fields |= {header.names[column]: column for column in clocks[1:]}
    fields = {_as_component(name, fields): column for name, column in fields.items()}
    return {a: axes[a] for a in _AXES if a in axes}, fields, clocks[0] if clocks else None


def _as_component(name: str, names: Collection[str]) -> str:
    """U_x for U:0, unless that is the first of a tensor's."""
    if not (found := _COMPONENT.fullmatch(name)) or f"{found[1]}:3" in names:
        return name
    return f"{found[1]}_{'xyzxyz'['012ijk'.index(found[2] or found[3])]}"


def _find_header(lines: list[str]) -> _Header | None:
    for number, line in enumerate(lines):
        if not re.search("[xXrR]|[Ll]on|LON|:0|_0", line[:2000]):
            continue
        for separator in SEPARATORS:
            headings = _headings(line, separator)
            names, units = map(list, zip(*map(name_and_unit, headings or [""]), strict=True))
            is_placed = {"x", "lon", "r"} & set(map(axis_named, names))
            if (
                len(names) > 1
                and is_placed
                and (header := _with_rows(_Header(names, units, separator, number + 1), lines))
            ):
                return header
    return None


def _headings(line: str, separator: str) -> list[str]:
    line = line.lstrip("#% ")
    if separator == " ":  # a unit is part of the name before it
        words = re.findall(r'"[^"]*"|[^\s\[(]+(?:\s*(?:\[[^\]]*\]|\([^)]*\)))?', line)
        return [word.strip('"') for word in words]
    cells = tables.split(line, separator)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _with_rows(header: _Header, lines: list[str]) -> _Header | None:
    """Past empty lines, and with the units from a row of them; None if no numbers follow."""
    names, units, separator, start = header
    if names[0] in ("nodenumber", "cellnumber"):
        units = [_FLUENT_UNITS.get(name.rpartition("-")[2], "") for name in names]
    filled = [number for number in range(start, len(lines)) if is_filled(lines[number])]
    for number in filled[:2]:
        cells = cells_of(lines[number], separator)
        placed = [c for c, name in zip(cells, names, strict=False) if axis_named(name)]
        if placed and all(map(is_number, placed)):
            return _Header(names, units, separator, number)
        stated = (cell.strip("[]() ") for cell in cells + [""] * len(names))
        units = [
            own or (cell if cell != "-" else "") for own, cell in zip(units, stated, strict=False)
        ]
    return None
