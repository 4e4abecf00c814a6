"""The one thing that enters the pipeline."""

import hashlib
from enum import IntEnum

import msgspec


class Kind(IntEnum):
    """Journals keep these numbers."""

    FRESH = 0
    RETAINED = 1  # the broker's stored copy, sent because of a subscription
    TICK = 2  # no payload: time has passed, so frames that were waiting may close
    FLUSH = 3  # no payload: a recording has ended, so all of them close
    ROW = 4  # a table's row as a frame payload, whatever the stream's devices send
    RESUME = 5  # no payload: the connection is back, so open frames wait for what was queued
    STOP = 6  # no payload: the daemon stops, so frames that wait for no sensor close
    FOREIGN = 7  # on a topic that the stream does not have
    CLOCK = 8  # no payload, for alarms alone: time has passed without a frame
    START = 9  # no payload, for alarms alone: the daemon is back, and a backlog may follow


class Message(msgspec.Struct, gc=False):
    arrival: int  # nanoseconds
    topic: str
    payload: bytes
    kind: int = Kind.FRESH
    mid: int = 0  # the broker's id, by which a redelivery is known
    is_dated: bool = True  # False if a recording had no arrival for it, and one was made up

    @property
    def digest(self) -> bytes:
        return hashlib.blake2s(self.payload, digest_size=8).digest()
