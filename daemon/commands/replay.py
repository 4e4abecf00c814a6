"""`gappy replay`."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path

import msgspec

from gappy.errors import InputError, ServiceError
from gappy.formats.config import Broker, read_config
from gappy.formats.times import SECOND
from gappy.mqtt.publishing import Publisher, Timed
from gappy.terminal.cluster import Scheduler, run_jobs
from gappy.terminal.console import progress

from ..archiving.archiver import Archiver
from ..ingest.message import Kind
from ..live.rejects import Rejects
from ..recordings.recognise import read_recording
from ..recordings.source import NO_HINTS, Hints, Source
from ..replaying import Job, Target, check_something_matched, replay_job, targets_of
from ..setup import Setup
from .options import Streams

_PATIENCE = 30.0


def replay(
    *recordings: Path,
    config: Path,
    stream: Streams = (),
    publish: bool = False,
    speed: float = 1.0,
    hints: Hints = NO_HINTS,
    scheduler: Scheduler = None,
) -> None:
    """Reconstruct recordings into the stores, or publish them again. No frame is added twice.

    Example: `gappy replay stream.jsonl --config config.toml`

    Parameters
    ----------
    recordings
        JSON Lines, mosquitto_sub output, mqtt-recorder CSV, or tables of readings: text,
        workbooks, Parquet, LabVIEW files or a solver's probes.
    config
        The configuration file.
    stream
        Replay only into this stream. Repeat it for several.
    publish
        Send the messages to the broker at the recorded pace instead.
    speed
        With --publish: how many times faster than recorded.
    """
    if not recordings:
        raise InputError("name at least one recording")
    if not speed > 0:
        raise InputError(f"--speed is {speed}; it must be above 0")
    if publish and scheduler:
        raise InputError("--publish keeps the recorded order, so it cannot use --scheduler")
    for path in recordings:
        if not path.is_file():
            raise InputError(f"there is no recording {path}; `gappy record` makes one")
    settings = read_config(config).only(stream)
    job = Job(settings.streams, hints, [path.absolute() for path in recordings], rejects=Rejects)
    if publish:
        _publish(job, settings.broker, speed)
        return
    if scheduler:
        totals = _on_cluster(job, scheduler)
    else:
        with progress("Replaying", sum(path.stat().st_size for path in recordings)) as advance:
            totals = replay_job(job, advance)
    check_something_matched(totals, job)
    print(
        f"Stored {totals['frames']} frames from {totals['messages']} messages: "
        f"{totals['duplicates']} duplicates, {totals['rejected']} rejected, "
        f"{totals['skipped']} unreadable lines, {totals['foreign']} on other topics"
    )
    if totals["late"]:
        print(f"Kept {totals['late']} late readings for stored frames; `gappy export` uses them")
    for own in (own for own in settings.streams if own.archive):
        (archiver := Archiver(cache(partial(Setup, own)))).advance()
        if archiver.problem:
            raise ServiceError(f"all is stored, but not archived: {archiver.problem}")


def _on_cluster(job: Job, scheduler: str) -> Counter[str]:
    """A store has one writer and its frames have an order, so the work divides by store."""
    singles = [job._replace(recordings=[path]) for path in job.recordings]
    sources: dict[Target, list[Path]] = defaultdict(list)
    for path, targets in zip(job.recordings, run_jobs(targets_of, singles, scheduler), strict=True):
        for target in targets:
            sources[target].append(path)
    groups: dict[tuple[Path, ...], set[Target]] = defaultdict(set)
    for target, paths in sources.items():
        groups[tuple(paths)].add(target)
    jobs = [job._replace(recordings=paths, targets=frozenset(own)) for paths, own in groups.items()]
    totals: Counter[str] = Counter()
    with progress("Replaying", len(jobs)) as advance:
        for counts in run_jobs(replay_job, jobs or [job], scheduler):
            totals.update(counts)
            advance(1)
    return totals


def _publish(job: Job, broker: Broker, speed: float) -> None:
    setups = [Setup(settings) for settings in job.streams]
    recordings = [read_recording(Source(path, job.hints), setups) for path in job.recordings]

    def timed() -> Iterator[Timed]:
        due = 0.0
        for messages in recordings:
            last = None
            for message in messages:
                owners = [s for s in setups if s.asset_of(message.topic) is not None]
                if not owners:  # another system's topic, which may well command something
                    continue
                payload = message.payload
                if message.kind == Kind.ROW:
                    if not owners[0].settings.topic:
                        raise InputError(
                            "a table's rows are frames, so --publish needs a stream with a topic"
                        )
                    payload = msgspec.json.encode(
                        msgspec.json.decode(payload) | {"time": message.arrival / SECOND}
                    )
                due += (
                    max(message.arrival - (message.arrival if last is None else last), 0)
                    / SECOND
                    / speed
                )
                last = message.arrival
                yield due, message.topic, payload

    publisher = Publisher(broker, _PATIENCE)
    with progress("Publishing", None) as advance:
        publisher.send(timed, advance)
    print(f"Published {publisher.delivered} messages")
