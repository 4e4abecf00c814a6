"""`gappy demo`."""

import json
import socket
import tempfile
import time
from itertools import cycle, islice
from pathlib import Path
from typing import Literal

import numpy as np
import xarray as xr

from gappy.arrays import Floats
from gappy.errors import InputError, ServiceError, require
from gappy.formats.config import read_config
from gappy.formats.model_file import load
from gappy.formats.sensors import read_sensors
from gappy.mqtt.publishing import Publisher
from gappy.terminal.console import progress
from gappy.tracker import Tracker

from . import example
from .child import running_daemon
from .playing import play

_RATE = 260
_TOPIC = "demo/frame"
_PATIENCE = 30.0
_BLOCK = 1024


def demo(
    *,
    problem: Literal["advection", "plate"] = "advection",
    seconds: float = 20.0,
    store: Path | None = None,
) -> None:
    """Run the whole job once: a broker, the daemon, and 12 noisy sensors at 260 Hz.

    Example: `gappy demo --seconds 60 --store demo.zarr`

    Parameters
    ----------
    problem
        advection is bundled. plate runs a rig with five heaters on a model of its drawing, which
        it does not quite match; it needs MFEM, and is solved and trained first.
    seconds
        How long to publish. Ctrl-C ends it sooner.
    store
        Where to keep the store. By default it goes into a new temporary folder.
    """
    require(1 / _RATE, seconds=seconds)
    if store and store.exists() and not (store.is_dir() and not any(store.iterdir())):
        raise InputError(f"{store} exists; choose another --store")
    count = round(seconds * _RATE)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        case = example.plate(folder) if problem == "plate" else example.advection()
        store = (store or Path(tempfile.mkdtemp(prefix="gappy-demo-")) / "demo.zarr").absolute()
        model = load(case.model)
        sensors = read_sensors(case.sensors).matched(model)
        np.save(folder / "truth.npy", case.truth)
        config = _write_config(folder, store, problem, case, model.atlas.step * _RATE)
        Tracker(model, sensors, case.noise_std).compile()  # here, since the daemon's log is hidden
        with running_daemon(config) as page:
            print(f"Watch the field at {page}", flush=True)
            publisher = Publisher(read_config(config).broker, _PATIENCE)
            frames, began = islice(cycle(case.readings), count), time.monotonic()
            with progress(f"Publishing at {_RATE} Hz", count) as advance:
                stream = play(frames, sensors, _TOPIC, _RATE, case.noise_std, seed=0)
                publisher.send(lambda: stream, advance)
            elapsed = time.monotonic() - began
            _await_frames(store, publisher.delivered)

    stored, on_field = xr.open_zarr(store, chunks=None), len(sensors) - len(sensors.inputs)
    length, (error, percent) = stored.sizes["time"], _measure(stored, case.truth)
    claimed, mismatch = (_rms(stored[name].values) for name in ("error", "mismatch"))
    real, claim, correction = (f"{v:.3g} {model.units}".strip() for v in (error, claimed, mismatch))
    print(f"Frames stored: {length} of {publisher.delivered} published")
    print(f"Rate: {length / elapsed:.1f} Hz")
    print(f"Error against the truth: {percent:.3f}% ({on_field} sensors with {case.noise} noise)")
    print(f"RMS error: {real}, where {claim} was claimed; mismatch with the model: {correction}")
    print(f"Store: {store}")
    if length != publisher.delivered:
        raise ServiceError("the store does not hold every frame that was published")


def _write_config(
    folder: Path, store: Path, name: str, case: example.Example, time_scale: float
) -> Path:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    tables: dict[str, dict[str, object]] = {
        "[broker]": {"url": f"mqtt://127.0.0.1:{port}", "embedded": True},
        "[http]": {"listen": "127.0.0.1:0"},
        "[[stream]]": {
            "name": name,
            "topic": _TOPIC,
            "model": str(case.model),
            "sensors": str(case.sensors),
            "store": str(store),
            "noise_std": case.noise_std,
            "time_scale": time_scale,
            "truth": "truth.npy",
        },
    }
    lines = []
    for table, settings in tables.items():
        lines += [
            table,
            *(f"{k} = {json.dumps(v, ensure_ascii=False)}" for k, v in settings.items()),
        ]
    (folder / "config.toml").write_text("\n".join(lines), encoding="utf-8")
    return folder / "config.toml"


def _await_frames(store: Path, count: int) -> None:
    """The embedded broker ends with the daemon, so it must have handed everything over first."""
    deadline = time.monotonic() + _PATIENCE
    while xr.open_zarr(store, chunks=None).sizes["time"] < count and time.monotonic() < deadline:
        time.sleep(0.1)


def _measure(stored: xr.Dataset, truth: Floats) -> tuple[float, float]:
    """The error as an RMS and in percent, read back as a user would."""
    miss = norm = 0.0
    for first in range(0, stored.sizes["time"], _BLOCK):
        block = stored.isel(time=slice(first, first + _BLOCK))
        true = truth[block.seq.values % len(truth)].astype(float)
        miss, norm = miss + np.sum((block.field.values - true) ** 2), norm + np.sum(true**2)
    if not norm:
        return np.nan, np.nan
    return float(np.sqrt(miss / stored.field.size)), 100 * float(np.sqrt(miss / norm))


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2))) if len(values) else np.nan
