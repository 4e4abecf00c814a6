"""LabVIEW's measurement files (.lvm): a header, then segments that may each have their own.

A segment's header gives each channel's start, its first x and its step. The x of the rows is left
out, written once, or written before each channel.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from itertools import islice

from gappy.errors import InputError

from .dates import LABVIEW_SECONDS, LABVIEW_ZERO
from .sheet import LONG, SECONDS, Number, Row, Sheet, cell_at
from .source import Source

_MAGIC = "LabVIEW Measurement"
_TAG = re.compile(r"[A-Z]\w*|\*\*\*\w+\*\*\*")
_ESCAPE = re.compile(r"\\(09|0A|0D|2C|5C)", re.IGNORECASE)


@dataclass
class _Channel:
    name: str
    column: int
    unit: str
    start: datetime | None
    first: float  # x
    step: float
    samples: float  # in one segment
    seen: int = 0


@dataclass(eq=False)
class _Segment:
    channels: list[_Channel]
    x_columns: str
    rows: int = 0
    lead: _Channel = field(init=False)  # whose times the rows have

    def __post_init__(self) -> None:
        self.lead = next((own for own in self.channels if own.samples), self.channels[0])

    def follows_rows(self, channel: _Channel) -> bool:
        """A multiplexer starts its channels a little apart, which does not count."""
        lead = self.lead
        apart = abs(_between(lead.start, channel.start) + channel.first - lead.first)
        is_alike = channel.step == lead.step and apart <= lead.step / 2
        return self.x_columns != "Multi" and (is_alike or channel.samples <= 1)


def read(source: Source, wanted: frozenset[str]) -> list[Sheet] | None:
    head = [line for line in islice(source.lines(counted=False), 20) if line.strip()]
    if not head or not head[0].startswith(_MAGIC):
        return None
    named = (re.match(r"Separator(.)", line) for line in head)
    return [_File(source, next((found[1] for found in named if found), "\t")).sheet()]


class _File:
    def __init__(self, source: Source, separator: str) -> None:
        self._source, self._separator = source, separator
        self._columns: dict[tuple[str, str], int] = {}  # by name and unit
        self._opening: _Channel | None = None
        self._is_wide, self._is_absolute, last = True, False, None
        for segment, row in self._data(counted=False):
            if segment is not last:
                last, self._opening = segment, self._opening or segment.lead
                for own in segment.channels:
                    self._columns.setdefault((own.name, own.unit), len(self._columns))
                self._is_wide &= all(map(segment.follows_rows, segment.channels))
                self._is_absolute |= _float(row.cells[0], segment.lead.first) > LABVIEW_SECONDS[0]

    def sheet(self) -> Sheet:
        origin = (
            LABVIEW_ZERO if self._is_absolute else self._opening.start if self._opening else None
        )
        if not self._is_wide:
            return Sheet("LabVIEW .lvm", LONG, self._long_rows, time_column=1, origin=origin)
        names = [SECONDS, *(name for name, _ in self._columns)]
        units = ["", *(unit for _, unit in self._columns)]
        return Sheet("LabVIEW .lvm", names, self._wide_rows, units, time_column=0, origin=origin)

    def _wide_rows(self, counted: bool) -> Iterator[Row]:
        for segment, row in self._data(counted):
            cells = [self._time(segment, segment.lead, row), *[""] * len(self._columns)]
            for own in segment.channels:
                cells[1 + self._columns[own.name, own.unit]] = _number(row, own.column)
            yield row._replace(cells=cells)

    def _long_rows(self, counted: bool) -> Iterator[Row]:
        for segment, row in self._data(counted):
            for own in segment.channels:
                if value := _number(row, own.column):
                    timed = segment.lead if segment.follows_rows(own) else own
                    cells = [own.name, self._time(segment, timed, row), value, own.unit]
                    yield Row(row.number, cells, fault=row.fault)
                    own.seen += 1

    def _time(self, segment: _Segment, channel: _Channel, row: Row) -> str:
        """Seconds from the first segment's start. A later segment's x may go on, or begin again."""
        opening, is_lead = self._opening or channel, channel is segment.lead
        if segment.x_columns == "Multi" or (segment.x_columns == "One" and is_lead):
            written = _number(row, channel.column - 1 if segment.x_columns == "Multi" else 0)
            try:
                x = float(written)
            except ValueError:
                return written
        elif step := (is_lead and self._source.hints.step) or channel.step:
            x = channel.first + step * (segment.rows if is_lead else channel.seen)
        else:
            raise InputError(f"{self._source.path} has neither times nor Delta_X; pass --step")
        if (later := _between(opening.start, channel.start)) and not self._is_absolute:
            x += later - (channel.first - opening.first)
        return Number(x)

    def _data(self, counted: bool) -> Iterator[tuple[_Segment, Row]]:
        tags: dict[str, list[str]] = {}
        segment, is_special = None, False
        for number, line in enumerate(self._source.lines(counted), 1):
            cells = [cell.strip() for cell in line.replace("\x1a", "").split(self._separator)]
            if cells[0] in ("***Start_Special***", "***End_Special***"):
                is_special = "Start" in cells[0]
            elif is_special or not any(cells):
                continue
            elif cells[0] == "X_Value":
                segment = self._segment(tags, cells)
            elif _TAG.fullmatch(cells[0]) or segment is None:
                tags[cells[0]] = cells
            else:
                if counted and segment.x_columns == "No" and segment.rows == segment.lead.samples:
                    self._source.log.warning(
                        "segments without times are taken to follow one another without a pause",
                        step_seconds=self._source.hints.step or segment.lead.step,
                    )
                is_cut = not line.endswith("\n") and len(cells) <= segment.channels[-1].column
                yield segment, Row(number, cells, line, "it lacks cells" * is_cut)
                segment.rows += 1

    def _segment(self, tags: dict[str, list[str]], names: list[str]) -> _Segment:
        x_columns, channels = cell_at(tags.get("X_Columns", []), 1) or "One", list[_Channel]()
        for column, name in enumerate(names):
            if name in ("X_Value", "Comment", ""):
                continue
            own = {tag: cell_at(cells, column) for tag, cells in tags.items()}
            if own.get("X_Dimension", "") not in ("Time", ""):
                raise InputError(
                    f"{self._source.path}: {name} is over {own['X_Dimension']}, not over time; "
                    "give the recording that it was made from"
                )
            name = _ESCAPE.sub(lambda found: chr(int(found[1], 16)), name)
            if any(name == other.name for other in channels):
                name = f"{name} ({column})"
            first, step, samples = (_float(own.get(t, ""), 0) for t in ("X0", "Delta_X", "Samples"))
            unit, start = own.get("Y_Unit_Label", ""), _start(own)
            channels.append(_Channel(name, column, unit, start, first, step, samples))
        if not channels:
            raise InputError(f"{self._source.path} names no channels after X_Value; save it again")
        return _Segment(channels, x_columns)


def _start(tags: dict[str, str]) -> datetime | None:
    """None also for LabVIEW's day zero, which a signal without a start has."""
    try:
        start = datetime.fromisoformat(f"{tags['Date'].replace('/', '-')} {tags['Time']}")
    except (KeyError, ValueError):
        return None
    return start.replace(tzinfo=None) if start.year > LABVIEW_ZERO.year else None


def _between(earlier: datetime | None, later: datetime | None) -> float:
    return (later - earlier).total_seconds() if earlier and later else 0.0


def _number(row: Row, column: int) -> str:
    """LabVIEW never groups thousands, so a comma is the decimal mark."""
    cell = cell_at(row.cells, column)
    return cell and Number(cell.replace(",", "."))


def _float(cell: str, default: float) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return default
