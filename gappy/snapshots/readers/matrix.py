"""One frame as a matrix of numbers, as infrared cameras export it. x counts columns, and y rows."""

import re
from functools import partial

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...formats.tables import MISSING
from ...terminal.console import log
from ..points import Points
from ..series import Entry
from .file import File
from .numbers import SEPARATORS, Rows, cells_of, is_filled, is_number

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
    return [Entry(partial(_step, rows, units, not cells[0]), str(file.path))]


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


def _step(rows: Rows, units: str, has_blank_corner: bool) -> Points:
    values = np.concatenate(list(rows.blocks()))
    y, x = (np.arange(size, dtype=float) for size in values.shape)
    if has_blank_corner and _is_ruler(values[0, 1:]) and _is_ruler(values[1:, 0]):
        log.info("the first row and column are read as coordinates", file=str(rows.path))
        y, x, values = values[1:, 0], values[0, 1:], values[1:, 1:]
    elif any(np.array_equal(values[0], x + first) for first in (0, 1)):  # as pandas writes
        y, values = y[:-1], values[1:]
    if len(x) <= _FEW_COLUMNS and len(y) > 2 * len(x):
        raise InputError(
            f"{rows.path} has {len(x)} columns without names; add a header such as x,y,T"
        )
    columns = {"x": np.tile(x, len(y)), "y": np.repeat(y, len(x)), "field": values.ravel()}
    return Points(str(rows.path), {"x": "", "y": ""}, {"field": units}, columns.__getitem__)


def _is_ruler(values: Floats) -> bool:
    """Evenly spaced, as no row of measurements is."""
    steps = np.diff(values)
    return bool(len(steps) and steps[0] and np.allclose(steps, steps[0], 1e-3, 0))
