"""SIGHUP: the configuration is read again, and each stream goes on with what it now says.

All that can be wrong with it is looked for here, while the streams run on as they were.
"""

import threading
from collections.abc import Sequence

from gappy.errors import InputError
from gappy.formats.config import Config, Stream, read_config
from gappy.terminal.console import log

from ..setup import Setup
from .worker import KEPT, Worker


class Reloading(threading.Thread):
    """A thread of its own, since a new kind of model may have to be compiled."""

    def __init__(self, running: Config, only: tuple[str, ...], workers: Sequence[Worker]) -> None:
        """`only` are the names that `--stream` gave."""
        super().__init__(name="reloading", daemon=True)
        self._running, self._only, self._workers = running, only, workers

    def run(self) -> None:
        log.info("reading the configuration again", config=str(self._running.path))
        try:
            config = read_config(self._running.path).only(self._only)
        except InputError as error:
            log.error(KEPT, reason=str(error))
            return
        streams = {stream.name: stream for stream in config.streams}
        fixed = {
            "[broker]": config.broker != self._running.broker,
            "[http]": config.http != self._running.http,
            "which streams there are": streams.keys() != {own.name for own in self._workers},
        }
        if changed := [what for what, differs in fixed.items() if differs]:
            log.warning("some changes take a restart", changed=changed)
        for worker in (own for own in self._workers if own.name in streams):
            _offer(worker, streams[worker.name])


def _offer(worker: Worker, settings: Stream) -> None:
    try:
        worker.offer(Setup(settings))
    except Exception as error:  # whatever it is, the stream must not suffer
        is_expected = isinstance(error, InputError | OSError)
        log.error(KEPT, stream=worker.name, reason=str(error), exc_info=not is_expected)
