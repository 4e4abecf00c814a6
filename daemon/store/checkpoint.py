"""All that an asset remembers, as each commit carries it."""

from collections.abc import Sequence

import msgspec
from msgspec.structs import replace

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

    def carried_over(self, old: Sequence[str], new: Sequence[str]) -> "Checkpoint":
        """Into a new era, given the sensors' ids. The solver starts cold, and all else goes on."""
        alarms = replace(self.alarms, basis=None, refreshed={})
        intake, replayed = (
            own and own.renumbered(old, new) for own in (self.intake, self.replayed)
        )
        return replace(
            self, memory=[], side_memory=[], intake=intake, replayed=replayed, alarms=alarms
        )
