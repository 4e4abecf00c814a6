"""When to sync the journal, and so acknowledge.

A sync costs as much for one message as for hundreds, so messages wait for company. But a broker
sends only a window of unacknowledged ones, and does not say how many that is. What gathers in a
full wait is either that window or all that there is. So once as many have gathered again, and no
more are at hand, waiting gains nothing.

Reading one message also costs nearly as much as reading twenty. So in a large fleet messages get
some milliseconds to gather on the socket, but too few for the window to hold back their flow.
"""

import math

_WAIT_SECONDS = 0.04  # a message waits at most this long for its acknowledgement...
_MOST_MESSAGES = 500  # ...or until so many wait
_WORTH_A_SYNC = 16  # messages, whatever the window
_LULL_SECONDS = 0.001  # after which the rest of a wide window is not awaited
_MEASURE_SECONDS = 2.0  # between waits that are let run out, to see if more would have come
_GATHERING_SECONDS = 0.01  # from one read to the next, at most...
_FOR_AN_ASSET = 5e-6  # ...and at most this for each asset...
_FOR_A_PLACE = 1e-4  # ...and for each place that the window is known to have
_BULK, _BACKLOG = 64, 500  # reads of so many messages each, and so many in a row, are a backlog...
_BACKLOG_SECONDS = 0.05  # ...which has ended once there is no such read for so long


class Pacing:
    def __init__(self) -> None:
        self._window, self._measured = _WORTH_A_SYNC, -math.inf
        self._due, self._took, self._widest = math.inf, -math.inf, 0
        self._rush, self._behind = 0, -math.inf

    def read(self, messages: int, now: float) -> None:
        self._rush = self._rush + messages if messages >= _BULK else 0
        if self._rush >= _BACKLOG or (self._rush and self.is_behind(now)):
            self._behind = now + _BACKLOG_SECONDS

    def is_behind(self, now: float) -> bool:
        """A fleet then reads on before it solves, since an asset's frames are cheaper together."""
        return now < self._behind

    def took(self, now: float) -> None:
        """A message has begun to wait."""
        self._due, self._took = min(self._due, now + _WAIT_SECONDS), now

    def synced(self) -> None:
        self._due = math.inf

    def rest(self, assets: int, now: float) -> float:
        """How long to leave the socket alone."""
        seconds = min(_GATHERING_SECONDS, assets * _FOR_AN_ASSET, self._widest * _FOR_A_PLACE)
        return max(self._took + seconds - now, 0.0)

    def patience(self, waiting: int, now: float) -> float:
        """How long to listen for more, with so many messages in the broker's window."""
        if waiting >= _WORTH_A_SYNC:
            return _LULL_SECONDS
        if self._is_full(waiting, now):
            return 0.0
        return min(max(self._due - now, 0.0), _WAIT_SECONDS / 2)

    def is_due(self, waiting: int, quiet: bool, now: float) -> bool:
        """`quiet` says that listening brought nothing."""
        self._widest = max(self._widest, waiting)
        if now >= self._due:
            self._window, self._measured = max(waiting, 1), now
            return True
        return waiting >= _MOST_MESSAGES or (quiet and self._is_full(waiting, now))

    def _is_full(self, waiting: int, now: float) -> bool:
        is_known = now - self._measured < _MEASURE_SECONDS
        return waiting >= _WORTH_A_SYNC or (is_known and waiting >= self._window)
