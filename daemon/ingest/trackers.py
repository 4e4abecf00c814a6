"""Solving frames in whatever order they come, without harm to those that are in order.

The live tracker sees only times that ascend. A frame from before its last goes to a side tracker,
which starts cold and follows such frames for as long as they ascend in their turn. If they run on
past the live tracker's time, a clock had begun again, and the side tracker becomes the live one.
"""

from collections.abc import Sequence

import msgspec
import numpy as np

from gappy.solver.state import Status
from gappy.tracker import Tracker

from .rows import YEAR_2100, Frames, Rows, solve, solve_sane

_SIDE_MEMORY = 1000  # frames in order, after which the side tracker is dropped
_NEVER = -(2**63)


class Order(msgspec.Struct):
    live: int = _NEVER  # the time that each tracker has reached
    side: int = _NEVER
    live_step: float = 0.0  # and its last step
    side_step: float = 0.0
    in_order: int = _SIDE_MEMORY  # frames since the side tracker's last


class Trackers:
    def __init__(
        self, live: Tracker, order: Order | None = None, side: Sequence[bytes] = ()
    ) -> None:
        self.live, self.order = live, order or Order()
        self._side = live.restored(side) if side else None
        self.latest = live  # the one that solved the last frame

    def saved_side(self) -> list[bytes]:
        return self._side.saved() if self._side and self.order.in_order < _SIDE_MEMORY else []

    def solve(self, frames: Frames) -> Rows:
        order, times = self.order, frames.time.tolist()
        ordinary = order.in_order and order.live <= times[0] and times[-1] < YEAR_2100
        if ordinary and times == sorted(times):
            order.live_step = float(times[-1] - (times[-2] if len(times) > 1 else order.live))
            order.live, order.in_order = times[-1], order.in_order + len(times)
            self.latest = self.live
            return solve_sane(frames, self.live)
        last = order.live if order.in_order else order.side
        chosen = [self._choose(time) for time in times]
        self.latest = chosen[-1]
        ends = [end for end in range(1, len(times)) if chosen[end] is not chosen[end - 1]]
        spans = zip([0, *ends], [*ends, len(times)], strict=True)
        rows = Rows.joined([solve(frames.part(slice(a, b)), chosen[a]) for a, b in spans])
        for row, time in enumerate(times):
            rows.status[row] |= np.uint8(Status.OUT_OF_ORDER if time < last else 0)
            last = time if time < YEAR_2100 else last
        return rows

    def _choose(self, time: int) -> Tracker:
        order = self.order
        if time >= YEAR_2100:  # solved as if it had no time
            return self.live
        if time >= order.live:
            # After a backlog it is two steps on, since the live tracker had a frame between.
            follows = time - order.side <= 1.5 * min(order.live_step, order.side_step)
            if self._side and follows and not order.in_order:
                self.live, order.in_order = self._side, _SIDE_MEMORY
            order.live, order.live_step = time, float(time - order.live)
            order.in_order += 1
            return self.live
        if self._side is None or time < order.side or order.in_order >= _SIDE_MEMORY:
            self._side, order.side = self.live.fresh(), time
        order.side, order.side_step, order.in_order = time, float(time - order.side), 0
        return self._side
