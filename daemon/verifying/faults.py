"""Something that is wrong with a store, and how it might be put right."""

from collections.abc import Callable
from dataclasses import dataclass

STOP_THE_DAEMON = "it is rebuilt only while no daemon writes the store; stop that, and verify again"
RESTORE = "pass --from with an archive or a copy of the store"
INEXACT = (
    "solving the readings again does not give values that are known to be the same; "
    f"{RESTORE}, or get that span from `gappy export --smooth`"
)


class BeyondRepairError(Exception):
    """Says why a fault stays, and what the user can do."""


@dataclass
class Fault:
    key: str  # of the file or the chunk
    problem: str
    mend: Callable[[], object] | None = None
    outcome: str = ""  # why it is not mended
    is_mended: bool = False

    def __str__(self) -> str:
        return "; ".join(filter(None, [f"{self.key} {self.problem}", self.outcome]))
