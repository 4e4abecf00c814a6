"""pysparkplug, which `make test` installs apart, with the old paho that it needs."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from .processes import ROOT, wait_for
from .site import Background

FOLDER = Path(sys.prefix) / "independent"


def pysparkplug():
    """For its payloads. Its MQTT client works only in a process with FOLDER first on the path."""
    if not (FOLDER.exists() or os.environ.get("CI")):
        pytest.skip("pysparkplug is missing; run `make test`")
    sys.path.append(str(FOLDER))
    try:
        import pysparkplug
    finally:
        sys.path.pop()
    return pysparkplug


class Host:
    def __init__(self, port):
        pysparkplug()
        self.heard = []
        self._process = subprocess.Popen(
            [sys.executable, "-P", ROOT / "tests/support/sparkplug_host.py", str(port)],
            env=os.environ | {"PYTHONPATH": str(FOLDER)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self._reader = Background(self.heard.extend, map(json.loads, self._process.stdout))
        self.wait("NCMD")  # its own, so it is subscribed

    def of(self, verb):
        return [said for said in self.heard if f"/{verb}/" in said["topic"]]

    def wait(self, verb, count=1):
        wait_for(lambda: len(self.of(verb)) >= count, what=f"{verb} among {self.heard}")

    def ask_rebirth(self):
        print("n", file=self._process.stdin, flush=True)

    def close(self):
        self._process.stdin.close()
        self._process.wait()
        self._reader.result()
        self._process.stdout.close()
