"""A store's alarm changes as the page shows them. The log is read once, a piece at a time."""

import math
from array import array
from collections.abc import Iterable
from itertools import islice
from typing import Any

import msgspec
import numpy as np

from gappy.arrays import Array

from ..store.layout import ALARMS
from ..store.lines import Lines
from ..store.location import Location

_CHANGE = np.dtype([("time", "f8"), ("state", "f8"), ("value", "f8")])
_REMOVED, _CLEAR, _UNKNOWN, _RAISED = range(4)  # in order of gravity
_ACTIVE: dict[float, bool | str | None] = {
    _CLEAR: False,
    _UNKNOWN: None,
    _RAISED: True,
    _REMOVED: "removed",
}
_PIECE_LINES = 20_000
_LISTED = 30


class AlarmHistory:
    def __init__(self, store: Location) -> None:
        self._store, self._read, self._size = store, 0, 0
        self._logged: dict[str, array[float]] = {}  # by alarm, as `_CHANGE`
        self._sorted: dict[str, Array] = {}
        self._last: dict[str, dict[str, Any]] = {}

    def follow(self, size: int) -> None:
        """`size` is the log's committed bytes."""
        if size < self._read:  # it was moved away, and has begun again
            self._read, self._logged, self._sorted, self._last = 0, {}, {}, {}
        self._size, count = size, 0
        lines: Iterable[bytes] = ()
        if size > self._read:
            lines = Lines(self._store.file(ALARMS), size).lines(self._read)
        for line in islice(lines, _PIECE_LINES):
            self._read, count = self._read + len(line) + 1, count + 1
            self._add(msgspec.json.decode(line))
        if count < _PIECE_LINES:
            self._size = self._read

    @property
    def share(self) -> float:
        """Of the log, that has been read."""
        return self._read / self._size if self._size else 1.0

    def latest(self) -> list[dict[str, Any]]:
        """Each alarm's last change."""
        unread = {"active": None} if self.share < 1 else {}
        return [own | unread for own in self._last.values() if own.get("reason") != "removed"]

    def at(self, time: float) -> list[dict[str, Any]]:
        """Each alarm's last change up to a time."""
        found = []
        for name in self._logged:
            changes = self._changes(name)
            before = changes[: np.searchsorted(changes["time"], time, "right")][-1:]
            found += [_told(name, change) for change in before if change["state"] != _REMOVED]
        return found

    def within(self, low: float, high: float, slots: int) -> dict[str, Any]:
        """Each alarm's (time, active) from before `low` on, and the span's last changes in full.

        Many changes within one slot become two: the gravest state, and then the last.
        """
        lanes, latest, count = [], [], 0
        for name in self._logged:
            changes = self._changes(name)
            start = np.searchsorted(changes["time"], low)
            own = changes[start : np.searchsorted(changes["time"], high, "right")]
            lane = [*changes[:start][-1:].tolist(), *_thinned(own, low, high, slots)]
            if any(state != _REMOVED for _, state, *_ in lane):
                lanes.append((name, [(time, _ACTIVE[state]) for time, state, *_ in lane]))
            latest += [_told(name, change) for change in own[-_LISTED:]]
            count += len(own)
        latest.sort(key=lambda change: change["time"])
        return {"lanes": lanes, "latest": latest[-_LISTED:], "changes": count}

    def _add(self, change: dict[str, Any]) -> None:
        name, value = change["name"], change.get("value")
        state = {False: _CLEAR, None: _UNKNOWN, True: _RAISED}[change["active"]]
        state = _REMOVED if change.get("reason") == "removed" else state
        numbers = change["time"], state, math.nan if value is None else value
        self._logged.setdefault(name, array("d")).extend(numbers)
        self._last[name] = change
        self._sorted.pop(name, None)

    def _changes(self, name: str) -> Array:
        if name not in self._sorted:
            changes = np.frombuffer(self._logged[name], _CHANGE)
            self._sorted[name] = changes[np.argsort(changes["time"], kind="stable")]
        return self._sorted[name]


def _thinned(changes: Array, low: float, high: float, slots: int) -> list[tuple[float, float]]:
    times, states = changes["time"], changes["state"]
    if len(changes) <= slots:
        return list(zip(times.tolist(), states.tolist(), strict=True))
    starts = np.flatnonzero(np.diff((times - low) // ((high - low) / slots), prepend=-1))
    lasts = np.append(starts[1:], len(times)) - 1
    pairs = times[starts], np.maximum.reduceat(states, starts), times[lasts], states[lasts]
    return [(time, state) for time, state in np.column_stack(pairs).reshape(-1, 2).tolist()]


def _told(name: str, change: Any) -> dict[str, Any]:
    time, state, value = change.tolist()
    return {"name": name, "time": time, "active": _ACTIVE[state], "value": value}
