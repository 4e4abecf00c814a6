"""Which of an asset's frames tell of the present, and when it has fallen silent.

Silence shows in two ways: arrivals go on without a frame, or the next frame's own time is far on.
Either way it is dated from the last frame, so it is the same change whichever shows first.

A frame from before the newest is history. But if nothing else comes for as long as a silence takes,
a clock has been set back, and such frames are the present.
"""

import math

import msgspec

from gappy.formats.config import Stream
from gappy.formats.times import SECOND

from ..ingest.history import Entry
from ..ingest.message import Kind, Message
from ..ingest.rows import YEAR_2100

_LEAST_SECONDS = 10.0  # shorter pauses are a network's or a busy machine's
_MISSED_FRAMES = 5  # in a row, which make a silence
_STEPS = 5  # whose median is the usual one


class PulseState(msgspec.Struct):
    time: int | None = None  # of the newest frame
    heard: int = 0  # its arrival, or a later start of the daemon
    burst: int = 0  # from the first to the last of the frames that arrived with it
    steps: list[int] = []  # between the latest frames
    strayed: int | None = None  # the arrival of the first older frame after it
    is_silent: bool = False


def patience(settings: Stream, step: float) -> float:
    """The seconds without a frame that make a silence, if frames are usually `step` apart."""
    usual = max(step, settings.frame_period or 0.0)
    return settings.silence_seconds or max(_LEAST_SECONDS, _MISSED_FRAMES * usual)


class Pulse:
    def __init__(self, settings: Stream, state: PulseState, pace: float) -> None:
        """`pace` is the seconds to expect between frames, until they show their own."""
        self._settings, self.state, self._pace = settings, state, pace
        self._wait = 0 if settings.topic else round(settings.max_wait * SECOND)
        self.limit, self._least = self._limit(), round(patience(settings, 0.0) * SECOND)

    @property
    def due(self) -> float:
        """The arrival time after which it is silent."""
        state = self.state
        if state.time is None:
            return math.inf
        return -math.inf if state.is_silent else state.heard + state.burst + self._wait + self.limit

    def hear(self, message: Message) -> int | None:
        """Before its frames. Returns the time of the silence that it reveals, if it does.

        In a replay, devices' frames close only with the next message, which therefore shows none.
        """
        if message.kind == Kind.START:
            self.state.heard = message.arrival
        is_clock = message.kind == Kind.CLOCK or (self._settings.topic and message.is_dated)
        return self._fall_silent() if is_clock and message.arrival > self.due else None

    def is_present(self, entry: Entry, arrival: int) -> bool:
        state = self.state
        if entry.late or entry.time >= YEAR_2100:
            return False
        if state.time is None or entry.time >= state.time:
            return True
        state.strayed = max(state.strayed or arrival, state.heard)
        return arrival > state.strayed + self.limit

    def beat(self, time: int, arrival: int) -> int | None:
        """A frame of the present. Returns the time of the silence before it, if that is news."""
        state, silence = self.state, None
        step = 0 if state.time is None else time - state.time
        if step > self.limit:
            silence = self._fall_silent()
        state.burst = (
            state.burst + step if arrival == state.heard and 0 <= step <= self.limit else 0
        )
        if step > 0:
            state.steps = [*state.steps[1 - _STEPS :], min(step, YEAR_2100)]
            if max(self.limit, _MISSED_FRAMES * step) > self._least:  # or it stays as it is
                self.limit = self._limit()
        state.time, state.heard, state.strayed, state.is_silent = time, arrival, None, False
        return silence

    def _fall_silent(self) -> int | None:
        state = self.state
        if state.is_silent or state.time is None:
            return None
        state.is_silent = True
        return state.time + self.limit

    def _limit(self) -> int:
        steps = self.state.steps
        usual = sorted(steps)[(len(steps) - 1) // 2] / SECOND if steps else self._pace
        return round(min(patience(self._settings, usual), 1e9) * SECOND)
