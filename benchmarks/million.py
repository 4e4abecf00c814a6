"""A million points: training beside scikit-learn's SVD, and live running beside 3,600 points."""

import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import psutil
import xarray as xr

import gappy
from gappy.formats.config import read_config
from gappy.formats.payload import encode_frame
from gappy.formats.times import SECOND
from gappy.terminal.console import print_table
from gappy_daemon.ingest.rows import Frames, solve
from gappy_daemon.live.results import Results
from gappy_daemon.setup import Setup
from gappy_daemon.store.reader import StoreReader
from tests.support import spots
from tests.support.alarms import Subscriber
from tests.support.processes import GAPPY, Daemon, Mosquitto
from tests.support.site import RATE, START, Background, Site, await_length, open_store, send

from .common import WORK, command, demo_site, run_parts
from .reliability import peak_megabytes

_FOLDER = WORK / "million"  # 2.6 GB; delete it to make the snapshots and the models again
_SNAPSHOTS = 300
_SHAPES = {
    "grid": (spots.on_grid, 1000),
    "mesh": (spots.on_mesh, 10**6),
    "small": (spots.on_grid, 60),
}
_LATENT = 24  # of the models that run live
_FRAMES = 15 * RATE
_NOISE_STD = 0.05
_VIRTUAL = {"middle": {"x": 0.5, "y": 0.5}, "corner": {"x": 0.07, "y": 0.91}}
_ALARMS = [
    {"name": "hot", "watch": "max", "above": 345.0},
    {"name": "cold", "watch": "min", "below": 300.0},
    {"name": "middle", "watch": "middle", "above": 330.0},
]


def _apart(work: Callable[..., Any], *arguments: object) -> Any:
    """In another process, since a command's peak memory counts that of the one that starts it."""
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(work, *arguments).result()


def _write(name: str, path: Path) -> None:
    make, size = _SHAPES[name]
    make(size, _SNAPSHOTS).to_netcdf(path.with_suffix(".part"))
    path.with_suffix(".part").rename(path)


def _snapshots(name: str) -> Path:
    _FOLDER.mkdir(parents=True, exist_ok=True)
    if not (path := _FOLDER / f"{name}.nc").exists():
        _apart(_write, name, path)
    return path


def _model(name: str) -> Path:
    if not (path := _FOLDER / f"{name}-{_LATENT}.gappy").exists():
        command("train", _snapshots(name), "--decoder", "pod", "--latent", _LATENT, "--out", path)
    return path


