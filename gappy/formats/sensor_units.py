"""Units of a sensor table's coordinates, in a row under the header or in headings: x (mm).

A row of units is folded into the headings, so that a table that is written again keeps them.
"""

import re
from collections.abc import Callable, Collection, Iterable, Sequence

from ..errors import InputError
from ..geometry import Geometry
from . import tables
from .units import conversion, is_unit

_NO_ID = {"unit", "units", "text", *tables.MISSING}
_FIXED = {"hold": ("s", "seconds"), "radius": ("m", "the unit of the model's coordinates")}


def is_units_row(cells: Sequence[str], id_column: int) -> bool:
    filled = [cell.strip("()[] ") for n, cell in enumerate(cells) if cell and n != id_column]
    has_no_id = tables.key("".join(cells[id_column : id_column + 1])).strip("()[]") in _NO_ID
    has_numbers = any(re.match(r"[-+]?[.,]?\d", cell) and cell != "1" for cell in filled)
    return has_no_id and not has_numbers and any(map(is_unit, filled))


def with_units(
    path: str, names: Sequence[str], cells: Sequence[str], settings: Collection[str]
) -> list[str]:
    """The `settings` keep their names: their units are fixed, or the readings'."""
    named = list(names)
    for n, (name, cell) in enumerate(zip(names, cells, strict=False)):
        if tables.key(unit := cell.strip("()[] ")) in tables.MISSING or name in ("id", ""):
            continue
        if name in _FIXED and conversion(unit, _FIXED[name][0]) != (1, 0):
            raise InputError(
                f"{path} gives {name} in {unit}; write it in {_FIXED[name][1]}, and empty that "
                "cell of the row of units"
            )
        if name not in settings:
            named[n] = tables.key(f"{name} ({unit})")
    return named


def axis_columns(
    columns: Iterable[str], geometry: Geometry, axis: str, source: str, warn: Callable[[str], None]
) -> dict[str, float]:
    """The columns that give an axis, the plain one first, with their factors to its unit."""
    key, columns = tables.key(axis), list(columns)
    found = {key: 1.0} if key in columns else {}
    wanted = str(geometry.coordinates[axis].attrs.get("units") or "")
    for column in columns:
        if not (stated := re.fullmatch(rf"{re.escape(key)} ?[(\[](.+)[)\]]", column)):
            continue
        unit = stated[1].strip()
        if way := wanted and conversion(unit, wanted):
            found[column] = way[0]
        elif key in found:  # a note beside the coordinate
            continue
        elif wanted and (conversion(unit, "m") or conversion(wanted, "m")):
            raise InputError(
                f"{source} gives {axis} in {unit}, which cannot be converted to the model's "
                f"{wanted}; correct the unit, or the positions"
            )
        else:
            found[column] = 1.0
            if not wanted:
                warn(f"{axis} in {unit} is not converted, since the model states no unit for it")
    return found
