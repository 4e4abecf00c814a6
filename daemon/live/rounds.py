"""When to commit, and which assets.

A commit costs nearly as much for one frame as for dozens. So twice a second a round stores the
assets that have waited longest, as many as a small share of a core pays for. A small fleet fits
into every round. In a large one each asset's turn comes less often, but within a bounded time.
"""

import math
from collections.abc import Mapping

ROUND_SECONDS = 0.5

_SHARE = 0.1  # of a core, that commits may take when no asset is overdue
_LONGEST_SECONDS = 18.0  # that a message waits for its commit to begin, if the disk keeps up
_FEWEST = 16  # assets in a round, whatever they cost
_MOST = 250  # so that their checkpoints neither fill the memory nor hold up the connection


class Rounds:
    def __init__(self) -> None:
        self.due = 0.0

    def choose(self, since: Mapping[str, float], cost: float, now: float) -> list[str]:
        """Of the assets that have waited `since` those times, and `cost` so many seconds each."""
        affordable = _SHARE * ROUND_SECONDS / cost if cost else 0
        # The pace at which each is still in time, after all that have waited longer.
        rounds_left = (
            (own + _LONGEST_SECONDS - now) / ROUND_SECONDS for own in sorted(since.values())
        )
        needed = max((n / max(left, 1) for n, left in enumerate(rounds_left, 1)), default=0)
        count = min(math.ceil(max(_FEWEST, affordable, needed)), _MOST)
        self.due = now + ROUND_SECONDS * count / max(needed, count)
        return _oldest(since, count)

    def hurry(self, since: Mapping[str, float], now: float) -> list[str]:
        """As many as a round takes, when reading waits for the store."""
        self.due = now + ROUND_SECONDS
        return _oldest(since, _MOST)


def _oldest(since: Mapping[str, float], count: int) -> list[str]:
    return sorted(since, key=since.__getitem__)[:count]
