"""The thread that keeps a stream's archives up with its stores."""

import threading
import time
from collections.abc import Callable

from gappy.errors import InputError
from gappy.terminal.console import ThrottledLog, log

from ..setup import Setup
from .mirror import Mirror

_REST = 4.0  # between passes, as a multiple of the processor time that the last one took
_MOST_FAILURES = 3  # in a row, after which a fleet's other stores are not tried in this pass


class Archiver(threading.Thread):
    def __init__(self, setup: Callable[[], Setup]) -> None:
        """`setup` gives the stream's present one, which may have an `archive` or not."""
        name = setup().settings.name
        super().__init__(name=f"{name}-archiver", daemon=True)
        self._setup, self._log = setup, ThrottledLog(60, stream=name)
        self._mirrors: dict[str, Mirror] = {}  # by URL, the longest untried first
        self._last = threading.Event()
        self.problem = ""  # of the last pass
        self.reached = time.time()  # all that was stored by then is archived

    def run(self) -> None:
        while True:
            is_last, began = self._last.is_set(), time.thread_time()
            self.advance()
            if is_last:
                return
            rest = _REST * (time.thread_time() - began)
            self._last.wait(max(self._setup().settings.archive_seconds, rest))

    def finish(self) -> None:
        """Ask for one last pass. `join` waits for it."""
        self._last.set()

    def advance(self) -> None:
        """One pass over the stream's stores. What fails is logged, and left for the next."""
        setup, began, problem, failures = self._setup(), time.time(), "", 0
        for url, mirror in self._due(setup):
            self._mirrors[url] = self._mirrors.pop(url)
            try:
                mirror.advance()
                failures = 0
            except Exception as error:
                problem, failures = str(error), failures + isinstance(error, OSError)
                is_expected = isinstance(error, InputError | OSError)
                event = "archive failing; it catches up later"
                self._log.warning(event, reason=problem, exc_info=not is_expected)
                if failures == _MOST_FAILURES:
                    break
        if self.problem and not problem:
            log.info("archive caught up", stream=setup.settings.name)
        self.problem, self.reached = problem, self.reached if problem else began

    def _due(self, setup: Setup) -> list[tuple[str, Mirror]]:
        try:
            stores = setup.stores() if setup.settings.archive else []
        except OSError:  # the stream says so itself
            return []
        paths = {setup.archive_of(path): path for path in stores}
        new = {url: Mirror(paths[url], url) for url in paths if url not in self._mirrors}
        self._mirrors = new | {url: own for url, own in self._mirrors.items() if url in paths}
        return list(self._mirrors.items())
