"""Brokers and daemons as child processes on loopback."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from .forking import Forked

ROOT = Path(__file__).parents[2]
GAPPY = [sys.executable, "-m", "gappy"]
MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin:/usr/local/sbin")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait_for(condition, seconds=60, what="the condition"):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {what}")
        time.sleep(0.02)
    return result


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def fetch(url, **headers):
    """Status and text, past any proxy that the environment names."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(urllib.request.Request(url, headers=headers), timeout=30) as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


class Mosquitto:
    """With the configuration that gappyd ships."""

    def __init__(self, folder, extra="allow_anonymous true"):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._config = Path(folder) / f"mosquitto-{self.port}.conf"
        shipped = (ROOT / "deploy/mosquitto.conf").read_text()
        # As root it would become another user, who cannot read the test's folder.
        user = "user root\n" * (os.getuid() == 0)
        own = f"{user}persistence_location {folder}/\nlistener {self.port} 127.0.0.1\n"
        self._config.write_text(f"{shipped}\n{own}{extra}\n")
        self.process = None

    def start(self):
        command = [MOSQUITTO, "-c", self._config]
        self.process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        wait_for(lambda: is_listening(self.port), what="Mosquitto")
        return self

    def stop(self):
        if self.process:
            self.process.terminate()
            self.process.wait()

    __enter__ = start

    def __exit__(self, *_):
        self.stop()


class Daemon:
    forks = False  # the tests turn it on; a benchmark's start and memory must be a user's

    def __init__(self, config, *options, env=None, command="run", afresh=False, constants=None):
        """One that starts `afresh` is a new interpreter. Only a forked one takes `constants`."""
        self.events, self.other_lines = [], []
        arguments, env = [command, "--config", config, *options], os.environ | (env or {})
        if self.forks and not afresh:
            self.process = Forked(arguments, env, constants or {})
        else:
            piped = {"stderr": subprocess.PIPE, "text": True}
            self.process = subprocess.Popen([*GAPPY, *arguments], env=env, **piped)
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        for line in self.process.stderr:
            if line.startswith("{"):
                self.events.append(json.loads(line))
            else:
                self.other_lines.append(line)

    def event(self, start, seconds=240):
        """Wait for the first event whose name starts so. A first start compiles, hence the time."""

        def find():
            found = next((e for e in self.events if e["event"].startswith(start)), None)
            if not found and not self._reader.is_alive():
                raise RuntimeError(f"the daemon ended: {self.events} {''.join(self.other_lines)}")
            return found

        return wait_for(find, seconds, f"{start!r} among {self.events}")

    def ready(self):
        self.page = self.event("ready").get("page")
        return self

    def metrics(self):
        """Summed over the streams."""
        totals = {}
        for family in text_string_to_metric_families(fetch(f"{self.page}metrics")[1]):
            for sample in family.samples:
                totals[sample.name] = totals.get(sample.name, 0) + sample.value
        return totals

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        code = self.process.wait(90)
        self._reader.join(10)
        return code

    def kill(self):
        self.stop(signal.SIGKILL)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
