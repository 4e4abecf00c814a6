import json
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest

from gappy.formats.config import read_config
from gappy_daemon.recordings.recognise import read_recording
from gappy_daemon.recordings.source import Hints, Source
from gappy_daemon.setup import Setup
from tests.support.site import Site

NINE = 1_773_478_800  # 2026-03-14T09:00:00Z


class Read(NamedTuple):
    seconds: list[float]  # after nine o'clock, or from 0 if the file has no dates
    values: list[list[float | None]]
    held: list[list[bool] | None]
    skipped: int


@pytest.fixture(scope="session")
def setup_of(plant, tmp_path_factory):
    model, kelvin = plant.model("trajectory"), tmp_path_factory.mktemp("model") / "kelvin.gappy"
    replace(model, attrs={"units": "K"}).save(kelvin)

    @cache
    def make(table, **settings):
        folder = tmp_path_factory.mktemp("table")
        (folder / "sensors.csv").write_text(table, encoding="utf-8")
        site = Site(folder, kelvin, folder / "sensors.csv", None)
        return Setup(read_config(site.config(**settings)).streams[0])

    return make


@pytest.fixture
def read(setup_of, tmp_path):
    """The frames in a file, or in a text, for the sensors a and b. Nothing is solved."""

    def run(content, more=",", a=",", b=",", settings=None, ids=("a", "b"), **hints):
        path = tmp_path / "recording"
        if isinstance(content, str | bytes):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        else:
            path = content
        table = f"id,x,y,{more}\n{ids[0]},0.3,0.5,{a}\n{ids[1]},0.9,0.5,{b}\n"
        source = Source(path, Hints(**hints))
        messages = list(read_recording(source, [setup_of(table, **settings or {})]))
        frames = [json.loads(message.payload) for message in messages]
        times = np.array([message.arrival for message in messages])
        times -= NINE * 10**9 * (times > 10**17)
        values = [[v and round(v, 9) for v in frame["values"]] for frame in frames]
        return Read((times / 1e9).tolist(), values, [f.get("held") for f in frames], source.skipped)

    return run
