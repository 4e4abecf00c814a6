"""The real commands, and the real daemon, as child processes."""

import json
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from gappy.errors import InputError, ServiceError
from gappy.terminal.console import progress

_GAPPY = sys.executable, "-m", "gappy"


def run_command(task: str, *arguments: object) -> None:
    """Show `task` in place of what the command prints."""
    with progress(task, None) as advance:
        done = subprocess.run([*_GAPPY, *map(str, arguments)], capture_output=True, text=True)
        advance(1)
    if done.returncode:
        lines = done.stderr.splitlines(keepends=True)
        complaints = [line for line in lines if not line.startswith("{")]
        raise _failure(f"gappy {arguments[0]}", done.returncode, complaints)


@contextmanager
def running_daemon(config: Path) -> Iterator[str]:
    """Yield the address of its page once it is ready. On leaving, it stores all it has and ends."""
    command = [*_GAPPY, "run", "--config", str(config)]
    # In a session of its own, so that Ctrl-C ends the publishing first and the daemon after it.
    daemon = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True)
    assert daemon.stderr is not None
    complaints: list[str] = []
    try:
        with progress("Starting the daemon", None):
            page = _read_until_ready(daemon.stderr, complaints)
        if page is not None:
            rest = threading.Thread(target=_read_until_ready, args=(daemon.stderr, complaints))
            rest.start()
            yield page
    finally:
        daemon.terminate()
        code = daemon.wait()
    if page is not None:
        rest.join()
    if code or page is None:
        raise _failure("the daemon", code, complaints)


def _failure(child: str, code: int, complaints: list[str]) -> Exception:
    said = "".join(complaints).strip().removeprefix("gappy: ")
    return InputError(said) if code == 2 else ServiceError(f"{child} failed: {said}")


def _read_until_ready(log: IO[str], complaints: list[str]) -> str | None:
    for line in log:
        if not line.startswith("{"):
            complaints.append(line)
        elif (event := json.loads(line))["event"] == "ready":
            return str(event["page"])
    return None
