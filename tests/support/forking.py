"""`gappy` as a process of its own, forked from one that has made its imports already.

Importing takes a new interpreter some seconds, and the tests start dozens of daemons.
"""

import multiprocessing.forkserver
import os
import sys
from pathlib import Path
from unittest import mock

_CONTEXT = multiprocessing.get_context("forkserver")
_PRELOADED = "tests.support.preloaded"
_CONTEXT.set_forkserver_preload([_PRELOADED])


def start_parent(env, *modules):
    """Before the first fork, for what a process can be given only at its start."""
    _CONTEXT.set_forkserver_preload([*modules, _PRELOADED])
    with mock.patch.dict(os.environ, env):
        multiprocessing.forkserver.ensure_running()


class Forked:
    """What the tests use of `subprocess.Popen`."""

    def __init__(self, arguments, env, constants):
        """`constants` are new values for the product's, by their dotted names."""
        ours, theirs = _CONTEXT.Pipe(duplex=False)
        with ours, theirs:
            given = list(map(str, arguments)), env, constants, Path.cwd(), theirs
            self._process = _CONTEXT.Process(target=_run, args=given, daemon=True)
            self._process.start()
            self.stderr = os.fdopen(os.dup(ours.fileno()))
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def send_signal(self, how):
        if self._process.is_alive():
            os.kill(self.pid, how)

    def wait(self, seconds):
        self._process.join(seconds)
        if self._process.exitcode is None:
            raise TimeoutError(f"waited {seconds} s for process {self.pid} to end")
        return self._process.exitcode


def _run(arguments, env, constants, folder, stderr):
    from gappy.terminal.cli import main

    os.dup2(stderr.fileno(), sys.stderr.fileno())
    stderr.close()
    os.environ.clear()
    os.environ.update(env)
    os.chdir(folder)
    for name, value in constants.items():
        mock.patch(name, value).start()
    main(arguments)
