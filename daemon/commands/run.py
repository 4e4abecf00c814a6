"""`gappy run`."""

import gc
import resource
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from threading import Event

import msgspec

from gappy.errors import ServiceError
from gappy.formats.config import Http, read_config
from gappy.mqtt.embedded import embedded_broker
from gappy.terminal.console import ThrottledLog, log
from gappy.terminal.signals import requests, stop_requests

from ..live.reloading import Reloading
from ..live.systemd import notify
from ..live.worker import Worker
from ..setup import Setup
from ..web.server import serve
from .options import Streams, checked

_STOP_SECONDS = 60.0
_ARCHIVE_SECONDS = 15.0  # more, for the archives to get the last commits
_SWITCH_SECONDS = 0.001  # a thread's turn with the GIL; Python's 5 ms would show in the latency


def run(*, config: Path, stream: Streams = (), listen: str | None = None) -> None:
    """Reconstruct live MQTT streams into their stores, until SIGTERM or Ctrl-C.

    SIGHUP makes it read the configuration again, and adopt a new model or changed sensors.

    Example: `gappy run --config config.toml`

    Parameters
    ----------
    config
        The configuration file.
    stream
        Serve only this stream, so that another daemon can take the others. Repeat it for several.
    listen
        Serve the page and metrics at this address, whatever the file says.
    """
    settings = read_config(config).only(stream)
    http = settings.http
    if listen:
        given = http or Http()
        http = checked("--listen", lambda at: Http(at, given.token_env, given.token_file), listen)
    with ExitStack() as services:
        hangup = services.enter_context(requests(signal.SIGHUP))
        setups = [Setup(stream) for stream in settings.streams]
        _allow_many_files()
        workers = [Worker(settings.broker, setup) for setup in setups]
        shown = [worker.vitals for worker in workers]
        page = services.enter_context(serve(http, shown)) if http else None
        revive_broker = services.enter_context(embedded_broker(settings.broker))
        for setup in setups:
            setup.compile()
        gc.freeze()  # so that full collections do not go through all that was imported
        sys.setswitchinterval(_SWITCH_SECONDS)
        stop = services.enter_context(stop_requests())
        for worker in workers:
            worker.start()
        reloading = None
        for _ in _watch(workers, stop, revive_broker, page):
            shown[:] = [worker.vitals for worker in workers]
            if hangup.is_set() and not (reloading and reloading.is_alive()):
                hangup.clear()
                (reloading := Reloading(settings, stream, workers)).start()
        _stop(workers)


def _watch(
    workers: list[Worker], stop: Event, revive_broker: Callable[[], object], page: str | None
) -> Iterator[None]:
    """Yields a few times a second. systemd hears READY at once: no boot waits for a broker."""
    ready, status, warnings = False, "", ThrottledLog()
    notify("READY=1")
    while not stop.is_set():
        if not ready and all(worker.vitals.connected for worker in workers):
            ready = True
            log.info("ready", streams=[worker.name for worker in workers], page=page)
        complaints = [f"{w.name}: {said}" for w in workers if (said := w.vitals.complaint)]
        before, status = status, " ".join(("; ".join(complaints) or "ok").split())
        if status != before:
            notify(f"STATUS={status}")
        if not any(worker.vitals.is_hung for worker in workers):
            notify("WATCHDOG=1")
        yield
        time.sleep(0.2 if ready else 0.01)
        try:
            if not stop.is_set():
                revive_broker()
        except (OSError, RuntimeError) as error:
            warnings.warning("the embedded broker does not restart", reason=str(error))


def _stop(workers: list[Worker]) -> None:
    notify("STOPPING=1")
    deadline = time.monotonic() + _STOP_SECONDS
    for worker in workers:
        worker.stopping.set()
    for worker in workers:
        worker.join(max(deadline - time.monotonic(), 0))
        counts = [msgspec.structs.asdict(own) for own in worker.vitals.counts.values()]
        totals = {name: sum(own[name] for own in counts) for name in (counts[0] if counts else ())}
        log.info("stopped", stream=worker.name, **totals)
    deadline = time.monotonic() + _ARCHIVE_SECONDS
    for worker in workers:
        worker.archiver.join(max(deadline - time.monotonic(), 0))
        if worker.archiver.is_alive() or worker.archiver.problem:
            log.warning("the archive is behind; the next start catches up", stream=worker.name)
    if unclean := [f"{w.name} ({w.vitals.complaint})" for w in workers if not w.clean]:
        raise ServiceError(
            f"could not store everything of {', '.join(unclean)}; what was acknowledged is in the "
            "journal, and the next start stores it"
        )


def _allow_many_files() -> None:
    """Each of a fleet's stores holds a lock open."""
    with suppress(ValueError, OSError):
        hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
