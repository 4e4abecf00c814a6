"""The frames in a message of any shape, in which readings go by their sensors' ids.

A record with `values` is a frame, and whatever else it holds is no reading. Elsewhere, a reading is
a key or a tag that has a sensor's id, at any depth. A tag's `values` are its history.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator, Sequence
from functools import partial
from itertools import groupby

import msgspec

from ..tables import key
from ..times import SECOND, parse_time
from .addresses import values_in
from .locations import history_of, is_tag
from .nodes import Node
from .quality import FLAG_KEYS, flag_of
from .rules import BadMessageError, Warn
from .samples import Sample, origin_of, unmixed, value_of, watch_origins
from .stamps import Stamps

# Keys that may name the entries of a list of `values`.
LIST_NAMES = ("names", "ids", "keys", "columns", "sensors", "channels", "labels", "dsnames")

_ONE_SCAN = SECOND  # different sensors' readings within this span are one frame
_NOT_READINGS = {*FLAG_KEYS, "tags", "errors", "units"}  # these too may be keyed by sensor

_Places = list[tuple[int, Node]]  # sensors, and where their values are


class Frame(msgspec.Struct, gc=False):
    time: int | None  # nanoseconds; None if the payload has none
    source: str | None
    seq: int | None
    values: list[float]  # in table order, NaN where missing


class FrameFinder:
    def __init__(
        self,
        ids: Sequence[str],
        inputs: Collection[int],
        warn: Warn,
        former: Iterable[Sequence[str]] = (),
    ) -> None:
        self._ids, self._inputs, self._warn = ids, inputs, warn
        self._former = {len(own): own for own in former if len(own) != len(ids)}
        self._index = {key(name): row for row, name in enumerate(ids)}
        self._index |= {name: row for row, name in enumerate(ids)}

    def row_of(self, name: str) -> int | None:
        row = self._index.get(name)
        return self._index.get(key(name)) if row is None else row

    def frames(self, root: Node, stamps: Stamps, unknown: list[str]) -> list[Frame]:
        """One or more. `unknown` gains the names in `values` that are no sensor's."""
        frames: list[Frame] = []
        faults: list[BadMessageError] = []
        given: dict[tuple[Hashable, ...], list[Frame]] = defaultdict(list)  # by origin
        for record in self._framing(root) or [root]:
            try:
                own = self._of_record(record, stamps, unknown)
            except BadMessageError as error:
                faults.append(error)
            else:
                frames += own
                given[origin_of(record)] += own
        for row, name in enumerate(self._ids) if len(given) > 1 else ():
            origins = (o for o in given if not all(math.isnan(f.values[row]) for f in given[o]))
            watch_origins(origins, partial(self._warn, sensor=name))
        if not frames:
            raise faults[0] if faults else _nothing_found(unknown)
        if faults:
            self._warn("records left out", records=len(faults), reason=str(faults[0]))
        return _joined(frames)

    def _framing(self, node: Node) -> list[Node]:
        """The records that have `values`, and those that stand in one list with such."""
        if self._is_frame(node):
            return [node]
        branches = [child for child in node.children() if child.is_branch]
        has_frames = isinstance(node.value, list) and any(map(self._is_frame, branches))
        return [r for child in branches for r in self._framing(child) or [child] * has_frames]

    def _is_frame(self, node: Node) -> bool:
        """A whole message with a list of numbers is one, unless it has a sensor's name."""
        if not (isinstance(node.value, dict) and "values" in node.value):
            return False
        history = history_of(node)
        if history and not (node.parent or isinstance(node.value["values"][0], dict | list)):
            return all(self.row_of(name) is None for name in node.names())
        return not history

    def _of_record(self, record: Node, stamps: Stamps, unknown: list[str]) -> list[Frame]:
        values = record.child("values") if self._is_frame(record) else None
        places = self._in_values(values, unknown) if values else list(self._named(record, []))
        if not places and not (values and values.value == {}):
            return []
        stamps.unreadable.clear()
        samples: dict[int, list[Sample]] = defaultdict(list)
        for row, node in places:
            flag, warn = flag_of(node, self._index), partial(self._warn, sensor=self._ids[row])
            value = value_of(node, flag, row in self._inputs, warn)
            samples[row].append(Sample(node, stamps.of(node), value))
        readings = [
            (row, sample)
            for row, own in samples.items()
            for sample in unmixed(own, partial(self._warn, sensor=self._ids[row]))
        ]
        groups = _moments(readings, stamps) or [(stamps.of(record), {})]
        for name, stamp in stamps.unreadable[:1]:
            self._complain_of_time(name, stamp, is_needed=groups[0][0] is None)
        source, seq = _source(record), _seq(record)
        return [
            Frame(time, source, seq, [own.get(row, math.nan) for row in range(len(self._ids))])
            for time, own in groups
        ]

    def _complain_of_time(self, name: str, stamp: object, is_needed: bool) -> None:
        try:
            parse_time(stamp)
        except ValueError as error:
            if is_needed and name == "time":
                raise BadMessageError(str(error)) from None
            self._warn("time ignored", key=name, reason=str(error))

    def _in_values(self, values: Node, unknown: list[str]) -> _Places:
        if not values.is_branch:
            raise BadMessageError('"values" is neither an object nor a list')
        entries = values.children()
        is_by_name = any(
            isinstance(e.value, dict) and (e.names() or not is_tag(e)) for e in entries
        )
        is_mixed = not all(entry.is_branch for entry in entries)
        if isinstance(values.value, dict) or (is_by_name and not is_mixed):
            return list(self._named(values, unknown))
        rows = self._listed_rows(values) or self._usual_rows(len(entries))
        if len(entries) != len(rows):
            raise BadMessageError(f'"values" lists {len(entries)} of {len(rows)} readings')
        pairs = zip(rows, entries, strict=True)
        return [(row, node) for row, entry in pairs if row is not None for node in values_in(entry)]

    def _usual_rows(self, count: int) -> Sequence[int | None]:
        """A sender cannot change its list at the very moment at which the table changes."""
        if count in self._former:
            return list(map(self.row_of, self._former[count]))
        return range(len(self._ids))

    def _listed_rows(self, values: Node) -> Sequence[int | None]:
        """Of the names in a list beside `values`, if any of them is a sensor's."""
        for names in map(values.parent.value.get, LIST_NAMES) if values.parent else ():
            if isinstance(names, list) and all(isinstance(name, str) for name in names):
                rows = list(map(self.row_of, names))
                if any(row is not None for row in rows):
                    return rows
        return []

    def _named(self, node: Node, unknown: list[str]) -> Iterator[tuple[int, Node]]:
        if (names := node.names()) and is_tag(node):
            rows = [row for name in names if (row := self.row_of(name)) is not None]
            if rows:
                yield from ((rows[0], value) for value in values_in(node))
                return
            if node.key != "values":
                unknown.append(names[0][:40])
                if node.key != "fields":
                    return
        for child in node.children():
            row = self.row_of(child.key) if isinstance(child.key, str) else None
            if row is not None:
                yield from ((row, value) for value in values_in(child))
            elif child.is_branch and child.key not in _NOT_READINGS:
                yield from self._named(child, unknown)
            elif node.key == "values" and child.key not in FLAG_KEYS:
                unknown.append(str(child.key)[:40])


