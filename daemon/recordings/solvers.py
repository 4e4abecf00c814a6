"""What flow solvers write over time: OpenFOAM's probes and reports, and Fluent's report files."""

import re
from collections.abc import Callable, Iterator
from itertools import islice, takewhile

from gappy.errors import InputError

from .sheet import LONG, SECONDS, Number, Row, Rows, Sheet
from .source import Source

_PROBE = re.compile(r"#\s*Probe\s+(\d+)\s+\(")
_NUMBERS = re.compile(r"#\s*(?:Probe|Time)((?:\s+\d+)+)\s*")
_OLDEST = re.compile(r"#\s+x((?:\s+[-+.\de]+)+)\s*")  # a row of each probe's x, then y and z
_COMPONENTS = {
    3: ("x", "y", "z"),
    6: ("xx", "xy", "xz", "yy", "yz", "zz"),
    9: ("xx", "xy", "xz", "yx", "yy", "yz", "zx", "zy", "zz"),
}
_REPORTED = re.compile(r'\(\s*(?:"[^"]*"\s*){2,}\)\s*')


def read_openfoam(source: Source, wanted: frozenset[str]) -> list[Sheet] | None:
    """A probe is headed by its number, and a vector's components as in 0_x."""
    comments = takewhile(lambda line: line.startswith("#"), _filled(source))
    probes: list[str] = []
    listed: list[str] = []  # which leaves out those that are not written
    for line in comments:
        if found := _PROBE.match(line):
            probes.append(found[1])
        elif found := _OLDEST.fullmatch(line):
            probes = [str(number) for number in range(len(found[1].split()))]
        elif found := _NUMBERS.fullmatch(line):
            listed = found[1].split()
    if not probes:
        return None
    first = next((line for line in _filled(source) if not line.startswith("#")), "")
    names = [SECONDS, *(probe + ending for probe in listed or probes for ending in _endings(first))]
    rows = _rows(source, len(names), lambda line: line.startswith("#"))
    return [Sheet("OpenFOAM probes", names, rows, is_simulated=True, restarts=True)]


def read_function_object(source: Source, wanted: frozenset[str]) -> list[Sheet] | None:
    """OpenFOAM's other reports, such as averages and forces. Tabs part their columns."""
    comments = list(takewhile(lambda line: line.startswith("#"), _filled(source)))
    first = next(islice(_filled(source), len(comments), None), "")
    if not comments or not re.match(r"# Time *\t", comments[-1]):
        return None
    headings, cells = (re.split(r"\s*\t\s*", line.strip()) for line in (comments[-1], first))
    if headings[1:3] == ["field", "min"] and "max" in headings:
        return [_extremes(source, headings)]
    if len(headings) != len(cells) or re.search("[a-df-zA-DF-Z]", first):  # words: a plain table
        return None
    names = [SECONDS]
    for heading, cell in zip(headings[1:], cells[1:], strict=True):
        own = heading.strip("()").split() if heading.startswith("(") else []
        names += own or [heading + ending for ending in _endings(cell)]
    rows = _rows(source, len(names), lambda line: line.startswith("#"))
    return [Sheet("OpenFOAM report", names, rows, is_simulated=True, restarts=True)]


def _extremes(source: Source, headings: list[str]) -> Sheet:
    """Of fieldMinMax, without the places, which would pass for parts of the readings' names."""

    def rows(counted: bool) -> Iterator[Row]:
        for number, line in enumerate(source.lines(counted), 1):
            if not line.strip() or line.startswith("#"):
                continue
            cells = [cell.strip() for cell in line.strip().split("\t")]
            if len(cells) != len(headings):
                yield Row(number, cells, line, "it lacks cells")
                continue
            for end in ("min", "max"):
                value = Number(cells[headings.index(end)])
                yield Row(number, [f"{cells[1]} {end}", Number(cells[0]), value, ""])

    return Sheet("OpenFOAM report", LONG, rows, time_column=1, is_simulated=True)


def _endings(cells: str) -> list[str]:
    """For the components of the first vector or tensor; one empty ending if there is none."""
    vector = re.search(r"\(([^)]*)\)", cells)
    return [f"_{own}" for own in _COMPONENTS.get(len(vector[1].split()) if vector else 0, ())] or [
        ""
    ]


def read_fluent(source: Source, wanted: frozenset[str]) -> list[Sheet] | None:
    header = next(filter(_REPORTED.fullmatch, islice(_filled(source), 5)), None)
    if header is None:
        return None

    def is_heading(line: str) -> bool:
        if _REPORTED.fullmatch(line) and line.split() != header.split():
            raise InputError(f"{source.path} changes its columns at {line.strip()}; split it there")
        return line.startswith(('"', "("))

    names = re.findall(r'"([^"]*)"', header)
    rows = _rows(source, len(names), is_heading)
    return [Sheet("Fluent report", names, rows, is_simulated=True, restarts=True)]


def _filled(source: Source) -> Iterator[str]:
    return filter(None, map(str.lstrip, source.lines(counted=False)))


def _rows(source: Source, count: int, is_heading: Callable[[str], bool]) -> Rows:
    def rows(counted: bool) -> Iterator[Row]:
        for number, line in enumerate(source.lines(counted), 1):
            if line.strip(" \t\n\x1a") and not is_heading(line.lstrip()):
                cells: list[str] = [Number(own) for own in re.findall(r"[^\s()]+", line)]
                fault = f"it has {len(cells)} numbers for {count} columns"
                yield Row(number, cells, line, fault * (len(cells) != count))

    return rows
