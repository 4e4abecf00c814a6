"""What a stream's thread leaves for others to read: the health check, the metrics and the page."""

import time
from dataclasses import dataclass, field
from typing import NamedTuple

from gappy.mqtt.link import Link

from ..alarms.latch import Change
from ..asset import Asset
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


class _Tally(NamedTuple):
    counts: Counts
    first: dict[str, int]  # as they were when the daemon first opened the asset
    most: dict[str, int]  # that they had grown when it was last opened

    def grown(self, count: str) -> int:
        return max(int(getattr(self.counts, count)) - self.first[count], self.most.get(count, 0))


@dataclass(eq=False)
class Vitals:
    """Only the stream's thread writes. Others copy a dictionary before they go through it."""

    setup: Setup
    latest: dict[str, Latest] = field(default_factory=dict)  # by asset
    counts: dict[str, Counts] = field(default_factory=dict)
    alarms: dict[str, dict[str, Change | None]] = field(default_factory=dict)  # by asset and name
    raised: dict[tuple[str, str], int] = field(default_factory=dict)  # times since the start
    present: dict[str, Rows] = field(default_factory=dict)  # as `latest`, but never a backfill
    silent: set[str] = field(default_factory=set)  # assets
    connected: bool = False
    problem: str = "starting"  # why the stream as a whole is not running; empty if it is
    faults: str = ""  # what the broker refuses, or has lately lost
    sessions_lost: int = 0
    failed: dict[str, str] = field(default_factory=dict)  # a fleet's assets, with reasons
    rejected: int = 0
    redelivered: int = 0
    unstored: int = 0  # messages in the journal
    solved: int = 0
    solve_seconds: float = 0.0
    commit_seconds: float = 0.0
    archived: float = field(default_factory=time.time)  # all that was stored by then is so
    started: float = field(default_factory=time.time)
    _tallies: dict[str, _Tally] = field(default_factory=dict)  # by asset
    _wait: float = 0.0  # of the oldest uncommitted message, in seconds
    _beat: float = field(default_factory=time.monotonic)
    _settled: float = field(default_factory=time.monotonic)

    def beat(self) -> None:
        self._beat = time.monotonic()

    def watch(self, link: Link, edge: Link | None = None) -> None:
        """`edge` is the link of the stream's Sparkplug B node, if it is one."""
        self.connected, self.problem = link.ready, link.problem
        self.faults, self.sessions_lost = str(link.faults), link.sessions_lost
        if (
            edge
            and link.ready
            and (trouble := str(edge.faults) or (edge.last_end and edge.problem))
        ):
            self.faults = "; ".join(filter(None, [self.faults, f"Sparkplug B: {trouble}"]))

    def is_current(self, asset: str) -> bool:
        """Whether what was last said of an asset is being kept up to date."""
        return not (self.problem or self.is_hung or asset in self.failed)

    def show(self, asset: str, rows: Rows, frames: int) -> None:
        now, before = time.time(), self.latest.get(asset)
        self.latest[asset] = Latest(rows, frames, now, now - before.seen if before else 0.0)
        self.solved += len(rows.time)

    def show_present(self, asset: str, rows: Rows) -> None:
        self.present[asset] = rows
        self.silent.discard(asset)

    def tell(self, asset: str, change: Change) -> None:
        self.alarms[asset] = self.alarms.get(asset, {}) | {change.name: change}
        if change.active:
            self.raised[asset, change.name] = self.raised.get((asset, change.name), 0) + 1

    def settle(self, stream: Stream, unstored: int) -> None:
        self._settled, self.unstored = time.monotonic(), unstored
        self.commit_seconds, self._wait = stream.commit_seconds, stream.longest_wait
        self.failed = {name: str(error) for name, error in stream.failed.items()}
        for name, asset in stream.assets.items():
            if self.counts.get(name) is not asset.intake.counts:
                self._meet(asset)

    def since_start(self, count: str) -> int:
        """It never falls, though a stream that fails goes back to its checkpoint's counts."""
        return sum(tally.grown(count) for tally in list(self._tallies.values()))

    def _meet(self, asset: Asset) -> None:
        """It has just been opened. From here on its counts keep themselves up to date."""
        name, counts, first, most = asset.name, asset.intake.counts, asset.counts_at_start, {}
        if before := self._tallies.get(name):
            first, most = before.first, {count: before.grown(count) for count in first}
        self._tallies[name] = _Tally(counts, first, most)
        self.counts[name], self.alarms[name] = counts, asset.lookout.said

    @property
    def is_hung(self) -> bool:
        return time.monotonic() - self._beat > STUCK_SECONDS

    @property
    def complaint(self) -> str:
        """What is wrong with the stream; empty if nothing is. Silent sensors do not count."""
        return "; ".join(filter(None, [self._stoppage, self.faults]))

    @property
    def _stoppage(self) -> str:
        if self.problem:
            return self.problem
        if self.is_hung or time.monotonic() - self._settled > STUCK_SECONDS:
            return f"no commit has finished for {STUCK_SECONDS:g} s"
        reasons = [f"asset {name}: {reason}" for name, reason in self.failed.items()]
        if self._wait > STUCK_SECONDS:
            reasons.append(f"a message has waited {STUCK_SECONDS:g} s for its turn to be stored")
        return "; ".join(reasons)
