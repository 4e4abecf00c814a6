"""The latest frames, kept so that they can be solved again in another way."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .diagnosis import recover
from .filter import NEVER, Filter
from .state import LATENT, Frames, Health

HALF = 128  # frames; a window holds one to two halves, except at first


class Window(NamedTuple):
    start: Filter  # before the first frame
    middle: Filter  # before the second half, once there is one
    end: Filter
    log: Floats  # (2 HALF, 1 + 2 rows): each frame's time, believed readings and their doubts

    @staticmethod
    def after(own: Filter) -> "Window":
        return Window(
            own.copy(), own.copy(), own, np.zeros((2 * HALF, 1 + 2 * len(own.terms.variance)))
        )

    @property
    def length(self) -> int:
        return int(self.end.track["logged"])

    @property
    def readings(self) -> Floats:
        return self.log[: self.length, 1 : 1 + len(self.end.terms.variance)]

    def slid(self) -> "Window":
        """With room for another frame."""
        if self.length == HALF:
            return self._replace(middle=self.end.copy())
        if self.length < 2 * HALF:
            return self
        self.log[:HALF], self.end.track["logged"] = self.log[HALF:], HALF
        return self._replace(start=self.middle, middle=self.end.copy())

    def without(self, row: int, frames: int) -> "Window":
        """A sensor's latest readings are struck out. The filters are not yet replayed."""
        log = self.log.copy()
        log[max(self.length - frames, 0) : self.length, 1 + row] = np.nan
        return self._replace(log=log)

    def replay(
        self, start: Filter, surprises: int = NEVER, ceiling: float = np.inf
    ) -> tuple["Window", int]:
        """The same frames from another start, and how many of them surprised.

        It gives up, with an infinite score, past so many `surprises`, or at one after which its
        score cannot stay below the `ceiling`.
        """
        own, log, count = start.copy(), np.empty_like(self.log), 0
        own.memory.watch["health"] = Health.OK
        track, middle = own.track, start
        track["logged"], track["score"], track["patience"] = 0, 0, NEVER
        track["appointment"] = NEVER if track["frames"] else 0
        for first in range(0, self.length, HALF):
            frames, frame = self._frames(first, len(own.process.atlas.spread)), -1
            while (frame := own.follow(log, frames, frame + 1)) < len(frames.times):
                if (count := count + 1) > surprises or self._least_score(own) > ceiling:
                    track["score"] = np.inf
                    return Window(start, middle, own, self.log), count
                time, y, row, health = (part[frame] for part in frames[:4])
                story = recover(own, time, y, own.admit(frames, frame))
                own.remember(log, story.fit, time, y, health, row)
                track["score"] += story.penalty
                track["appointment"] = NEVER
            if track["logged"] == HALF:
                middle = own.copy()
        return Window(start, middle, own, self.log), count

    def _least_score(self, own: Filter) -> float:
        """That of a replay if it fits all further frames perfectly."""
        counts = np.isfinite(self.readings[own.track["logged"] :]).sum(axis=0)
        rows = np.isfinite(own.terms.variance)
        return float(own.track["score"] + (counts[rows] * np.log(own.terms.variance[rows])).sum())

    def _frames(self, first: int, size: int) -> Frames:
        half = self.log[first : min(first + HALF, self.length)]
        middle = 1 + half.shape[1] // 2
        readings, doubts = half[:, 1:middle].copy(), half[:, middle:].copy()
        results, health = np.zeros((len(half), LATENT + size)), np.empty(doubts.shape, np.uint8)
        return Frames(half[:, 0].copy(), readings, results, health, doubts)
