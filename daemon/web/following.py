"""A store that may be growing."""

import time

import numpy as np

from gappy.formats.times import SECOND
from gappy.solver.state import Status

from ..ingest.rows import YEAR_2100
from ..store import layout
from ..store.location import Location, Stamp
from ..store.metadata import read_root
from ..store.table import Table
from .alarms import AlarmHistory

_TAIL_ROWS = 256  # among which the newest frame and the usual interval are looked for


class Followed(Table):
    """It has no model, so that a fleet's are cheap to hold."""

    def __init__(self, store: Location) -> None:
        super().__init__(store)
        self.newest, self.newest_time = -1, 0  # the last frame that came in order
        self.interval = 0.0  # usual seconds between frames
        self.grew: float | None = None  # by the wall clock, when that was last seen to happen
        self.is_replaced = False  # by another store or a new era, which needs a new table
        self._stamp: Stamp | None = None
        self._birth, self._alarms = self._born(), AlarmHistory(store)
        self._find_newest()
        self.refresh()

    def refresh(self) -> None:
        if (stamp := self._root_stamp()) == self._stamp:
            return
        root, before = read_root(self.store), self.length
        is_same = root.attrs.get("eras") == self.attrs.get("eras") and self._birth == self._born()
        if root.length < before or not is_same:
            self.is_replaced = True
            return
        self.attrs, self.arrays, self.length = root
        if self.length != before:
            self._find_newest()
            self.grew = stamp.time
        self._stamp = stamp

    @property
    def alarms(self) -> AlarmHistory:
        self._alarms.follow(self.attrs.get("alarm_bytes", 0))
        return self._alarms

    @property
    def seen(self) -> float:
        """When the newest frame came, for all that can be told from the store."""
        return self.grew or min(self.newest_time / SECOND, self._root_stamp().time, time.time())

    def _root_stamp(self) -> Stamp:
        try:
            return self.store.stamp(layout.METADATA)
        except OSError:
            read_root(self.store)  # it says what is wrong
            raise

    def _born(self) -> Stamp:
        """A file that is written with the store, and seldom again."""
        return self.store.stamp(layout.MODEL)

    def _find_newest(self) -> None:
        if not len(rows := np.arange(max(self.length - _TAIL_ROWS, 0), self.length)):
            return
        times, status = self.read("time", rows), self.read("status", rows)
        in_order = (status & Status.OUT_OF_ORDER.value == 0) & (times < YEAR_2100)
        last = np.flatnonzero(in_order)[-1] if in_order.any() else -1
        self.newest, self.newest_time = int(rows[last]), int(times[last])
        steps = np.diff(times / SECOND)
        self.interval = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
