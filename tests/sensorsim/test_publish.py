import json

import numpy as np

from tests.support.processes import Daemon, free_port
from tests.support.site import assert_same_rows, await_length, open_store


def test_publish_record_run_and_replay_agree_on_the_embedded_broker(cli, plant, site):
    config = site.config(f"mqtt://127.0.0.1:{free_port()}", {"embedded": True})
    recording, speed = site.folder / "heard.jsonl", plant.unseen.runs[2].labels["speed"][0]
    with (
        Daemon(config).ready() as daemon,
        Daemon(config, "--out", recording, command="record").ready() as recorder,
    ):
        said = cli("publish", plant.test, "--config", config, "--mu", speed, "--noise", "0.01").out
        await_length(site.store, 101)
        assert (recorder.stop(), daemon.stop()) == (0, 0)
    assert "Published 101 frames" in said
    stored = open_store(site.store)
    assert np.linalg.norm(stored.field - plant.truth[2]) < 0.006 * np.linalg.norm(plant.truth[2])
    np.testing.assert_allclose(np.diff(stored.time).astype(int), 1e9 / 260, atol=2000)
    assert {"tst", "topic", "payload"} <= json.loads(recording.read_text().splitlines()[0]).keys()

    cli("replay", recording, "--config", site.config(store="again.zarr"))
    assert_same_rows(site.store, site.folder / "again.zarr")


def test_what_could_not_be_delivered_is_reported(cli, plant, site):
    config = site.config(f"mqtt://127.0.0.1:{free_port()}")
    said = cli("publish", plant.test, "--config", config, "--patience", "0.3", code=1).err
    assert "0 messages were delivered" in said


def test_an_unknown_mu_lists_the_nearest(cli, plant, site):
    said = cli("publish", plant.test, "--config", site.config(), "--mu", "9", code=2).err
    assert "no run has speed = 9; try 1.6" in said
