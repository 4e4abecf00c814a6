"""All that an asset remembers, as each commit carries it."""

import msgspec

from ..alarms.lookout import LookoutState
from ..ingest.intake import IntakeState
from ..ingest.trackers import Order


class Checkpoint(msgspec.Struct):
    """With the messages after `position`, it gives the rows that an undisturbed run would."""

    journal: str = ""
    position: int = 0
    intake: IntakeState = msgspec.field(default_factory=IntakeState)
    memory: list[bytes] = []
    side_memory: list[bytes] = []
    order: Order = msgspec.field(default_factory=Order)
    replayed: IntakeState | None = None  # as the last replay of Sparkplug B left it
    alarms: LookoutState = msgspec.field(default_factory=LookoutState)

    @classmethod
    def of(cls, saved: bytes) -> "Checkpoint":
        """A new store has saved nothing."""
        return msgspec.msgpack.decode(saved, type=cls) if saved else cls()
