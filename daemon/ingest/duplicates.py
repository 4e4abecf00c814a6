"""Telling a repeated frame from a new one, and noticing gaps in the numbering.

Only content makes a duplicate: the source, the number, the time and the readings have all come
together before. A number that is used again with other content means that its source began again.
Equal frames with neither a number nor a time are all real.
"""

import hashlib
from bisect import bisect_right

import msgspec

from gappy.formats.payload import Frame
from gappy.formats.times import SECOND

from .devices import CLOCK_SET
from .history import History

_RECENT = 2048  # digests in the checkpoint; the history has older ones
_DIGEST, _SHELVES = 8, 16  # a digest's bytes, and the lists by which the recent ones are found
_MAX_SOURCES = 64
_MAX_STRETCHES = 256  # of one source
_SHORTEST_CYCLE = 16  # of a counter that wraps
_YEAR = 365 * 86_400 * SECOND

_encode = msgspec.msgpack.Encoder().encode


class _Numbering(msgspec.Struct):
    edges: list[int]  # seen: edges[0] <= seq < edges[1], edges[2] <= seq < edges[3], ...
    values: list[float] = []  # of the last frame, if it had no time


class DuplicatesState(msgspec.Struct):
    recent: bytes = b""
    sources: list[tuple[bytes, _Numbering]] = []
    newest: int = -(2**63)  # of the times as sent, but for wild ones; a later frame is new


def digest_of(*content: object) -> bytes:
    return hashlib.blake2s(_encode(content), digest_size=_DIGEST).digest()


class _Recent:
    """The latest digests, end to end. As a set they would be half of an asset's memory."""

    def __init__(self, digests: bytes) -> None:
        self.order, self._shelves = bytearray(), [bytearray() for _ in range(_SHELVES)]
        for at in range(0, len(digests), _DIGEST):
            self.add(digests[at : at + _DIGEST])

    def __contains__(self, digest: bytes) -> bool:
        """A match across two digests is as unlikely as one of two different contents."""
        return self._shelves[digest[0] % _SHELVES].find(digest) >= 0

    def add(self, digest: bytes) -> None:
        order = self.order
        order += digest
        self._shelves[digest[0] % _SHELVES] += digest
        if len(order) > _RECENT * _DIGEST:
            del self._shelves[order[0] % _SHELVES][:_DIGEST], order[:_DIGEST]


class Duplicates:
    def __init__(self, state: DuplicatesState, history: History) -> None:
        self._recent = _Recent(state.recent)
        self._sources = dict(state.sources)  # the least recently heard first
        self._newest, self._history = state.newest, history

    def state(self) -> DuplicatesState:
        return DuplicatesState(bytes(self._recent.order), list(self._sources.items()), self._newest)

    def is_recent(self, digest: bytes) -> bool:
        return digest in self._recent

    def is_repeat(self, digest: bytes) -> bool:
        """Whether this content came recently. Either way it has now."""
        if digest in self._recent:
            return True
        self._recent.add(digest)
        return False

    def admit(self, frame: Frame, digest: bytes, arrival: int) -> int | None:
        """None for a duplicate; otherwise how many numbers were skipped before this frame."""
        seq, time = frame.seq, frame.time
        if seq is None:
            return None if time is not None and self._is_known(frame, digest, arrival) else 0
        name = (frame.source or "").encode(errors="surrogatepass")
        numbering = self._sources.pop(name, None) or _Numbering([seq, seq])
        self._sources[name], edges = numbering, numbering.edges
        if len(self._sources) > _MAX_SOURCES:
            del self._sources[next(iter(self._sources))]
        seen = bisect_right(edges, seq) % 2 == 1
        if time is not None:
            known = self._is_known(frame, digest, arrival)
            # A steady plant repeats whole payloads after a reboot, if its clock counts the uptime.
            known = known and not (time < CLOCK_SET and seq == edges[-1] > edges[0])
        else:
            known = self.is_repeat(digest) or (seen and self._history.has(digest, "seq", seq))
            # In a steady plant, a counter that begins again repeats whole payloads.
            wrapped = seq <= 1 and edges[-1] >= _SHORTEST_CYCLE and frame.values == numbering.values
            known = known and not (wrapped or seq == edges[-1] > edges[0])
        if known:
            return None
        numbering.values = frame.values if time is None else []
        if seen:
            edges[:] = seq, seq
        skipped = seq - edges[-1]
        _mark(edges, seq)
        return max(skipped, 0)

    def _is_known(self, frame: Frame, digest: bytes, arrival: int) -> bool:
        """Of a frame with a time."""
        assert frame.time is not None
        if self.is_repeat(digest):
            return True
        if self._newest < frame.time < arrival + _YEAR:
            self._newest = frame.time
            return False
        if frame.seq is None:
            return self._history.has(digest, "time", frame.time)
        return self._history.has(digest, "seq", frame.seq)  # its row may have another time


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
        del edges[:2]
