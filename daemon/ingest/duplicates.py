"""Telling a repeated frame from a new one, and noticing gaps in the numbering.

A recent payload that comes again byte for byte is a duplicate, if it has a number or a time. So is
a number that its source has used before, unless the evidence says that the source began again.
"""

from bisect import bisect_right
from collections import deque

import msgspec

from gappy.formats.payload import Frame
from gappy.formats.times import SECOND

_RECENT = 2048  # payloads whose digests are kept
_RESTAMPED = 5 * SECOND  # a frame that is sent again may have a time this far beyond its source's
_MAX_SOURCES = 64
_MAX_STRETCHES = 256  # of one source


class _Numbering(msgspec.Struct):
    edges: list[int]  # seen: edges[0] <= seq < edges[1], edges[2] <= seq < edges[3], ...
    first_time: int | None  # of the first frame, and of the one with the highest number
    last_time: int | None


class DuplicatesState(msgspec.Struct):
    recent: bytes = b""
    sources: list[tuple[bytes, _Numbering]] = []


class Duplicates:
    def __init__(self, state: DuplicatesState) -> None:
        self._order = deque(state.recent[at : at + 8] for at in range(0, len(state.recent), 8))
        self._recent = set(self._order)
        self._sources = dict(state.sources)  # the least recently heard first

    def state(self) -> DuplicatesState:
        return DuplicatesState(b"".join(self._order), list(self._sources.items()))

    def is_repeat(self, digest: bytes) -> bool:
        """Whether these bytes came recently. Either way they have now."""
        if digest in self._recent:
            return True
        self._recent.add(digest)
        self._order.append(digest)
        if len(self._order) > _RECENT:
            self._recent.remove(self._order.popleft())
        return False

    def admit(self, frame: Frame, digest: bytes) -> int | None:
        """None for a duplicate; otherwise how many numbers were skipped before this frame."""
        seq = frame.seq
        if (seq is not None or frame.time is not None) and self.is_repeat(digest):
            return None
        if seq is None:
            return 0
        name = (frame.source or "").encode(errors="surrogatepass")
        numbering = self._sources.pop(name, None)
        seen = numbering is not None and bisect_right(numbering.edges, seq) % 2 == 1
        if numbering is None or _began_again(numbering, frame, seq, seen):
            self._sources[name] = _Numbering([seq, seq + 1], frame.time, frame.time)
            if len(self._sources) > _MAX_SOURCES:
                del self._sources[next(iter(self._sources))]
            return 0
        self._sources[name] = numbering
        if seen:
            return None
        skipped = seq - numbering.edges[-1]
        if skipped >= 0:
            numbering.last_time = frame.time
        _mark(numbering.edges, seq)
        return max(skipped, 0)


def _began_again(numbering: _Numbering, frame: Frame, seq: int, seen: bool) -> bool:
    """Whether a frame, which is no recent payload again, starts a new numbering."""
    behind = numbering.edges[-1] - 1 - seq
    if behind < 0:
        return False
    first, last = numbering.first_time, numbering.last_time
    if frame.time is not None and first is not None and last is not None:
        if seen and not min(first, last) - _RESTAMPED <= frame.time <= last + _RESTAMPED:
            return True
        if frame.source is not None:
            return behind > 0 and frame.time > last and (seq <= 1 or behind >= _RECENT)
        return frame.time > last or (seen and (behind < _RECENT or frame.time < first))
    # A named source stands for one start, so only a return to the very beginning contradicts it.
    return seen and (frame.source is None or (seq <= 1 and 1 < behind < _RECENT))


def _mark(edges: list[int], seq: int) -> None:
    if seq == edges[-1]:
        edges[-1] += 1
        return
    at = bisect_right(edges, seq)
    edges[at:at] = seq, seq + 1
    for touching in (at + 1, at - 1):
        if 0 <= touching < len(edges) - 1 and edges[touching] == edges[touching + 1]:
            del edges[touching : touching + 2]
    if len(edges) > 2 * _MAX_STRETCHES:
        del edges[:2]  # forgetting may double a frame, but never loses one
