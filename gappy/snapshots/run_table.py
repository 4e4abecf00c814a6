"""A table with a row for each run: its path, its parameters, and a file of its inputs."""

import glob
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..errors import InputError, suggest
from ..formats import tables
from ..formats.text import read_text
from ..model import Input
from ..terminal.console import log
from .headings import name_and_unit
from .input_table import InputTable, read_input_table
from .inputs import unordered
from .readers.file import File
from .readers.numbers import is_filled, is_number
from .runs import Run, Snapshots

_PATHS = ("path", "file", "files", "filename", "folder", "directory", "snapshots")
_INPUTS = ("inputs", "input", "inputs file", "input file", "inputs_file", "input_file")
_NAMES = ("", "run", "id", "name", "case", "index", "no", "#")


class Row(NamedTuple):
    name: str
    paths: list[Path]
    parameters: dict[str, float]
    units: dict[str, str]
    inputs: InputTable | None

    def applied(self, snapshots: Snapshots, inputs: Sequence[str]) -> Snapshots:
        """The snapshots may bring some of the `inputs` themselves."""
        own = [each.name for each in snapshots.inputs]
        described = dict(zip(own, snapshots.inputs, strict=True))
        units = self.units | (self.inputs.units if self.inputs else {})

        def column(run: Run, name: str) -> np.ndarray:
            if name in own:
                return run.inputs[:, own.index(name)]
            if run.times is None:
                raise unordered(self.name, name)
            if self.inputs and name in self.inputs.units:
                return self.inputs.at(name, run.times, snapshots.calendar)
            return np.full(len(run), self.parameters.get(name, np.nan))

        def labelled(run: Run) -> Run:
            labels = {
                n: np.full(len(run), v) for n, v in self.parameters.items() if n not in inputs
            }
            values = np.array([column(run, name) for name in inputs]).T
            return replace(run, labels=run.labels | labels, inputs=values, name=self.name)

        return replace(
            snapshots,
            runs=list(map(labelled, snapshots.runs)),
            inputs=tuple(
                described.get(name, Input(name, units.get(name, ""), np.nan, np.nan))
                for name in inputs
            ),
            possible_inputs=(*snapshots.possible_inputs, *units),
        )


def is_run_table(file: File) -> bool:
    words = file.head[:8192].replace(b"\0", b"").lower()
    return any(own.encode() in words for own in _PATHS) and _header(file.lines) is not None


def read_run_table(path: Path) -> list[Row]:
    lines = read_text(path).split("\n")
    header = _header(lines[:200])
    assert header is not None
    names, units = map(list, zip(*map(name_and_unit, header.names), strict=True))
    keys, rows = [tables.key(name) for name in names], dict[str, list[str]]()
    for name in (name for name in names if name and names.count(name) > 1):
        raise InputError(f"{path}: column {name!r} appears twice; remove one")
    place = next(keys.index(own) for own in _PATHS if own in keys)
    drivers = next((keys.index(own) for own in _INPUTS if own in keys), None)
    for number, line in enumerate(lines[header.line + 1 :], header.line + 2):
        cells, where = tables.split(line.strip("\x1a"), header.separator), f"{path}, line {number}"
        if any(cells[len(names) :]):
            raise InputError(f"{where} has more cells than the header; are commas unquoted?")
        cells += [""] * (len(names) - len(cells))
        if not is_filled(line) or cells == header.names:
            continue
        if not rows and not cells[place].strip("-[]() ") and not any(map(is_number, cells)):
            units = [cell.strip("-[]() ") for cell in cells]
        else:
            rows[where] = cells
    if not rows:
        raise InputError(f"{path} lists no runs")
    others = [n for n, key in enumerate(keys) if n not in (place, drivers) and key not in _NAMES]
    numeric = [n for n in others if any(is_number(cells[n]) for cells in rows.values())]
    if notes := [names[n] for n in others if n not in numeric]:
        log.info("columns without numbers are notes", file=str(path), columns=notes)
    mark = tables.decimal_mark(cells[n] for cells in rows.values() for n in numeric)

    def parameter(where: str, cells: list[str], column: int) -> float:
        try:
            if np.isfinite(value := tables.parse_number(cells[column], mark, header.separator)):
                return value
        except ValueError:
            pass
        raise InputError(
            f"{where}: {names[column]} is {cells[column]!r}; write a plain number, with a point"
        )

    found = []
    for where, cells in rows.items():
        parameters = {names[n]: parameter(where, cells, n) for n in numeric}
        inputs = None
        if drivers is not None and cells[drivers]:
            inputs = read_input_table(_paths(cells[drivers], path, where)[0])
        paths, stated = _paths(cells[place], path, where), {names[n]: units[n] for n in numeric}
        found.append(Row(cells[place], paths, parameters, stated, inputs))
    return found


def varying_inputs(rows: Sequence[Row]) -> list[str]:
    """What the files of inputs hold, if it changes anywhere."""
    values: dict[str, set[float]] = {}
    for table in (row.inputs for row in rows if row.inputs):
        for name, own in table.values.items():
            values.setdefault(name, set()).update(own[~np.isnan(own)].tolist())
    if still := [name for name, own in values.items() if len(own) < 2]:
        log.warning("inputs that never vary are left out", inputs=still)
    return [name for name in values if name not in still]


def inputs_left(rows: Sequence[Row], inputs: Sequence[str]) -> list[str]:
    """Those that the table does not give, and the snapshots must."""
    given = {name for row in rows for name in (*row.parameters, *(row.inputs or row).units)}
    left = [name for name in inputs if name not in given]
    if left and any(row.inputs for row in rows):
        raise InputError(f"no run has the input {left[0]!r}; {suggest(left[0], sorted(given))}")
    return left


def _header(lines: list[str]) -> tables.Header | None:
    header = tables.find_header(
        [line[:2000] for line in lines[:50]],
        lambda keys: bool(set(keys) & set(_PATHS)) and not any(map(_is_data, keys)),
    )
    return header if header and header.separator != " " else None


def _is_data(cell: str) -> bool:
    """A camera's facts, such as File,frame.seq, are no header."""
    return is_number(cell) or (
        any(mark in cell for mark in "\\/.") and "(" not in cell and "[" not in cell
    )


def _paths(cell: str, table: Path, where: str) -> list[Path]:
    path = table.parent / Path(cell.replace("\\", "/")).expanduser()
    pattern = str(Path(glob.escape(str(table.parent))) / cell.replace("\\", "/"))
    found = [path] if path.exists() else sorted(map(Path, glob.glob(pattern)))  # noqa: PTH207 (it may be absolute)
    if not cell or not found:
        raise InputError(f"{where}: there is no file {cell!r}; paths count from the table's folder")
    return found
