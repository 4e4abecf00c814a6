"""How much of the processor the page may take from a daemon.

Open pages are asked to slow down until together they take a small share. Whoever does not, or is
scrubbing, is made to rest between answers.
"""

import math
import time

_USUAL_SHARE = 0.015  # of a core
_SLOWEST_PACE = 10.0
_MEMORY_SECONDS = 10.0
_MOST_SHARE = 0.1
_LEAST_REST = 0.01  # seconds between two answers
_CREDIT_SECONDS = 2.0  # of rest that may be owed, so that a click is answered at once


class Budget:
    def __init__(self, now: float) -> None:
        self._demand = 0.0  # cores that pages would take at their quickest
        self._spent, self._rested = now, -math.inf

    @property
    def pace(self) -> float:
        """By how many times a page should lengthen its waits."""
        return min(max(self._demand / _USUAL_SHARE, 1.0), _SLOWEST_PACE)

    def rest(self) -> None:
        time.sleep(min(max(self._rested - time.monotonic(), 0), _CREDIT_SECONDS))

    def spend(self, seconds: float, now: float) -> None:
        self._demand *= math.exp(min(self._spent - now, 0) / _MEMORY_SECONDS)
        # One costly answer, such as the first, says little of those to come.
        usual = min(seconds, _USUAL_SHARE * _MEMORY_SECONDS / 5)
        most = _SLOWEST_PACE * _USUAL_SHARE
        self._demand = min(self._demand + usual * self.pace / _MEMORY_SECONDS, most)
        owed = max(_LEAST_REST, seconds / _MOST_SHARE)
        since = max(self._rested, now - _CREDIT_SECONDS)
        self._spent, self._rested = now, min(since + owed, now + _CREDIT_SECONDS)
