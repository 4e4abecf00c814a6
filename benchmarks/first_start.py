"""The wait from launching `gappy run` to its first result, beside an earlier release's."""

import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import psutil

from gappy.formats.config import Broker
from gappy.mqtt.link import Link
from gappy.terminal.console import print_table
from gappy_sensorsim import example
from tests.support.processes import ROOT, Daemon, Mosquitto, wait_for
from tests.support.site import TOPIC, Site

from .common import NOISE_STD, model_file, run_parts

_EARLIER = "616a2f0"  # the last release that left all compiling to Numba
_PACKAGES = {"gappy": "gappy", "daemon": "gappy_daemon"}
_FRAME_SECONDS = 0.05
_PATIENCE = 600


def _unpack(release: str, folder: Path) -> Path:
    for source, package in _PACKAGES.items():
        command = ["git", "archive", f"--prefix={package}/", f"{release}:{source}"]
        archive = subprocess.run(command, cwd=ROOT, check=True, capture_output=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)  # as pip does
    return folder


def _first_result(model: Path, cache: Path, release: Path | None = None) -> list[float]:
    """The wait, and the daemon's and its helper's processor time. A plant sends all along."""
    env = {"NUMBA_CACHE_DIR": str(cache)}
    if release:
        env |= {"PYTHONPATH": str(release), "PYTHONSAFEPATH": "1"}
    with (
        tempfile.TemporaryDirectory() as folder,
        Mosquitto(folder) as broker,
        closing(Link(Broker(broker.url), "plant", ["out"])) as plant,
    ):
        site = Site(folder, model, example.SENSORS, example.load_run(), NOISE_STD)
        config = site.config(broker.url, result_topic="out")
        payloads = site.payloads(round(_PATIENCE / _FRAME_SECONDS))
        wait_for(lambda: plant.pump(0.05) or plant.ready)
        began = time.perf_counter()
        with Daemon(config, env=env) as daemon:
            for number, payload in enumerate(payloads, 1):
                plant.publish(TOPIC, payload, qos=1)
                while (early := began + number * _FRAME_SECONDS - time.perf_counter()) > 0:
                    if plant.pump(early):
                        return [time.perf_counter() - began, *_processor_seconds(daemon)]
                if daemon.process.poll() is not None:
                    break
    raise RuntimeError(f"no result came: {daemon.events} {''.join(daemon.other_lines)}")


def _processor_seconds(daemon: Daemon) -> tuple[float, float]:
    process = psutil.Process(daemon.process.pid)
    times, living = process.cpu_times(), [child.cpu_times() for child in process.children()]
    return sum(times[:2]), sum(times[2:4]) + sum(sum(child[:2]) for child in living)


def _compare(decoder: str) -> None:
    model = model_file("advection", decoder)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        starts = {
            f"{_EARLIER}, first": _first_result(model, folder / "old", _unpack(_EARLIER, folder)),
            "first": _first_result(model, folder / "cache"),
            "second": _first_result(model, folder / "cache"),
        }
    earlier = next(iter(starts.values()))[0]
    rows = [[start, wait, wait / earlier, *work] for start, (wait, *work) in starts.items()]
    columns = ["start", "s", "ratio", "daemon's processor s", "helper's"]
    print_table(f"To the first result of `{decoder}`", columns, rows)


def trajectory() -> None:
    _compare("trajectory")


def modal() -> None:
    _compare("modal")


def pod() -> None:
    _compare("pod")


def sparse() -> None:
    _compare("sparse")


run_parts(__doc__, trajectory, modal, pod, sparse)
