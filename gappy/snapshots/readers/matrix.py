"""Frames as matrices of numbers, as infrared cameras export them. x counts columns, and y rows."""

import re
from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...formats.tables import MISSING
from ...terminal.console import log
from ..points import Points
from ..scratch import Kept
from ..series import Entry
from .file import File
from .numbers import SEPARATORS, Rows, cells_of, is_filled, is_number, numbered_lines

NAME = "matrix"

_UNIT = re.compile(r"(?:°|deg ?|Temperature \()([CFK])\b")
_FRAME = re.compile(r"frame ?\d*", re.IGNORECASE)  # FLIR Tools writes it before the first row
_FEW_COLUMNS = 8  # a long table with no more is a list of points or a log, not a picture


def recognises(file: File) -> bool:
    return _find(file.lines) is not None


def read(file: File) -> list[Entry]:
    found = _find(file.lines)
    assert found is not None
    start, separator, cells = found
    columns = range(int(bool(_FRAME.fullmatch(cells[0]))), len(cells))
    rows = Rows.below(file.path, file.lines, start, separator, len(cells), columns)
    unit = _UNIT.search("\n".join(file.lines[:start]))
    units = "" if not unit else "K" if unit[1] == "K" else f"deg{unit[1]}"
    source, step = str(file.path), partial(_step, str(file.path), units, not cells[0])
    # Some programs leave a line empty after each row.
    if len(firsts := list(islice(_frames(rows), 2))) < 2 or len(firsts[0][1]) == 1:
        return [Entry(lambda: step(np.concatenate(list(rows.blocks()))), source)]
    frames = [file.scratch.keep(rows.parsed(lines, first + 1)) for first, lines in _frames(rows)]
    if len({own.rows for own in frames}) > 1:
        raise InputError(f"the frames in {source} differ in their rows; it may be cut off")

    def kept_step(frame: Kept) -> Points:
        return step(np.array([frame.row(number) for number in range(frame.rows)]))

    return [Entry(partial(kept_step, own), source) for own in frames]


def _frames(rows: Rows) -> Iterator[tuple[int, list[str]]]:
    """Each one's first line and its lines. A sequence has an empty line or a label before each."""
    start, lines = 0, list[str]()
    for number, line in islice(numbered_lines(rows.path), rows.start, None):
        first, _, rest = line.strip("\n").partition(rows.separator)
        is_labelled = bool(_FRAME.fullmatch(first.strip('"')))
        is_row = is_filled(rest if is_labelled else line)
        if lines and (is_labelled or not is_row):
            yield start, lines
            lines = []
        if is_row:
            start = start if lines else number
            lines.append(line)
    if lines:
        yield start, lines


def _find(lines: list[str]) -> tuple[int, str, list[str]] | None:
    """The first row's line, the separator and that row's cells. Only numbers come after it."""
    filled = [number for number, line in enumerate(lines) if is_filled(line)]
    for separator in SEPARATORS if len(filled) > 1 else ():
        if not (width := len(_numbers(lines[filled[-1]], separator))) > 1:
            continue
        for number in filled[:-1]:
            if len(cells := _numbers(lines[number], separator)) >= width:
                # Above a matrix may be facts about it, but a row of names would make it a table.
                above = [line.lstrip("#% ") for line in lines[:number] if line.strip()][-2:]
                names = (len(list(filter(None, cells_of(line, separator)))) for line in above)
                return None if max(names, default=0) >= width else (number, separator, cells)
    return None


def _numbers(line: str, separator: str) -> list[str]:
    """The cells, if they are a row of a matrix."""
    cells = cells_of(line, separator)
    cells = cells[:-1] if cells and not cells[-1] else cells
    filled = [cell for cell in cells[:100] if not _is_gap(cell)]
    return cells if filled and all(map(is_number, filled)) else []


def _is_gap(cell: str) -> bool:
    return cell.casefold() in MISSING - {"nan"} or bool(_FRAME.fullmatch(cell))


def _step(source: str, units: str, has_blank_corner: bool, values: Floats) -> Points:
    y, x = (np.arange(size, dtype=float) for size in values.shape)
    if has_blank_corner and _is_ruler(values[0, 1:]) and _is_ruler(values[1:, 0]):
        log.info("the first row and column are read as coordinates", file=source)
        y, x, values = values[1:, 0], values[0, 1:], values[1:, 1:]
    elif _counts(values[0]):  # as pandas writes
        y, values = y[:-1], values[1:]
    elif len(y) > 4 and _counts(values[:, 0]) and not _is_ruler(values[:, 1]):
        log.info("the first column is read as the rows' numbers", file=source)
        x, values = x[:-1], values[:, 1:]
    if len(x) <= _FEW_COLUMNS and len(y) > 2 * len(x):
        raise InputError(f"{source} has {len(x)} columns without names; add a header such as x,y,T")
    columns = {"x": np.tile(x, len(y)), "y": np.repeat(y, len(x)), "field": values.ravel()}
    return Points(source, {"x": "", "y": ""}, {"field": units}, columns.__getitem__)


def _counts(values: Floats) -> bool:
    return any(np.array_equal(values, np.arange(len(values)) + first) for first in (0, 1))


def _is_ruler(values: Floats) -> bool:
    """Evenly spaced, as no row of measurements is."""
    steps = np.diff(values)
    return bool(len(steps) and steps[0] and np.allclose(steps, steps[0], 1e-3, 0))
