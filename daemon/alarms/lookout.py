"""One asset's alarms: every frame of the present is judged by every rule.

Margins and forecasts are refreshed at frames that their times choose, and a batch is solved in
parts that end there. So the changes do not depend on how frames were batched, or on restarts.
"""

import math
from collections.abc import Sequence
from typing import Any

import msgspec

from gappy.arrays import Floats
from gappy.solver.state import Status
from gappy.tracker import Tracker

from ..ingest.history import Entry
from ..ingest.message import Message
from ..ingest.rows import Frames, Rows, is_used
from ..ingest.trackers import Trackers
from .latch import Change, Latch
from .levels import LEVEL, Basis
from .panel import Panel
from .pulse import Pulse, PulseState

_TRUSTED = [Status(status).trusted for status in range(sum(Status) + 1)]


class LookoutState(msgspec.Struct):
    pulse: PulseState = msgspec.field(default_factory=PulseState)
    latches: dict[str, Latch] = {}
    changes: int = 0  # so far
    bygone: int = 0  # so many are not for the broker: they are from a replay or another journal
    basis: Basis | None = None
    refreshed: dict[float, int] = {}  # the times of the frames at which each last was


class Lookout:
    def __init__(self, panel: Panel, state: LookoutState, pace: float) -> None:
        self._panel, self.state = panel, state
        self.pulse = Pulse(panel.settings, state.pulse, pace)
        self.changes: list[Change] = []  # the owner takes them away
        self._present: list[bool] = []  # for each frame that is heard and not yet solved
        self._silences: dict[int, int] = {}  # their times, by the frame that follows
        self._adopt_settings()
        self._latches = [state.latches[rule.alarm.name] for rule in panel.rules]
        self._margins = panel.levels.no_margins
        if state.basis and 0.0 in panel.periods:
            self._margins = panel.levels.margins(state.basis)
        self._fresh = range(0)  # the times of frames that are known to refresh nothing
        # For each alarm, the side of its limit on which a frame is known to change nothing; or 0.
        self._calm = [0.0] * len(panel.rules)

    @property
    def said(self) -> dict[str, Change | None]:
        """Each alarm's latest change."""
        return {name: latch.said for name, latch in self.state.latches.items()}

    def is_current(self, change: Change) -> bool:
        """Whether a stored change was made live, and by an alarm as it is now."""
        latch = self.state.latches.get(change.name)
        return latch is not None and change.number > max(latch.after, self.state.bygone)

    def hear(self, message: Message, entries: Sequence[Entry]) -> None:
        """Each message in its turn, with the frames that it made. Then `solve` those."""
        pulse, present = self.pulse, self._present
        if (silence := pulse.hear(message)) is not None:
            self._silences[len(present)] = silence
        for entry in entries:
            is_present = pulse.is_present(entry, message.arrival)
            if is_present and (silence := pulse.beat(entry.time, message.arrival)) is not None:
                self._silences[len(present)] = silence
            present.append(is_present)

    def solve(self, frames: Frames, trackers: Trackers) -> Rows:
        if not self._latches:
            return trackers.solve(frames)
        times, parts, start = frames.time.tolist(), [], 0
        while start < len(times):
            due = (n for n in range(start, len(times)) if self._present[n] and self._due(times[n]))
            stop = next(due, len(times) - 1) + 1
            is_whole = stop - start == len(times)
            parts.append(trackers.solve(frames if is_whole else frames.part(slice(start, stop))))
            self._judge(parts[-1], start, trackers.latest)
            start = stop
        return parts[0] if len(parts) == 1 else Rows.joined(parts)

    def finish(self) -> None:
        """After the messages that were heard, whether they made frames or not."""
        self._note_silence(len(self._present))
        self._present, self._silences = [], {}

    def _adopt_settings(self) -> None:
        """What was said under other settings is taken back."""
        state, definitions = self.state, self._panel.definitions
        before, state.latches = state.latches, {}
        for name, definition in definitions.items():
            is_same = name in before and before[name].definition == definition
            state.latches[name] = before.pop(name) if is_same else Latch(definition, state.changes)
            if not is_same:
                state.refreshed = {}
        for name, old in before.items():
            if old.said:
                reason = "changed" if name in definitions else "removed"
                self._doubt(name, state.latches.get(name, old), reason, state.pulse.time or 0)

    def _due(self, time: int) -> list[float]:
        """What a frame refreshes."""
        if time in self._fresh:
            return []
        periods, refreshed = self._panel.periods, self.state.refreshed
        spans = {
            own: range(refreshed[own], refreshed[own] + period) if own in refreshed else range(0)
            for own, period in periods.items()
        }
        start = max((span.start for span in spans.values()), default=-(2**63))
        self._fresh = range(start, min((span.stop for span in spans.values()), default=2**63))
        return [own for own, span in spans.items() if time not in span]

    def _judge(self, rows: Rows, first: int, tracker: Tracker) -> None:
        """Only the last of the rows can be due for a refresh, and `tracker` has just solved it."""
        times, statuses, last = rows.time.tolist(), rows.status.tolist(), len(rows.time) - 1
        rules, found = self._panel.rules, self._panel.levels.measure(rows, self._margins)
        for row, time in enumerate(times):
            self._note_silence(first + row)
            if not self._present[first + row]:
                continue
            if not _TRUSTED[statuses[row]]:
                self._doubt_all("untrusted", time, flags=Status(statuses[row]).words)
                continue
            if row == last and (due := self._due(time)):
                self._refresh(due, rows.part([row]), found[row], tracker)
            for number, level in enumerate(found[row, LEVEL].tolist()):
                if not 0 < self._calm[number] * (level - rules[number].limit) < math.inf:
                    self._follow(number, time, found[row])

    def _refresh(self, due: list[float], frame: Rows, measured: Floats, tracker: Tracker) -> None:
        """`measured` is the frame's, and changes with the margins."""
        state, levels, time = self.state, self._panel.levels, int(frame.time[0])
        for ahead in due:
            state.refreshed[ahead], self._fresh = time, range(0)
            if ahead:
                outlooks = self._panel.foresights[ahead].outlooks(tracker, time, measured[LEVEL])
                for number, outlook in outlooks.items():
                    self._latches[number].outlook, self._calm[number] = outlook, 0.0
            else:
                state.basis = Basis.of(frame, is_used(frame.health[0]))
                self._margins = levels.margins(state.basis)
                measured[:] = levels.measure(frame, self._margins)[0]

    def _follow(self, number: int, time: int, measured: Floats) -> None:
        rule, latch = self._panel.rules[number], self._latches[number]
        now = rule.excess(measured.item(LEVEL, number))
        later = rule.excess(latch.outlook.level) if latch.outlook else now
        self._calm[number] = 0.0
        if not (math.isfinite(now) and math.isfinite(later)):
            self._doubt(rule.alarm.name, latch, "no_value", time)
            return
        active = latch.follow(rule, max(now, later), time)
        if not active and latch.outlook and not latch.outlook.is_trusted:
            self._doubt(rule.alarm.name, latch, "untrusted_forecast", time)
        elif latch.said is None or latch.said.active is not active:
            about = self._panel.levels.describe(number, measured)
            about |= latch.describe(rule, time, is_past=now > 0)
            self._say(rule.alarm.name, latch, active, time, about)
        if active == (max(now, later) > 0):  # so neither a duration nor the hysteresis is at work
            self._calm[number] = rule.sign if now > 0 else -rule.sign

    def _note_silence(self, frame: int) -> None:
        if (time := self._silences.pop(frame, None)) is not None:
            self._doubt_all("silent", time)

    def _doubt_all(self, reason: str, time: int, **more: Any) -> None:
        self._calm = [0.0] * len(self._calm)
        for name, latch in self.state.latches.items():
            self._doubt(name, latch, reason, time, **more)

    def _doubt(self, name: str, latch: Latch, reason: str, time: int, **more: Any) -> None:
        if latch.reason != reason:
            about = {"reason": reason, **more, "was_active": latch.raised is not None}
            self._say(name, latch, None, time, about)

    def _say(
        self, name: str, latch: Latch, active: bool | None, time: int, about: dict[str, Any]
    ) -> None:
        self.state.changes += 1
        latch.said = Change.of(name, self.state.changes, active, time, **about)
        latch.reason = about.get("reason", "")
        self.changes.append(latch.said)
