"""One asset's alarms: every frame of the present is judged by every rule.

Spreads and forecasts are refreshed at frames that their times choose, and a batch is solved in
parts that end there. So the changes do not depend on how frames were batched, or on restarts.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import msgspec

from gappy.formats.config import Stream
from gappy.formats.times import SECOND
from gappy.solver.state import Status
from gappy.tracker import Tracker

from ..ingest.history import Entry
from ..ingest.message import Message
from ..ingest.rows import Frames, Rows, is_used
from ..ingest.trackers import Trackers
from ..virtual import VirtualSensor
from .foresight import Foresight
from .horizons import REFRESH_SECONDS
from .latch import Change, Latch
from .levels import Basis, Levels
from .pulse import Pulse, PulseState
from .rules import rule_of

_TRUSTED = [Status(status).trusted for status in range(sum(Status) + 1)]


class Alarms:
    """What a stream's assets share. Raises InputError for an alarm that cannot be served."""

    def __init__(
        self, settings: Stream, virtual: Mapping[str, VirtualSensor], tracker: Tracker
    ) -> None:
        self.settings = settings
        self.rules = [rule_of(alarm, virtual, tracker, settings.name) for alarm in settings.alarm]
        self.levels = Levels(self.rules, tracker)
        spans = sorted({rule.ahead for rule in self.rules} - {0.0})
        self.foresights = {ahead: Foresight(self.rules, ahead, tracker) for ahead in spans}
        # What is refreshed now and then, by its seconds ahead: the spreads at 0, and forecasts.
        self.periods = {ahead: own.period for ahead, own in self.foresights.items()}
        if any(rule.shift for rule in self.rules):
            self.periods = {0.0: round(REFRESH_SECONDS * SECOND), **self.periods}
        self.definitions = {
            alarm.name: msgspec.json.encode(
                [alarm, settings.virtual.get(alarm.watch)], order="sorted"
            )
            for alarm in settings.alarm
        }


class LookoutState(msgspec.Struct):
    pulse: PulseState = msgspec.field(default_factory=PulseState)
    latches: dict[str, Latch] = {}
    changes: int = 0  # so far
    bygone: int = 0  # so many are not for the broker: they are from a replay or another journal
    basis: Basis | None = None
    refreshed: dict[float, int] = {}  # the times of the frames at which each last was


class Lookout:
    def __init__(self, alarms: Alarms, state: LookoutState, pace: float) -> None:
        self._alarms, self.state = alarms, state
        self.pulse = Pulse(alarms.settings, state.pulse, pace)
        self.changes: list[Change] = []  # the owner takes them away
        self._present: list[bool] = []  # for each frame that is heard and not yet solved
        self._silences: dict[int, int] = {}  # their times, by the frame that follows
        self._adopt_settings()
        self._latches = [state.latches[rule.alarm.name] for rule in alarms.rules]
        is_needed = 0.0 in alarms.periods
        self._spreads = alarms.levels.spreads(state.basis) if is_needed and state.basis else {}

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
        state, definitions = self.state, self._alarms.definitions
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
        refreshed, periods = self.state.refreshed, self._alarms.periods
        return [
            own for own in periods if not 0 <= time - refreshed.get(own, math.inf) < periods[own]
        ]

    def _judge(self, rows: Rows, first: int, tracker: Tracker) -> None:
        """Only the last of the rows can be due for a refresh, and `tracker` has just solved it."""
        levels, state = self._alarms.levels, self.state
        times, statuses, last = rows.time.tolist(), rows.status.tolist(), len(rows.time) - 1
        found = levels.measure(rows, self._spreads)
        for row, time in enumerate(times):
            self._note_silence(first + row)
            if not self._present[first + row]:
                continue
            if not _TRUSTED[statuses[row]]:
                for name, latch in state.latches.items():
                    self._doubt(name, latch, "untrusted", time, flags=Status(statuses[row]).words)
                continue
            for ahead in self._due(time) if row == last else ():
                state.refreshed[ahead] = time
                if ahead:
                    outlooks = self._alarms.foresights[ahead].outlooks(tracker, time, found[row])
                    for number, outlook in outlooks.items():
                        self._latches[number].outlook = outlook
                else:
                    state.basis = Basis.of(rows, is_used(rows.health[row]))
                    self._spreads = levels.spreads(state.basis)
                    found[row] = levels.measure(rows.part([row]), self._spreads)
            self._follow(found[row].tolist(), time, rows, row)

    def _follow(self, levels: list[float], time: int, rows: Rows, row: int) -> None:
        for number, (rule, latch) in enumerate(zip(self._alarms.rules, self._latches, strict=True)):
            now = rule.excess(levels[number])
            later = rule.excess(latch.outlook.level) if latch.outlook else now
            if not (math.isfinite(now) and math.isfinite(later)):
                self._doubt(rule.alarm.name, latch, "no_value", time)
                continue
            active = latch.follow(rule, max(now, later), time)
            if not active and latch.outlook and not latch.outlook.is_trusted:
                self._doubt(rule.alarm.name, latch, "untrusted_forecast", time)
            elif latch.said is None or latch.said.active is not active:
                about = self._alarms.levels.describe(number, rows.part([row]), self._spreads)
                about |= latch.describe(rule, time, is_past=now > 0)
                self._say(rule.alarm.name, latch, active, time, about)

    def _note_silence(self, frame: int) -> None:
        if (time := self._silences.pop(frame, None)) is not None:
            for name, latch in self.state.latches.items():
                self._doubt(name, latch, "silent", time)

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
