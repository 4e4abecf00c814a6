"""From one asset's messages to its frames, with every message accounted for."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence

import msgspec

from gappy.formats.config import Stream
from gappy.formats.payload import BadMessageError, Frame, FrameParser
from gappy.formats.sensors import Sensors
from gappy.formats.sparkplug_table import lasting_rows, metrics_of
from gappy.formats.times import find_zone
from gappy.terminal.console import ThrottledLog

from .assembler import Assembler, AssemblerState
from .clocks import Clock, Clocks
from .devices import CLOCK_SET, Devices
from .duplicates import Duplicates, DuplicatesState, digest_of
from .gathering import Gathering, GatheringState
from .history import Entry, History
from .message import Kind, Message
from .sparkplug import Outcome, Sparkplug, SparkplugState


class Counts(msgspec.Struct):
    """All but `frames` and `gaps` count messages. A duplicate is one that had nothing new."""

    messages: int = 0
    frames: int = 0
    rejected: int = 0
    duplicates: int = 0
    gaps: int = 0  # frames, or Sparkplug B messages, that were missing when a later one came


class IntakeState(msgspec.Struct):
    counts: Counts = msgspec.field(default_factory=Counts)
    duplicates: DuplicatesState = msgspec.field(default_factory=DuplicatesState)
    assembler: AssemblerState = msgspec.field(default_factory=AssemblerState)
    last_digests: dict[str, bytes] = {}
    retained: dict[str, bytes] = {}
    clocks: dict[str, Clock] = {}
    gathering: GatheringState = msgspec.field(default_factory=GatheringState)
    sparkplug: SparkplugState = msgspec.field(default_factory=SparkplugState)
    former_ids: dict[int, list[str]] = {}  # the last sensor table of each length before an adoption

    def renumbered(
        self, old: Sequence[str], new: Sequence[str], altered: Collection[str]
    ) -> "IntakeState":
        """For another table, without the `altered` ones' readings. It changes this one's parts."""
        kept = {name: row for row, name in enumerate(new) if name not in altered}
        rows = {row: kept[name] for row, name in enumerate(old) if name in kept}
        self.assembler.renumber(rows)
        self.gathering.renumber(rows)
        for node in self.sparkplug.nodes.values() if len(rows) < len(new) else ():
            node.wanted = self.assembler.now  # only a birth tells a new metric that keeps its value
        return msgspec.structs.replace(self, former_ids=self.former_ids | {len(old): list(old)})

    def on_timeline_of(self, other: "IntakeState", settings: Stream) -> "IntakeState":
        """With the other's open frames, and what it knows of clocks and edge nodes.

        A device's message that one timeline has had may still have to be held in the other.
        """
        names = ["assembler", "clocks", "gathering", "sparkplug"]
        names += [] if settings.topic else ["duplicates"]
        return msgspec.structs.replace(self, **{name: getattr(other, name) for name in names})


class Intake:
    def __init__(
        self,
        settings: Stream,
        sensors: Sensors,
        state: IntakeState,
        reject: Callable[[Message, str], None],
        log: ThrottledLog,
        history: History | None = None,
        pace: float = 0.0,
    ) -> None:
        """`pace` is the seconds to expect between frames, if the stream has no `frame_period`."""
        zone = find_zone(settings.timezone)
        self.counts, self._last_digests = state.counts, state.last_digests
        self._retained, self._reject, self._log = state.retained, reject, log
        self._by_arrival = settings.clock == "arrival"
        self._history = history = history or History(sensors.calibrate)
        self._parser = FrameParser(
            sensors.ids, zone, sensors.inputs, former=state.former_ids.values()
        )
        self._former_ids = state.former_ids
        self._duplicates = Duplicates(state.duplicates, history)
        self._clocks = Clocks(state.clocks, settings.frame_period or pace, log)
        self._devices = None if settings.topic else Devices(sensors, zone, log)
        holds, lasting = _holds(sensors, settings.hold)
        self.has_holds = self._devices is not None and any(holds)
        period, wait = settings.frame_period or 1.0, settings.max_wait
        self._assembler = Assembler(period, wait, holds, state.assembler, sensors.inputs, lasting)
        self._nodes, self.requests = state.sparkplug, dict[str, bytes]()  # by topic, to be sent
        # A message that waits for another must still be in time for its frame.
        self._sparkplug = (
            Sparkplug(sensors, wait / 2, self._nodes, log) if metrics_of(sensors) else None
        )
        self._gathering = Gathering(
            self._assembler, self._clocks, history, state.gathering, log, _senders(sensors)
        )

    @property
    def due(self) -> float:
        """The time from which a tick would close a frame, or end a wait."""
        if self._sparkplug:
            return min(self._gathering.due, self._sparkplug.due)
        return self._gathering.due if self._devices else math.inf

    @property
    def deadlines(self) -> list[int]:
        """When the frames that are open will close."""
        return self._assembler.deadlines

    def state(self) -> IntakeState:
        """It shares parts with this object, so encode it before the next message."""
        parts = self._duplicates.state(), self._assembler.state, self._last_digests, self._retained
        return IntakeState(
            self.counts,
            *parts,
            self._clocks.state,
            self._gathering.state,
            self._nodes,
            self._former_ids,
        )

    def frames(self, messages: Iterable[Message]) -> list[Entry]:
        """The new ones. Late readings for earlier ones go to the history alone."""
        before = len(self._history.entries)
        for message in messages:
            if message.kind >= Kind.CLOCK:
                continue
            if self._sparkplug:
                self._end_waits(self._sparkplug, message)
            if message.kind == Kind.TICK:
                self._gathering.close(message.arrival, held_too=True)
            elif message.kind == Kind.RESUME:
                self._assembler.resume(message.arrival)
            elif message.kind in (Kind.STOP, Kind.FLUSH):
                self._gathering.finish(message.arrival, flush=message.kind == Kind.FLUSH)
            else:
                self.counts.messages += 1
                try:
                    if not self._take(message):
                        self.counts.duplicates += 1
                except BadMessageError as error:
                    self._refuse(message, str(error))
        self.counts.duplicates += self._gathering.duplicates
        self._gathering.duplicates = 0
        if unknown := self._parser.unknown_ids:
            self._log.warning("readings of unknown sensors ignored", ids=sorted(unknown))
            unknown.clear()
        return self._history.entries[before:]

    def _refuse(self, message: Message, reason: str) -> None:
        self.counts.rejected += 1
        self._reject(message, reason)

    def _end_waits(self, sparkplug: Sparkplug, message: Message) -> None:
        now = message.arrival
        if message.kind == Kind.RESUME:
            sparkplug.resume(self._assembler.state.now, now)
        else:
            self._account(
                sparkplug, sparkplug.advance(math.inf if message.kind == Kind.FLUSH else now)
            )
        if message.kind != Kind.STOP:
            self.requests.update(sparkplug.requests(now))

    def _account(self, sparkplug: Sparkplug, outcomes: Iterable[Outcome]) -> None:
        for outcome in outcomes:
            self.counts.gaps += outcome.lost
            if outcome.refusal:
                self._refuse(outcome.message, outcome.refusal)
            elif outcome.is_duplicate:
                self.counts.duplicates += 1
            else:
                self._gathering.add_sparkplug(outcome, self._by_arrival, sparkplug.living)

    def _take(self, message: Message) -> bool:
        """False for a duplicate."""
        if message.kind == Kind.FOREIGN:
            raise BadMessageError("the topic is not one of this stream's")
        if message.kind == Kind.ROW:
            return self._take_row(message)
        digest = message.digest
        if message.kind == Kind.RETAINED and self._is_stale(message.topic, digest):
            return False
        self._last_digests[message.topic] = digest
        if self._devices:
            return self._take_readings(self._devices, message)
        return self._take_frames(message, digest)

    def _is_stale(self, topic: str, digest: bytes) -> bool:
        """Of a retained message. Only a device's can be news: it may publish at QoS 0."""
        before, self._retained[topic] = self._retained.get(topic), digest
        last = self._last_digests.get(topic)
        return digest in (before, last) or (last is not None and not self._devices)

    def _take_row(self, message: Message) -> bool:
        frame, history = self._parser.parse(message.payload), self._history
        held = (
            msgspec.json.decode(message.payload)["held"] if b'"held"' in message.payload else None
        )
        entry = Entry(message.arrival, None, frame.seq, frame.values, held=held)
        if history.before_replay and history.is_replayed(entry):
            return False
        if self._devices and history.predates_replay(entry.time):  # a logger's table fills holes
            entry.told = [sensor for sensor, value in enumerate(entry.values) if value == value]
            return bool(history.amend(entry, self._assembler.holds))
        history.entries.append(entry)
        return True

    def _take_frames(self, message: Message, payload_digest: bytes) -> bool:
        history, frames = self._history, self._parser.parse_all(message.payload, message.arrival)
        before = len(history.entries)
        digests = _digests(frames, payload_digest)
        # Format 1 knew every frame by its payload.
        if digests != [payload_digest] and self._duplicates.is_recent(payload_digest):
            return False
        for frame, digest, time in zip(frames, digests, self._times(frames, message), strict=True):
            skipped = self._duplicates.admit(frame, digest, message.arrival)
            entry = Entry(time, frame.source, frame.seq, frame.values, digest)
            if skipped is None or (history.before_replay and history.is_replayed(entry)):
                continue
            if skipped:
                self.counts.gaps = min(self.counts.gaps + skipped, 2**62)
                self._log.warning(
                    "gap in seq", source=frame.source, before=frame.seq, frames=skipped
                )
            history.entries.append(entry)
        return len(history.entries) > before

    def _times(self, frames: list[Frame], message: Message) -> Sequence[int]:
        arrival = message.arrival
        told: Sequence[int] = [frame.time for frame in frames if frame.time is not None]
        if self._by_arrival or not told:
            return [arrival] * len(frames)
        if message.is_dated and arrival >= CLOCK_SET:
            told = self._clocks.correct(message.topic, told, arrival)
        if len(told) == len(frames):
            return told
        times = iter(told)
        return [arrival if frame.time is None else next(times) for frame in frames]

    def _take_readings(self, devices: Devices, message: Message) -> bool:
        # Held readings alone make no frame here: a backlog may be about to bring real ones.
        self._gathering.close(message.arrival, held_too=False)
        if self._sparkplug and self._sparkplug.takes(message):
            self._account(self._sparkplug, self._sparkplug.take(message))
            return True
        if not devices.has(message.topic):  # JSON from another of a node's devices
            return True
        readings = devices.read(message.topic, message.payload, message.arrival)
        if self._by_arrival:
            readings = [reading._replace(time=None) for reading in readings]
        timed = readings and all((reading.time or 0) >= CLOCK_SET for reading in readings)
        if timed and self._duplicates.is_repeat(digest_of(readings)):
            return False
        self._gathering.add(message, readings)
        return True