def _moments(
    readings: list[tuple[int, Sample]], stamps: Stamps
) -> list[tuple[int | None, dict[int, float]]]:
    """Readings as frames, each at the time of its newest. A sensor that recurs begins the next."""
    span: float = _ONE_SCAN
    times = {sample.time for _, sample in readings}
    if len(times) > 1 and len({row for row, _ in readings}) == len(readings):
        # In a message with a time of its own, a tag's time is only that of its last change.
        outermost = {
            max(stamps.around(s.node), key=_height, default=(0, 0))[1] for _, s in readings
        }
        span = math.inf if len(outermost) == 1 else span
    moments: list[tuple[int | None, dict[int, float]]] = []
    start = 0
    ordered = sorted(readings, key=lambda r: (r[1].time is None, r[1].time or 0))
    for time, same in groupby(ordered, lambda reading: reading[1].time):
        layers: list[dict[int, float]] = []
        counts: dict[int, int] = defaultdict(int)
        for row, sample in same:
            if counts[row] == len(layers):
                layers.append({})
            layers[counts[row]][row] = sample.value
            counts[row] += 1
        for layer in layers:
            is_near = time is None or time - start <= span
            if moments and is_near and moments[-1][1].keys().isdisjoint(layer):
                moments[-1] = moments[-1][0] if time is None else time, moments[-1][1] | layer
            else:
                moments.append((time, layer))
                start = time or 0
    return moments


def _height(stamp: tuple[Node, int]) -> int:
    return -len(stamp[0].path)


def _joined(frames: list[Frame]) -> list[Frame]:
    """Records of one time that share no sensor, as a gateway's devices send them, are one frame."""
    joined: list[Frame] = []
    latest: dict[tuple[int | None, str | None, int | None], Frame] = {}
    for frame in frames:
        first = latest.get(header := (frame.time, frame.source, frame.seq))
        pairs = list(zip(first.values, frame.values, strict=True)) if first else []
        if first and all(math.isnan(old) or math.isnan(new) for old, new in pairs):
            first.values = [new if math.isnan(old) else old for old, new in pairs]
        else:
            joined.append(frame)
            latest[header] = frame
    return joined


def _source(record: Node) -> str | None:
    found = next(filter(None, (place.follow(["source"]) for place in record.lineage())), None)
    source = found.value if found else None
    if type(source) is int:
        source = str(source)
    if isinstance(source, str) and len(source) <= 256:
        return source.encode(errors="replace").decode()
    if source is None or not record.follow(["values"]):
        return None
    raise BadMessageError('"source" is not text of at most 256 characters')


def _seq(record: Node) -> int | None:
    seq = record.value.get("seq") if isinstance(record.value, dict) else None
    if seq is None or (type(seq) is int and 0 <= seq < 2**63):
        return seq
    if isinstance(seq, float) and seq.is_integer() and 0 <= seq < 2**53:
        return int(seq)
    raise BadMessageError('"seq" is not a whole number from 0 to 2^63')


def _nothing_found(unknown: list[str]) -> BadMessageError:
    remedy = "gappy listen shows what it holds"
    if unknown:
        return BadMessageError(
            f'"values" names no sensor of the table, only {unknown[:3]}; {remedy}'
        )
    return BadMessageError(
        f'the payload is not an object with "values", and names no sensor of the table; {remedy}'
    )