def _measured(*arguments: object) -> list[float]:
    """A command's seconds, processor seconds and peak MB."""
    began = time.perf_counter()
    child = subprocess.Popen([*GAPPY, *map(str, arguments)], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    assert not child.returncode, arguments
    seconds = time.perf_counter() - began
    return [seconds, usage.ru_utime + usage.ru_stime, round(usage.ru_maxrss * 1024 / 1e6)]


def _rival(snapshots: Path, model: Path) -> list[float]:
    """The model's modes; the seconds and processor seconds of as many from `randomized_svd`, with
    the snapshots already in memory; and what the model's leave out, as a share of what those do."""
    from sklearn.utils.extmath import randomized_svd

    values = xr.load_dataset(snapshots)["T"].values.reshape(_SNAPSHOTS, -1)
    values -= values.mean(axis=0, dtype=float)
    ours, began = gappy.load(model).decoder.basis, (time.perf_counter(), time.process_time())
    theirs = randomized_svd(values, len(ours), random_state=0)[2]
    spent = time.perf_counter() - began[0], time.process_time() - began[1]
    some = values[::10].astype(float)
    left = [np.linalg.norm(some - some @ modes.T @ modes) for modes in (ours, theirs)]
    return [len(ours), *spent, left[0] / left[1]]


def training() -> None:
    """`gappy train --decoder pod` from the file to the saved model, and then `gappy place`."""
    command("place", _model("small"), "--out", _FOLDER / "placed.csv", "--force")  # it compiles
    rows = []
    for name, latent in (("grid", _LATENT), ("grid", None), ("mesh", None)):
        snapshots, model = _snapshots(name), _FOLDER / f"{name}-{latent or 'chosen'}.gappy"
        options = ["--decoder", "pod", "--out", model, "--force"]
        ours = _measured("train", snapshots, *options, *(["--latent", latent] if latent else []))
        modes, *theirs, left_out = _apart(_rival, snapshots, model)
        placing = _measured("place", model, "--out", _FOLDER / "placed.csv", "--force")[0]
        ratios = ours[0] / theirs[0], ours[1] / theirs[1]
        size = modes if latent else f"{modes}, chosen"
        rows.append([name, size, ours[0], theirs[0], *ratios, left_out, ours[2], placing])
    columns = ["points on a", "modes", "train s", "randomized_svd s", "ratio", "of processor time"]
    columns += ["of the error", "peak MB", "place s"]
    print_table("POD of 300 snapshots of a million points (target: a ratio of 3)", columns, rows)


def _row_bytes(store: Path) -> int:
    """Of all that grows with the frames."""
    names = [name for name, own in open_store(store).variables.items() if "time" in own.dims]
    files = (path for name in names for path in (store / str(name)).rglob("*") if path.is_file())
    return sum(min(path.stat().st_size, 512 * path.stat().st_blocks) for path in files)


def _check(site: Site, results: list[dict[str, Any]]) -> float:
    """That all frames are stored, and results are of whole fields. Gives the corrected share."""
    stored, tracker = open_store(site.store), StoreReader(site.store).tracker
    np.testing.assert_array_equal(stored.seq, np.arange(_FRAMES))
    assert results
    for said in results[::20]:
        row = stored[["latent", "discrepancy", "reach"]].isel(time=[said["seq"]])
        field = tracker.fields(SimpleNamespace(**{name: row[name].values for name in row}))
        np.testing.assert_allclose([said["min"], said["max"]], [field.min(), field.max()], 3e-7)
    return float((stored.reach > 0).mean())


def _run(name: str, plant: Callable[..., Any], alarms: list[dict[str, Any]]) -> SimpleNamespace:
    """The processor time is all that the daemon takes from being ready until all is stored."""
    if not (sensors := _FOLDER / "sensors.csv").exists():
        command("place", _model("small"), "--out", sensors)
    with tempfile.TemporaryDirectory(dir=WORK) as folder, Mosquitto(folder) as broker:
        site = Site(folder, _model(name), sensors, None, _NOISE_STD)
        exact = plant(*site.sensors.positions(site.model.geometry).T, np.arange(_FRAMES)[:, None])
        payloads = [
            encode_frame(site.sensors.ids, row, time=START + seq / RATE, source="rig", seq=seq)
            for seq, row in enumerate(np.random.default_rng(0).normal(exact, _NOISE_STD).tolist())
        ]
        settings = {"keep_fields": "none", "virtual": _VIRTUAL, "alarm": alarms}
        config, began = site.config(broker.url, result_topic="out", **settings), time.perf_counter()
        with Daemon(config).ready() as daemon, closing(Subscriber(broker.url, "out")) as heard:
            ready, process = time.perf_counter() - began, psutil.Process(daemon.process.pid)
            before = sum(process.cpu_times()[:2])
            publisher = Background(send, broker.url, payloads, RATE)
            heard.until(lambda: not publisher.is_alive())
            publisher.result()
            await_length(site.store, _FRAMES)
            cores = (sum(process.cpu_times()[:2]) - before) / (_FRAMES / RATE)
            peak = peak_megabytes(daemon)
        corrected, size = _check(site, heard.said), round(_row_bytes(site.store) / _FRAMES)
    return SimpleNamespace(cores=cores, figures=[len(heard.said), size, corrected, ready, peak])


def live() -> None:
    rows = []
    for plant, alarms in ((spots.temperature, []), (spots.as_built, []), (spots.as_built, _ALARMS)):
        small, large = (_run(name, plant, alarms) for name in ("small", "grid"))
        case = "differs" if plant is spots.as_built else "matches", len(alarms)
        rows.append([*case, small.cores, large.cores, large.cores / small.cores, *large.figures])
    columns = ["the plant", "alarms", "3,600 points, cores", "a million", "ratio", "results"]
    columns += ["bytes a frame", "share corrected", "ready in s", "peak MB"]
    print_table(
        "260 Hz with results and no fields (targets: a ratio of 2; 400 bytes)", columns, rows
    )


def result() -> None:
    """What one result costs on the demo's 3,600 points, as in a fleet."""
    rows = []
    with demo_site() as (site, _):
        numbers = np.arange(500)
        given = Frames(numbers * SECOND // RATE, numbers, site.readings(len(numbers)))
        for virtual in ({}, _VIRTUAL):
            setup = Setup(read_config(site.config(virtual=virtual)).streams[0])
            setup.compile()
            solved = solve(given, setup.tracker.fresh())
            frames = [solved.part([row]) for row in numbers] * 10
            results, began = Results(setup), time.process_time()
            for frame in frames:
                setup.tracker.fields(frame)
            between = time.process_time()
            for now, frame in enumerate(frames):
                results.add("", frame)
                next(results.due(now))
            spent = np.diff([began, between, time.process_time()]) * 1e6 / len(frames)
            rows.append([len(virtual), *spent])
    print_table("One result", ["virtual sensors", "its field alone, µs", "the result, µs"], rows)


if __name__ == "__main__":
    run_parts(__doc__, training, live, result)