def _holds(sensors: Sensors, usual: float) -> tuple[list[float], list[int]]:
    """Each sensor's in seconds, and the sensors whose readings last until a death."""
    given = sensors.numbers("hold").tolist()
    lasting = [row for row in lasting_rows(sensors) if math.isnan(given[row])]
    holds = [usual if math.isnan(own) else own for own in given]
    return [math.inf if row in lasting else own for row, own in enumerate(holds)], lasting


def _senders(sensors: Sensors) -> int:
    nodes = {row: topic.of_node("") for row, (topic, _) in metrics_of(sensors).items()}
    return len({nodes.get(row, topic) for row, topic in enumerate(sensors.texts("topic"))})


def _digests(frames: list[Frame], of_payload: bytes) -> list[bytes]:
    """A frame is known by its content, however it is spelt or batched.

    Without a time that is weak evidence, so then the rest of its payload must be the same too.
    Twins within a message are told apart by their order.
    """
    if len(frames) == 1:
        return [of_payload if frames[0].time is None else _digest(frames[0])]
    seen, digests = Counter[bytes](), []
    for frame in frames:
        digest = _digest(frame)
        is_twin = seen[digest] and frame.seq is None
        digests.append(digest_of(digest, seen[digest]) if is_twin else digest)
        seen[digest] += 1
    return digests


def _digest(frame: Frame) -> bytes:
    source = frame.source and frame.source.encode(errors="surrogatepass")
    return digest_of(frame.time, source, frame.seq, frame.values)
