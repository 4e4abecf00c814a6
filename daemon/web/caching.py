"""Answers that all viewers share. The more one has cost, the longer it is kept."""

import time
from collections.abc import Callable, Hashable
from typing import Generic, NamedTuple, TypeVar

Value = TypeVar("Value")

_MOST_KEPT = 16
_LONGEST_SECONDS = 5.0


class _Kept(NamedTuple, Generic[Value]):
    value: Value
    version: object
    cost: float
    expiry: float


class Shared(Generic[Value]):
    def __init__(self, seconds: float, share: float) -> None:
        """An answer lasts for `seconds`, or longer if it would take over `share` of a core."""
        self._seconds, self._share = seconds, share
        self._kept: dict[Hashable, _Kept[Value]] = {}

    def get(self, question: Hashable, version: object, make: Callable[[], Value]) -> Value:
        """It also lasts for as long as `version` stays the same."""
        kept = self._kept.pop(question, None)
        if not kept or (kept.version != version and time.monotonic() > kept.expiry):
            began = time.thread_time()
            value, cost = make(), time.thread_time() - began
            usual = min(cost, kept.cost) if kept else 0.0  # a first time fills other caches
            seconds = min(max(self._seconds, usual / self._share), _LONGEST_SECONDS)
            kept = _Kept(value, version, cost, time.monotonic() + seconds)
        self._kept[question] = kept
        if len(self._kept) > _MOST_KEPT:
            del self._kept[next(iter(self._kept))]
        return kept.value
