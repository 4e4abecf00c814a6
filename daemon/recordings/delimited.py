"""Text with a separator or spaces between its cells: CSV, loggers' files and COMSOL's tables."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice

from gappy.formats import tables
from gappy.formats.units import is_unit

from . import headings
from .cells import kind_of
from .grid import sheet_of
from .header import HEAD_ROWS, Spellings, as_written, find_header
from .sheet import Row, Sheet
from .source import Source

_TOKEN = re.compile(r'"([^"]*)"|(\S+)')
_AFTER_CLOCK = re.compile(r"[AP]M|[-+]\d\d:\d\d|UTC|GMT|Z", re.IGNORECASE)
# A heading goes on over its brackets, and over COMSOL's ", Point Probe 1" or ", Point: (0, 1)".
_BRACKETS = r"(?:\((?:[^()]|\([^()]*\))*\)|\[[^\]]*\])"
_WORD_AND_UNIT = re.compile(rf'"[^"]*"|(?:{_BRACKETS}|\S)+(?: {_BRACKETS})*')
_UP_TO_UNIT = re.compile(
    rf"\S.*?(?: {_BRACKETS}(?:, (?:\w+: {_BRACKETS}|[^()]+$|[^()\d]+? \d+(?= |$)|\S+))?(?= |$)|$)"
)


def read(source: Source, wanted: frozenset[str]) -> list[Sheet]:
    head = "".join(islice(source.lines(counted=False), HEAD_ROWS))
    found = []
    for separator in (own for own in ",;\t| " if own in head or own == " "):
        rows = list(islice(_rows(source, separator, counted=False), HEAD_ROWS))
        spellings: Spellings = _spaced if separator == " " else as_written
        if header := find_header(rows, wanted, spellings):
            found.append((header, separator, "".join(rows[0].cells[:1]), spellings))
    if not found:
        return []
    header, separator, title, spellings = max(found, key=lambda own: own[0].merit)
    raw = Sheet("table", (), partial(_rows, source, separator), separator=separator)
    if re.search(r"^% Version:\W+COMSOL", head, re.MULTILINE):
        raw = replace(raw, format="COMSOL table", is_simulated=True)
    return [sheet_of(source, header, raw, title, spellings)]


def _rows(source: Source, separator: str, counted: bool) -> Iterator[Row]:
    lines = (line.replace("\x1a", "") for line in source.lines(counted))
    if separator == " ":
        return (Row(number, _words(line), line) for number, line in enumerate(lines, 1))
    return (Row(number, cells, text) for number, text, cells in tables.records(lines, separator))


def _words(line: str) -> list[str]:
    """A date, its clock and its zone are one cell, and so are a number and its unit."""
    cells: list[str] = []
    for quoted, plain in _TOKEN.findall(line):
        if cells and plain and _goes_on(cells[-1], plain):
            cells[-1] += f" {plain}"
        else:
            cells.append(quoted.strip() or plain)
    return cells


def _goes_on(cell: str, word: str) -> bool:
    if ":" in cell:
        return bool(_AFTER_CLOCK.fullmatch(word)) and kind_of(cell) in ("stamp", "clock")
    if ":" in word:
        return kind_of(cell) == "date" and kind_of(f"{cell} {word}") == "stamp"
    return not word[-1].isdigit() and is_unit(word) and kind_of(cell) == "number"


def _at_repeats(text: str) -> list[str]:
    """COMSOL's probes of one quantity all begin alike, whatever their labels."""
    start, comma, _ = text.partition("), ")
    return re.split(f" (?={re.escape(start + comma)})", text) if comma else [text]


def _spaced(row: Row, sample: Sequence[Row]) -> Iterator[list[str]]:
    """Only the number of cells below tells which spaces are inside headings."""
    text = re.sub(r"^\s*(?:#+|%|//)?\s*", "", row.text.replace("\u00a0", " ")).rstrip()
    words = [own.strip('"') for own in _WORD_AND_UNIT.findall(text)] or [""]
    if all(is_unit(own) or own == "-" for own in text.split()):
        words = text.split() or [""]
    apart = re.split(r"\s{2,}|\t", text)
    yield words
    yield [own.strip('"') for own in apart]
    yield [own for part in apart for own in _at_repeats(part)]
    yield [own for part in apart for own in _UP_TO_UNIT.findall(part)] or [""]
    kinds = [kind_of(cell) for cell in sample[0].cells] if sample else []
    at = kinds.index("stamp") if "stamp" in kinds else len(words)
    if at + 1 < len(words) and headings.word(words[at]) not in headings.TIME_NAMES:
        yield [*words[:at], f"{words[at]} {words[at + 1]}", *words[at + 2 :]]
    if row.text.split()[0] == "#":
        yield ["#", *words]
