"""Recordings into stores, by the daemon's own path but with no broker and no journal."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import cache
from itertools import groupby, islice
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple, Protocol

import msgspec
from msgspec.structs import replace

from gappy.errors import InputError
from gappy.formats import config
from gappy.formats.times import format_time
from gappy.terminal.console import ThrottledLog, log

from .ingest.message import Kind, Message
from .recordings.recognise import read_recording
from .recordings.source import Hints, Source
from .setup import Setup
from .stream import Stream

_BATCH = 1024  # messages solved at a time
_COMMIT_MESSAGES = 4096
_REASON = "reason: "  # before one, in the totals
_MAX_TOTALS = 100  # so that reasons which quote their payloads do not pile up

Target = tuple[str, str]  # a stream's name, and an asset's


class Rejects(Protocol):
    def add(self, message: Message, reason: str) -> None: ...
    def save(self) -> None: ...


class Job(NamedTuple):
    streams: list[config.Stream]
    hints: Hints
    recordings: Sequence[Path]
    targets: frozenset[Target] | None = None  # the stores that it may write; None for all
    rejects: Callable[[Path, str], Rejects] | None = None  # opens a stream's file of them


def targets_of(job: Job) -> set[Target]:
    """The stores that a job's recordings have messages for."""
    setups = [Setup(settings) for settings in job.streams]
    sources = (Source(path, job.hints) for path in job.recordings)
    topics = {message.topic for source in sources for message in read_recording(source, setups)}
    pairs = ((setup.settings.name, setup.asset_of(topic)) for setup in setups for topic in topics)
    return {(stream, asset) for stream, asset in pairs if asset is not None}


def replay_job(job: Job, advance: Callable[[float], None] = lambda size: None) -> Counter[str]:
    """What was added to the stores' counts, with lines `skipped` and messages `foreign`.

    Also the numbers of `readings` and of `late` ones, and of messages rejected for a few reasons.
    """
    setups = [Setup(settings) for settings in job.streams]
    sources = [Source(path, job.hints, advance) for path in job.recordings]
    recordings = [read_recording(source, setups) for source in sources]
    if job.hints.start:  # which is for recordings without arrivals
        recordings = [(replace(m, is_dated=False) for m in messages) for messages in recordings]
    totals: Counter[str] = Counter()
    for _, numbered in groupby(_batches(recordings), itemgetter(0)):
        _replay_stretch((batch for _, batch in numbered), setups, job, totals)
    totals["skipped"] = sum(source.skipped for source in sources)
    return totals


def _replay_stretch(
    batches: Iterator[list[Message]],
    setups: list[Setup],
    job: Job,
    totals: Counter[str],
) -> None:
    """Its frames are checked against what the stores had when it began."""
    with ExitStack() as stack:
        targets, streams = job.targets, []
        for setup in setups:
            reject = stack.enter_context(_rejecting(setup, job, totals))
            streams.append(stack.enter_context(closing(Stream(setup, None, reject))))

        @cache
        def takes(stream: Stream, topic: str) -> bool:
            asset = stream.setup.asset_of(topic)
            target = stream.setup.settings.name, asset
            return asset is not None and (targets is None or target in targets)

        last, is_dated = 0, False
        for batch in batches:
            last, is_dated, foreign = batch[-1].arrival, batch[-1].is_dated, len(batch)
            for stream in streams:
                own = [message for message in batch if takes(stream, message.topic)]
                foreign -= len(own)
                stream.feed(own)
                if stream.is_full(_COMMIT_MESSAGES):
                    stream.start_commit()
                _raise_failure(stream)
            totals["foreign"] += max(foreign, 0) * (targets is None)
        for stream in streams:
            if stream.assets and not stream.setup.settings.topic:
                stream.feed([Message(last, stream.setup.topics[0], b"", Kind.FLUSH)])
            elif (
                is_dated and stream.setup.settings.alarm
            ):  # an asset may have ended before the rest
                stream.feed([stream.signal(name, Kind.CLOCK, last) for name in stream.assets])
            stream.start_commit()
            stream.finish_commit()
            _raise_failure(stream)
            for asset in stream.assets.values():
                added = Counter(msgspec.structs.asdict(asset.intake.counts))
                added.subtract(asset.counts_at_start)
                del added["rejected"]
                totals.update(added)
                totals.update(asset.added)


def check_something_matched(totals: Counter[str], job: Job) -> None:
    """Unless the stores had it all already, a replay must have added a reading."""
    if totals["readings"] or totals["late"] or (totals["duplicates"] and not totals["frames"]):
        return
    reasons = [name for name, _ in totals.most_common() if name.startswith(_REASON)]
    if totals["frames"]:
        cause = (
            f"every reading of its {totals['frames']} frames is missing, of bad quality or out of "
            "range; check `min`, `max` and `scale` in the sensor table"
        )
    elif reasons and 2 * totals["rejected"] >= totals["messages"]:
        cause = f"{totals['rejected']} messages were rejected, most often for this {reasons[0]}"
    elif totals["messages"]:
        cause = (
            f"no sensor was found in its {totals['messages']} messages; check `pointer` and "
            "`match` in the sensor table"
        )
    elif totals["foreign"]:
        cause = (
            f"{totals['foreign']} messages are on topics that no stream has; check `topic` in the "
            "configuration"
        )
    elif totals["skipped"]:
        cause = f"{totals['skipped']} lines were unreadable, as said above"
    else:
        cause = "it holds no messages, or only missing readings"
    raise InputError(f"nothing in {job.recordings[0]} could be used: {cause}")


def _batches(recordings: Sequence[Iterator[Message]]) -> Iterator[tuple[int, list[Message]]]:
    """Each with the number of its stretch. A recording that goes back in time begins a new one."""
    stretch, latest = 0, None
    for messages in recordings:
        is_first = True
        while batch := list(islice(messages, _BATCH)):
            if is_first and latest is not None:
                # A table's row at the same time may be a repeat; a message goes on with its frame.
                stretch += batch[0].arrival < latest + (batch[0].kind == Kind.ROW)
                if batch[0].arrival < latest and batch[0].kind == Kind.ROW:
                    log.warning(
                        "a table begins before the one before it ends; frames are stored in the "
                        "order given, so give the oldest first",
                        begins=format_time(batch[0].arrival),
                    )
            newest = max(batch[0].arrival, batch[-1].arrival)
            is_first, latest = False, newest if latest is None else max(latest, newest)
            yield stretch, batch


@contextmanager
def _rejecting(
    setup: Setup, job: Job, totals: Counter[str]
) -> Iterator[Callable[[Message, str], None]]:
    """Rejected messages go to the daemon's file, unless they are being replayed from there."""
    path, throttled = setup.beside_store(".rejected.jsonl"), ThrottledLog()
    files = {path.resolve(), path.with_suffix(".1.jsonl").resolve()}
    is_source = any(recording.resolve() in files for recording in job.recordings)
    rejects = job.rejects(path, setup.settings.name) if job.rejects and not is_source else None

    def reject(message: Message, reason: str) -> None:
        totals["rejected"] += 1
        if _REASON + reason in totals or len(totals) < _MAX_TOTALS:
            totals[_REASON + reason] += 1
        if rejects:
            rejects.add(message, reason)
        else:
            throttled.warning("message rejected", topic=message.topic[:200], reason=reason)

    yield reject
    if rejects:
        rejects.save()


def _raise_failure(stream: Stream) -> None:
    for error in stream.failed.values():
        raise error
