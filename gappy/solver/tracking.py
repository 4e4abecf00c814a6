"""One frame after another: compiled code follows them, and this attends to those it hands back.

Everything here is decided by frames and their numbers, never by a clock or by how frames are
batched, so that running live, recovering and replaying give the same bits.
"""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from .diagnosis import explain, recover
from .filter import NEVER, Filter
from .holding import no_holds
from .learning import Review
from .prediction import frame_time
from .process import Process
from .screening import STUCK_REPEATS
from .slow_faults import drifting, maybe_stuck, unstuck
from .state import STATUS, Frames, Health, Settings, Status
from .window import HALF, Window

_PACED = 4  # frames, after which their usual interval is known
_FORGOTTEN = 3  # frames in a row that are unlike training, before they are believed

# Reviews may replay so many frames for each one solved, and save up so many.
_ALLOWANCE, _SAVINGS = 4, 16_000
_PATIENCE = (8, 1024)  # frames from one review to the next that the innovations ask for
_USEFUL = 10.0  # gain, short of which that patience doubles
_LONGEST_REST = 2048  # frames without a review, unless the model is exact


@dataclass
class Schedule:
    reviewed: int = 0  # the frame before which the last review was held
    wait: int = 1  # frames from then to the earliest next
    savings: int = _SAVINGS  # as they were then
    strange: int = 0  # frames in a row that were unlike training...
    last_strange: int = 0  # ...and the last of them

    def forgets(self, frame: int) -> bool:
        """Count a frame that is unlike training. One that is, again and again, is no glitch."""
        self.strange = self.strange + 1 if frame - self.last_strange <= 1 else 1
        self.last_strange = frame
        return self.strange <= _FORGOTTEN


class Tracking:
    """It starts cold, or near a known `latent`. Without `learning` the model is taken as exact."""

    def __init__(
        self, process: Process, latent: Floats | None = None, learning: bool = True
    ) -> None:
        self.process, self.learning = process, learning
        own = Filter(process, Settings(), process.blank(), live=True)
        if latent is not None:
            own.memory.mean[: len(latent)], own.track["frames"] = latent, 1
            own.track["time"] = np.nan  # the first frame is that of the latent, whatever its time
        self.window, self.schedule = Window.after(own), Schedule()
        self.holds = no_holds(len(process.variance))

    def solve(self, frames: Frames) -> None:
        frame = self.window.end.follow(self.window.log, frames, 0)
        while frame < len(frames.times):
            self._look_back()
            self._plan()
            stopped, frame = frame, self.window.end.follow(self.window.log, frames, frame)
            if frame == stopped:
                self._attend(frames, frame)
                self.window.end.track["appointment"] = 0
                frame += 1

    def _attend(self, frames: Frames, frame: int) -> None:
        """A frame unlike training is answered as well as it can be, and then forgotten, so that a
        glitch cannot harm the next one."""
        own, rig = self.window.end, self.process.rig
        time, y, row, health = (part[frame] for part in frames[:4])
        time, used = frame_time(self.process.atlas, rig, own.memory, time), own.admit(frames, frame)
        story = (explain if self.learning else recover)(own, time, y, used)
        blamed = np.flatnonzero(used & ~story.used).tolist()
        health[blamed] = Health.JUMPED
        told = own if story.own is own else story.own.copy(live=True)
        told.report(story.fit, y, health, row)

        strange = int(row[STATUS]) & Status.UNLIKE_TRAINING and story.penalty
        if not used.any() or (strange and self.schedule.forgets(int(own.track["frames"]))):
            if own.track["frames"]:
                blind = own.fit(own.predict(time, y), y, np.zeros_like(used))
                unheard = np.where(used, Health.MISSING, health).astype(np.uint8)
                own.remember(self.window.log, blind, time, np.where(used, np.nan, y), unheard, row)
            return
        self.window = self.window._replace(end=told)
        for sensor in blamed:
            health[sensor] = self._exclude(sensor, Health.JUMPED)
        told.remember(self.window.log, story.fit, time, y, health, row)
        told.track["restless"] |= told is not own

    def _exclude(self, sensor: int, reason: Health) -> Health:
        record = self.window.end.memory.watch[sensor]
        reason = Health.STUCK if record["repeats"] >= STUCK_REPEATS > record["habit"] else reason
        record["health"], record["calm"], record["gap"] = reason, 0, 0
        return reason

    def _look_back(self) -> None:
        """Before a frame: look for slow faults and review the settings, if either is due."""
        watch = self.window.end.memory.watch
        idle, watch["idle"] = np.flatnonzero(watch["idle"]), False
        for sensor in maybe_stuck(self.window.end, idle).tolist() if len(idle) else ():
            if without := unstuck(self.window, sensor):
                self._adopt(without)
                self._exclude(sensor, Health.STUCK)
        track = self.window.end.track
        if track["frames"] >= (track["patience"] if track["restless"] else self._latest()) > 0:
            self._review()
        self._slide()

    def _slide(self) -> None:
        self.window = self.window.slid()

    def _review(self) -> None:
        if self.process.rig.screening and self.process.corrects:
            for sensor in drifting(self.window.end):
                self._exclude(sensor, Health.DRIFTING)
                self.window = self.window.without(sensor, self.window.length)
        review, plan = Review(self.window), self.schedule
        self._adopt(review.best)
        frames = int(self.window.end.track["frames"])
        plan.savings = min(plan.savings + _ALLOWANCE * (frames - plan.reviewed), _SAVINGS)
        plan.savings -= review.work
        useful = review.gain > _USEFUL and not review.fine
        wait = _PATIENCE[0] if useful else min(2 * plan.wait, _PATIENCE[1])
        plan.reviewed, plan.wait = frames, min(wait, frames)

    def _adopt(self, replayed: Window) -> None:
        """Go on from a replay, with the sensors' records and the count of frames as they are."""
        old, new = self.window.end, replayed.end.copy(live=True)
        new.memory.watch[:], new.track["frames"] = old.memory.watch, old.track["frames"]
        new.track["patience"] = old.track["patience"]
        self.window = replayed._replace(end=new)

    def _earliest(self) -> int:
        plan = self.schedule
        return plan.reviewed + max(plan.wait, -plan.savings // _ALLOWANCE)

    def _latest(self) -> int:
        """Too wide a prior never surprises. So terms, or a rate that makes frames many steps
        apart, must get the chance to go though the innovations do not ask for it. So must a false
        start under a nonlinear law, which can look right for long.
        """
        own, plan = self.window.end, self.schedule
        hurried = self.process.rig.lawful and own.steps_a_frame > 2
        unsure = self.process.rig.lawful and len(self.process.law.weights) and plan.reviewed < HALF
        if not (self.learning and (own.settings.terms or hurried or unsure)):
            return NEVER
        return max(self._earliest(), plan.reviewed + min(plan.reviewed or _PACED, _LONGEST_REST))

    def _plan(self) -> None:
        """Tell compiled code when to hand over. The first frame needs a search."""
        track = self.window.end.track
        frames = int(track["frames"])
        slides = frames + HALF - int(track["logged"]) % HALF
        track["patience"] = self._earliest() if self.learning else NEVER
        paced = _PACED if frames < _PACED else NEVER
        track["appointment"] = min(slides, paced, self._latest()) if frames else 0
