import json
from types import SimpleNamespace

import numpy as np
import pytest

from gappy.formats.config import Http, read_config
from gappy_daemon.ingest.message import Message
from gappy_daemon.recordings.json_lines import encode_line
from gappy_daemon.recordings.source import NO_HINTS
from gappy_daemon.replaying import Job, replay_job
from gappy_daemon.web.server import serve_stores
from tests.support import rod
from tests.support.browser import new_page, open_browser
from tests.support.site import START, TOPIC, open_store

FRAMES = 1500


@pytest.fixture(scope="module")
def browser(chromium):
    """Playwright allows a process one at a time, and other folders' tests open their own."""
    with open_browser(chromium) as browser:
        yield browser


@pytest.fixture
def page(browser):
    with new_page(browser) as page:
        yield page


@pytest.fixture(scope="session")
def past(driven, tmp_path_factory):
    """The rod's store, served with no daemon. It has a frame a second, and an alarm.

    Sensor 1 is missing in frame 500 alone, and frame 1000 has too few readings.
    """
    site = rod.site(tmp_path_factory.mktemp("past"), driven, as_built=True)
    readings = site.readings(FRAMES)
    readings[500, 1] = readings[1000, :5] = np.nan
    with (recording := site.folder / "stream.jsonl").open("wb") as file:
        for n, row in enumerate(readings):
            frame = {"time": START + n, "values": np.where(np.isnan(row), None, row).tolist()}
            file.write(encode_line(Message((START + n) * 10**9, TOPIC, json.dumps(frame).encode())))
    config = site.config(time_scale=1.0, virtual={"<i>core": {"x": 0.3}})
    alarm = '[[stream.alarm]]\nname = "<b>hot"\nwatch = "max"\nabove = 25.0\n'
    config.write_text(config.read_text() + alarm)
    replay_job(Job(read_config(config).streams, NO_HINTS, [recording]))
    with serve_stores(Http("127.0.0.1:0"), [site.store]) as url:
        yield SimpleNamespace(url=url, path=site.store, stored=open_store(site.store).load())
