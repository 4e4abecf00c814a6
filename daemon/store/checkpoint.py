"""All that an asset remembers, as each commit carries it."""

from collections.abc import Collection, Sequence

import msgspec
from msgspec.structs import replace

from ..alarms.lookout import LookoutState
from ..ingest.intake import IntakeState
from ..ingest.trackers import Order
from .layout import checkpoint_key
from .table import Table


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
    def of(cls, table: Table) -> "Checkpoint":
        try:
            return (
                msgspec.msgpack.decode(saved, type=cls) if (saved := table.checkpoint()) else cls()
            )
        except msgspec.DecodeError:
            raise table.damaged(checkpoint_key(table.attrs["commit"])) from None

    def carried_over(
        self, old: Sequence[str], new: Sequence[str], altered: Collection[str]
    ) -> "Checkpoint":
        """Into a new era. The solver starts cold, and all else goes on.

        `old` and `new` are the sensors' ids. What the `altered` ones last read would now mean
        something else, so it is forgotten.
        """
        alarms = replace(self.alarms, basis=None, refreshed={})
        intake = self.intake.renumbered(old, new, altered)
        replayed = self.replayed and self.replayed.renumbered(old, new, altered)
        return Checkpoint(self.journal, self.position, intake, [], [], self.order, replayed, alarms)
