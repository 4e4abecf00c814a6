"""What a column's or an array's name says: its unit, and whether it is an axis or the time."""

import re

from .dimensions import SECONDS

_BRACKETS = re.compile(r"(.*?\S)\s*(?:\[\s*([^\[\]]*?)\s*\]|\(((?:[^()]|\([^()]*\))*)\))")
_SUFFIX = re.compile(r"([xyzr]|t|time)(?: ?/ ?|[_ ]|[_ ]in[_ ])([mcku\u00b5]?m|m?s|min|h)", re.I)
_PLACE = r"(?:co?ord(?:inate)?s?|pos(?:ition)?|location|points?|centroid|grid|mesh|nodes?)"
_AXIS = re.compile(
    rf"([xyzr])\1?(?:[-_ ]?(?:{_PLACE}|star|vec))?|{_PLACE}[-_ :.\[]?([xyz012])\]?"
    r"|(lon|lat)(?:g?itude)?",
    re.IGNORECASE,
)
_TIME = re.compile(
    r"tt?|t[-_]?(?:span|list|vec|star|coordinate)"
    r"|(?i:(?:(?:flow|solution|physical|sim|simulation|elapsed)[-_ ]?)?times?(?:[-_ ]?values?)?)"
)


def name_and_unit(heading: str) -> tuple[str, str]:
    """Of "T (K)", "T [K]" or "x_mm". A number in brackets is a component, and no unit."""
    heading = heading.strip()
    if found := _BRACKETS.fullmatch(heading):
        unit = (found[2] or found[3] or "").strip()
        if not re.fullmatch(r"[02-9ijXYZxyz]|(?<=\[)1", unit) and not heading.endswith("[1]"):
            return found[1], "" if unit == "-" else unit
    found = _SUFFIX.fullmatch(heading)
    return (found[1], found[2]) if found else (heading, "")


def axis_named(name: str) -> str | None:
    """x, y, z, r, lon or lat, for names such as x-coordinate and Points:0."""
    if not (found := _AXIS.fullmatch(name)):
        return None
    axis = (found[1] or found[2] or found[3]).lower()
    return "xyz"[int(axis)] if axis.isdigit() else axis


def is_time(name: str, unit: str = "") -> bool:
    """A capital T is a temperature."""
    return bool(_TIME.fullmatch(name)) and unit.lower() in SECONDS
