"""Frames on one topic. The usual one has a short way; every other shape goes through `payloads`."""

import math
from collections.abc import Iterable, Sequence
from datetime import UTC, tzinfo
from typing import Annotated, Any

import msgspec

from ..terminal.console import ThrottledLog
from .payloads import decode, json_text, text
from .payloads.frames import LIST_NAMES, Frame, FrameFinder
from .payloads.numbers import SWITCH, parse_input, parse_value
from .payloads.quality import FLAG_KEYS, NAMED_FLAGS
from .payloads.rules import MAX_BYTES, MAX_DEPTH, BadMessageError, check_size, ignore
from .payloads.stamps import NAMED_TIMES, TIME_KEYS, Stamps
from .times import parse_time

__all__ = [
    "MAX_BYTES",
    "MAX_DEPTH",
    "SWITCH",
    "BadMessageError",
    "Frame",
    "FrameParser",
    "check_size",
    "encode_frame",
    "parse_input",
    "parse_json",
    "parse_value",
]


_Time = int | float | str | None
_FIELDS: dict[str, Any] = {
    "values": dict[str, float | None] | list[float | None] | None,
    "time": _Time,
    "source": Annotated[str, msgspec.Meta(max_length=256)] | None,
    "seq": Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)] | None,
    "timestamp": _Time,
    "ts": _Time,
}
_ENDINGS = NAMED_FLAGS.endings + NAMED_TIMES.endings
# A frame with a flag, a list of names or a rarer time key fails to decode, and takes the long way.
_RARE_KEYS = {*FLAG_KEYS, *TIME_KEYS, *LIST_NAMES} - {*_FIELDS}
_RARER = {f"rare{n}": key for n, key in enumerate(sorted(_RARE_KEYS))}
_decode_usual = msgspec.json.Decoder(
    msgspec.defstruct(
        "Usual",
        [
            (name, kind, None)
            for name, kind in (_FIELDS | dict.fromkeys(_RARER, type(None))).items()
        ],
        rename=_RARER,
        gc=False,
    )
).decode


def parse_json(payload: bytes) -> Any:
    check_size(payload)
    return json_text.read(text.read(payload, None, ignore), None, ignore)


class FrameParser:
    def __init__(
        self,
        ids: Sequence[str],
        zone: tzinfo = UTC,
        inputs: Sequence[int] = (),
        log: ThrottledLog | None = None,
        former: Iterable[Sequence[str]] = (),
    ) -> None:
        """A list of values that is not as long as `ids` may be of one of the `former` tables."""
        self._ids, self._zone, self._log = list(ids), zone, log or ThrottledLog()
        self._known = frozenset(ids)
        self._finder = FrameFinder(ids, inputs, self._warn, former)
        self.unknown_ids: set[str] = set()  # met beside known ones; the caller may clear it

    def parse(self, payload: bytes, arrival: int | None = None) -> Frame:
        """A message of one frame. Raises BadMessageError, and nothing else, whatever the bytes."""
        frames = self.parse_all(payload, arrival)
        if len(frames) > 1:
            raise BadMessageError(f"the payload holds {len(frames)} frames where one is expected")
        return frames[0]

    def parse_all(self, payload: bytes, arrival: int | None = None) -> list[Frame]:
        """The one or more frames of a message. Raises BadMessageError, and nothing else."""
        check_size(payload)
        if frame := self._usual(payload, arrival):
            return [frame]
        root = decode(payload, arrival, self._warn).root
        if not root.is_branch:
            raise BadMessageError(f"the payload is not JSON or line protocol: {root.value[:40]!r}")
        unknown: list[str] = []
        frames = self._finder.frames(root, Stamps(self._zone, arrival, self._known), unknown)
        self._note(unknown)
        return frames

    def _usual(self, payload: bytes, arrival: int | None) -> Frame | None:
        """What the long way would give, for plain numbers under `values`; otherwise None."""
        if payload.count(b"[") + payload.count(b"{") > MAX_DEPTH:
            return None
        try:
            usual: Any = _decode_usual(payload)
            time = usual.time
            if usual.timestamp is not None or usual.ts is not None:
                (time,) = (t for t in (time, usual.timestamp, usual.ts) if t is not None)
            time = None if time is None else parse_time(time, self._zone, arrival)
        except ValueError:
            return None
        values = usual.values
        if isinstance(values, dict):
            values = list(values.values()) if list(values) == self._ids else self._by_id(values)
        if values is None or len(values) != len(self._ids):
            return None
        return Frame(time, usual.source, usual.seq, [math.nan if v is None else v for v in values])

    def _by_id(self, values: dict[str, float | None]) -> list[float | None] | None:
        if not self._known.issuperset(values):
            unknown = [name for name in values if name not in self._known]
            if len(unknown) == len(values) or any(map(self._may_matter, unknown)):
                return None
            self._note([name[:40] for name in unknown])
        return list(map(values.get, self._ids))

    def _may_matter(self, name: str) -> bool:
        is_about_values = name in FLAG_KEYS or name in TIME_KEYS or name.endswith(_ENDINGS)
        return is_about_values or self._finder.row_of(name) is not None

    def _note(self, unknown: list[str]) -> None:
        if len(self.unknown_ids) < 20:
            self.unknown_ids.update(unknown[:20])

    def _warn(self, event: str, **details: object) -> None:
        self._log.warning(event, str(details.get("sensor", "")), **details)


def encode_frame(ids: Sequence[str], values: Sequence[float], **header: object) -> bytes:
    """NaN becomes null."""
    return msgspec.json.encode(header | {"values": dict(zip(ids, values, strict=True))})
