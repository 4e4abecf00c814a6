"""A folder with a configuration, and the stream of frames that its plant sends."""

import json
import threading
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import xarray as xr

import gappy
from gappy.formats.config import Broker, read_config
from gappy.formats.payload import encode_frame
from gappy.mqtt.publishing import Publisher
from gappy_daemon.ingest.message import Message
from gappy_daemon.recordings.json_lines import encode_line
from gappy_daemon.recordings.source import NO_HINTS
from gappy_daemon.replaying import Job, replay_job
from gappy_daemon.setup import Setup
from gappy_daemon.stream import Stream

from .processes import wait_for

START = 1_766_310_000
TOPIC = "plant/plate/frame"
RATE = 260


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(toml, value))}]"
    if isinstance(value, Path):
        value = str(value)
    return "inf" if value == float("inf") else json.dumps(value, ensure_ascii=False)


class Site:
    def __init__(self, folder, model, sensors, truth, noise_std=0.005, inputs=None):
        """`truth` is one run's fields, with its `inputs`. The plant goes through it repeatedly."""
        self.folder, self.model_file, self.sensors_file = Path(folder), model, sensors
        self.model, self.sensors = gappy.load(model), gappy.read_sensors(sensors)
        self.truth, self.noise_std, self.inputs = truth, noise_std, inputs
        self.store = self.folder / "plate.zarr"
        self.folder.mkdir(parents=True, exist_ok=True)

    def stream(self, **settings):
        usual = {
            "name": "plate",
            "topic": TOPIC,
            "model": self.model_file,
            "sensors": self.sensors_file,
            "store": self.store,
            "noise_std": self.noise_std,
            "time_scale": self.model.atlas.step * RATE or 1.0,
        }
        return {key: value for key, value in (usual | settings).items() if value is not None}

    def config(
        self, url="mqtt://127.0.0.1:1", broker=None, streams=None, file="config", **settings
    ):
        tables = [
            ("[broker]", {"url": url, **(broker or {})}),
            ("[http]", {"listen": "127.0.0.1:0"}),
            *(("[[stream]]", stream) for stream in streams or [self.stream(**settings)]),
        ]
        lines = [
            line
            for name, table in tables
            for line in (name, *(f"{key} = {toml(value)}" for key, value in table.items()))
        ]
        path = self.folder / f"{file}.toml"
        path.write_text("\n".join(lines) + "\n", encoding="utf-8")
        return path

    def readings(self, count):
        geometry = self.model.geometry
        exact = (self.sensors.sampling(geometry) @ self.truth[:, geometry.valid].T).T
        noise = np.random.default_rng(0).normal(0, self.noise_std, (count, len(self.sensors)))
        if self.inputs is not None:
            rows = self.sensors.input_rows(self.model)
            exact[:, rows], noise[:, rows] = self.inputs, 0
        return exact[np.arange(count) % len(exact)] + noise

    def payloads(self, count, source="rig"):
        return [
            encode_frame(self.sensors.ids, row, time=START + seq / RATE, source=source, seq=seq)
            for seq, row in enumerate(self.readings(count).tolist())
        ]

    def recording(self, payloads, topic=TOPIC, name="stream.jsonl"):
        arrivals = (START * 10**9 + number * 10**9 // RATE for number in range(len(payloads)))
        with (self.folder / name).open("wb") as file:
            for arrival, payload in zip(arrivals, payloads, strict=True):
                file.write(encode_line(Message(arrival, topic, payload)))
        return self.folder / name

    def replayed(self, payloads, name="reference", **settings):
        """The store that these payloads give when nothing disturbs them."""
        store = self.folder / f"{name}.zarr"
        streams = read_config(self.config(file=name, store=store, **settings)).streams
        replay_job(Job(streams, NO_HINTS, [self.recording(payloads, name=f"{name}.jsonl")]))
        return store


def run_restarting(config, messages, batch):
    """As a daemon that starts again after every third commit."""
    setup = Setup(read_config(config).streams[0])
    for start in range(0, len(messages), 3 * batch):
        with closing(Stream(setup, "journal", print)) as stream:
            for first in range(start, min(start + 3 * batch, len(messages)), batch):
                stream.feed(messages[first : first + batch], first + 1)
                stream.start_commit()
            stream.finish_commit()


def open_store(path):
    return xr.open_zarr(path, chunks=None)


def solved(store):
    """What `Tracker.fields` needs of an open store."""
    names = ("latent", "discrepancy", "reach")
    return SimpleNamespace(**{name: store[name].values for name in names})


def length(path):
    root = path / "zarr.json"
    arrays = (
        json.loads(root.read_bytes())["consolidated_metadata"]["metadata"] if root.exists() else {}
    )
    return arrays["time"]["shape"][0] if arrays else 0


def await_length(path, count, seconds=120):
    wait_for(lambda: length(path) >= count, seconds, f"{count} frames in {path}")


def assert_same_rows(first, second):
    """Bit for bit, a block at a time."""
    stores = open_store(first), open_store(second)
    assert stores[0].sizes == stores[1].sizes
    for start in range(0, stores[0].sizes["time"], 4096):
        xr.testing.assert_equal(*(store.isel(time=slice(start, start + 4096)) for store in stores))


def send(url, messages, rate=None, **broker):
    """Payloads for the usual topic, or (topic, payload) pairs. Returns once they are delivered."""
    pairs = (message if isinstance(message, tuple) else (TOPIC, message) for message in messages)
    timed = ((number / rate if rate else 0.0, *pair) for number, pair in enumerate(pairs))
    Publisher(Broker(url, **broker), patience=120).send(lambda: timed, lambda count: None)


class Background(threading.Thread):
    """A thread whose `result` raises what its work raised."""

    def __init__(self, work, *arguments, **options):
        super().__init__(daemon=True)
        self._work, self._outcome = lambda: work(*arguments, **options), None
        self.start()

    def run(self):
        try:
            self._outcome = self._work()
        except BaseException as error:
            self._outcome = error

    def result(self):
        self.join()
        if isinstance(self._outcome, BaseException):
            raise self._outcome
        return self._outcome
