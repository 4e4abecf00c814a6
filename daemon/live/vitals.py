"""What a stream's thread leaves for others to read: the health check, the metrics and the page."""

import time
from dataclasses import dataclass, field
from typing import NamedTuple

from ..ingest.intake import Counts
from ..ingest.rows import Rows
from ..setup import Setup
from ..stream import Stream

STUCK_SECONDS = 30.0


class Latest(NamedTuple):
    rows: Rows  # the last of them is the newest frame
    frames: int  # so far, that one included
    seen: float  # by the wall clock
    interval: float  # seconds between this frame and the one before


@dataclass(eq=False)
class Vitals:
    """Only the stream's thread writes. Others copy a dictionary before they go through it."""

    setup: Setup
    latest: dict[str, Latest] = field(default_factory=dict)  # by asset
    counts: dict[str, Counts] = field(default_factory=dict)
    connected: bool = False
    problem: str = "starting"  # why the stream as a whole is not running; empty if it is
    failed: dict[str, str] = field(default_factory=dict)  # a fleet's assets, with reasons
    rejected: int = 0
    redelivered: int = 0
    unstored: int = 0  # messages in the journal
    solved: int = 0
    solve_seconds: float = 0.0
    commit_seconds: float = 0.0
    started: float = field(default_factory=time.time)
    _beat: float = field(default_factory=time.monotonic)
    _settled: float = field(default_factory=time.monotonic)

    def beat(self) -> None:
        self._beat = time.monotonic()

    def show(self, asset: str, rows: Rows, frames: int) -> None:
        now, before = time.time(), self.latest.get(asset)
        self.latest[asset] = Latest(rows, frames, now, now - before.seen if before else 0.0)
        self.solved += len(rows.time)

    def settle(self, stream: Stream, unstored: int) -> None:
        self._settled, self.unstored = time.monotonic(), unstored
        self.commit_seconds = stream.commit_seconds
        self.counts |= {name: asset.intake.counts for name, asset in stream.assets.items()}
        self.failed = {name: str(error) for name, error in stream.failed.items()}

    @property
    def is_hung(self) -> bool:
        return time.monotonic() - self._beat > STUCK_SECONDS

    @property
    def complaint(self) -> str:
        """Why the stream is stuck; empty if it is not. Silent sensors do not make it so."""
        if self.problem:
            return self.problem
        if self.is_hung or time.monotonic() - self._settled > STUCK_SECONDS:
            return f"no commit has finished for {STUCK_SECONDS:g} s"
        return "; ".join(f"asset {name}: {reason}" for name, reason in self.failed.items())
