"""COMSOL's exports, which have a column or an array for each expression and step."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import islice, takewhile

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ..dimensions import SECONDS
from ..headings import name_and_unit
from ..points import Points
from ..series import Entry, Layout, Step
from .file import File
from .numbers import Rows, cells_of, is_filled

NAME = "COMSOL spreadsheet"

_FACT = re.compile(r'["%\s]*([A-Za-z ]+?)\s*[:,;\t]+\s*"?([^",;\t]*)')
# A word after the number is its unit, unless it is the name in the next heading.
_SETTING = r"[\w.]+=[-+]?[\d.]+(?:[eE][-+]?\d+)?(?: (?![(@])[^\s,;\"@=]++(?! [(@]))?"
_AXIS = re.compile(r'[\s,;"%]*([^\s,;"]+)(?: \(([^()]*)\))?"?')
# Long headings have only one space between them, so they are told apart by their own form.
_STAMPED = re.compile(
    rf"[\s,;\"]*([^@]+?) @ (?:\d+: ?)?({_SETTING}(?:[,;] ?{_SETTING})*)\"?(?=[\s,;]|$)"
)
_PLAIN = re.compile(r'"[^"]*"|[^\s,;"(]+(?:\([^\s]*\))?(?: \((?:[^()]|\([^()]*\))*\))?')

Stamp = tuple[tuple[str, float], ...]


def recognises(file: File) -> bool:
    return "dimension" in (facts := _facts(file.lines)) and "expressions" in facts


def read(file: File) -> list[Entry]:
    path, facts, remarks = file.path, _facts(file.lines), _remarks(file.lines)
    if any(re.match(r"% *(Grid|Coordinates|Data|Elements\b.*\))[\s,]*$", own) for own in remarks):
        raise InputError(f"{path} is a grid or sectionwise export; choose the format Spreadsheet")
    first = next(filter(is_filled, file.lines[len(remarks) :]), "")
    separator = next((own for own in ";\t" if own in first), "," if "," in first else " ")
    if separator == "," and len(first.split()) > len(first.split(",")) / 2 and ", " not in first:
        separator = " "  # with decimal commas
    axes, columns = _headings(remarks[-1], int(facts["dimension"]))
    width = len(axes) + len(columns)
    if (found := len([cell for cell in cells_of(first, separator) if cell])) != width:
        raise InputError(
            f"{path}: the header names {width} columns, and the first row has {found}; export it "
            "again, with a plain name for each expression"
        )
    rows = Rows.below(path, file.lines, len(remarks), separator, width, range(width))
    blocks = [file.scratch.keep(block.T) for block in rows.blocks()]
    if (count := sum(own.columns for own in blocks)) != int(facts.get("nodes", count)):
        raise InputError(f"{path} has {count} of its {facts['nodes']} rows; it may be cut off")
    lengths = {axis: unit or facts.get("length unit", "") for axis, unit in axes.items()}

    def column(numbers: dict[str, int], name: str) -> Floats:
        return np.concatenate([block.row(numbers[name]) for block in blocks])

    steps: dict[Stamp, tuple[dict[str, str], dict[str, int]]] = {}
    for number, (name, unit, stamp) in enumerate(columns, len(axes)):
        if name in axes:  # a coordinate that was exported as an expression too
            continue
        units, numbers = steps.setdefault(stamp, ({}, {axis: n for n, axis in enumerate(axes)}))
        if name in units:
            raise InputError(f"{path} has two columns for {name} at {dict(stamp)}; remove one")
        units[name], numbers[name] = unit, number
    if not steps:
        raise InputError(f"{path} has coordinates, but no expression; export it with one")
    return [
        _entry(partial(Points, str(path), lengths, units, partial(column, numbers)), str(path), at)
        for at, (units, numbers) in steps.items()
    ]


def steps_in_names(whole: Entry) -> list[Entry]:
    """Its VTK export has all steps in one mesh, as Temperature_@_t=0.5 and so on."""
    mesh, steps = whole.open(), dict[Stamp, dict[str, str]]()
    for array in mesh.units:
        name, _, rest = array.partition("_@_")
        if stamp := _stamp(re.sub(r"([,;:]|=[-+.\deE]+)_", r"\1 ", rest)):
            steps.setdefault(stamp, {})[re.sub(r",(_\w)[-_]component$", r"\1", name)] = array
    found = [_entry(partial(_Renamed, mesh, own), whole.source, at) for at, own in steps.items()]
    return found or [whole]


@dataclass(frozen=True)
class _Renamed:
    mesh: Step
    arrays: Mapping[str, str]  # by variable

    @property
    def units(self) -> dict[str, str]:
        return dict.fromkeys(self.arrays, "")

    def located(self, name: str) -> tuple[Floats, Floats]:
        return self.mesh.located(self.arrays[name])

    def layout(self, name: str) -> Layout:
        return self.mesh.layout(self.arrays[name])


def _entry(step: Callable[[], Step], source: str, stamp: Stamp) -> Entry:
    labels = dict(stamp)
    return Entry(step, source, labels.pop("t", None), labels)


def _remarks(lines: list[str]) -> list[str]:
    remarks = list(takewhile(lambda line: not is_filled(line.lstrip('"')), lines))
    while remarks and not remarks[-1].strip(" \t,;"):
        remarks.pop()
    return remarks


def _facts(lines: list[str]) -> dict[str, str]:
    found = (_FACT.match(line[:200]) for line in _remarks(lines) if "%" in line[:3])
    facts = {own[1].lower(): own[2].strip() for own in found if own}
    counts = ("dimension", "nodes", "expressions")
    return {name: own for name, own in facts.items() if name not in counts or own.isdecimal()}


def _headings(line: str, dimension: int) -> tuple[dict[str, str], list[tuple[str, str, Stamp]]]:
    """The axes with their units, and each other column's name, unit, and time and parameters."""
    axes = list(islice(_AXIS.finditer(line), dimension))
    rest = line[axes[-1].end() :].strip() if axes else ""
    if "@" in rest:
        found = [(own[1], _stamp(own[2])) for own in _STAMPED.finditer(rest)]
    else:
        found = [(own.strip('"'), ()) for own in _PLAIN.findall(rest)]
    columns = [(*name_and_unit(heading), stamp) for heading, stamp in found]
    return {own[1].lower(): own[2] or "" for own in axes}, columns


def _stamp(text: str) -> Stamp:
    settings = []
    for setting in re.findall(_SETTING, text):
        name, _, amount = setting.partition("=")
        name = "t" if name == "Time" else name
        number, _, unit = amount.partition(" ")
        settings.append((name, float(number) * (SECONDS.get(unit, 1.0) if name == "t" else 1.0)))
    return tuple(settings)
