"""Turning signals into requests, such as SIGTERM and Ctrl-C into one to finish in good order."""

import signal
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager


def stop_requests() -> AbstractContextManager[threading.Event]:
    return requests(signal.SIGINT, signal.SIGTERM)


@contextmanager
def requests(*numbers: signal.Signals) -> Iterator[threading.Event]:
    """Yield an event that these signals set. Poll it: to wait on it could deadlock the handler."""
    asked = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield asked
        return

    def request(*_: object) -> None:
        if not asked.is_set():  # a second signal may come while the first holds the event's lock
            asked.set()

    usual = {number: signal.signal(number, request) for number in numbers}
    try:
        yield asked
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)
