"""A driven plant that is not as it was drawn, from its readings to all that shows its field."""

import base64
import json
from contextlib import closing

import numpy as np
import pytest
import xarray as xr

from gappy import Status
from gappy.formats.config import read_config
from gappy.formats.payload import encode_frame
from gappy_daemon.ingest.message import Message
from gappy_daemon.live.results import Results
from gappy_daemon.setup import Setup
from gappy_daemon.store import layout
from gappy_daemon.stream import Stream
from tests.support import faults, rod
from tests.support.processes import Daemon, fetch
from tests.support.site import START, TOPIC, await_length, open_store


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def test_the_stored_field_is_corrected_and_can_be_recomputed(cli, rig, monkeypatch):
    stored = open_store(rig.replayed(rig.payloads(300))).load()
    own = rig.model.decode(stored.latent.values)
    assert rms(stored.field - rig.truth[:300]) < rms(own - rig.truth[:300]) / 2
    correction = np.sqrt(((stored.field - own) ** 2).mean("x"))
    np.testing.assert_allclose(stored.mismatch, correction, atol=1e-4)
    assert (stored.status == 0).mean() > 0.95

    monkeypatch.setattr(layout, "_CHUNK_BYTES", 4096)
    freed = rig.replayed(rig.payloads(300), "freed", keep_fields="5kB")
    assert open_store(freed).field[:200].isnull().all()
    cli("export", freed, "--out", rig.folder / "all.nc", "--std")
    exported = xr.load_dataset(rig.folder / "all.nc")
    xr.testing.assert_equal(exported.drop_vars("std"), stored)
    np.testing.assert_allclose(np.sqrt((exported["std"] ** 2).mean("x")), stored.error, rtol=1e-4)
    told = json.loads(cli("info", freed, "--json").out)["mismatch"]
    assert told == pytest.approx(float(stored.mismatch.median()), rel=0.01)


def test_results_speak_of_the_corrected_field(rig):
    setup = Setup(read_config(rig.config(virtual={"clamp": {"x": 0.5}})).streams[0])
    results = Results(setup)
    with closing(Stream(setup, None, print)) as stream:
        results.add(*stream.feed([Message(0, TOPIC, own) for own in rig.payloads(200)])[0])
        stream.start_commit()
    ((_, payload),) = results.due(0.0)
    result, newest = json.loads(payload), open_store(rig.store).isel(time=-1)
    assert result["mismatch"] == pytest.approx(float(newest.mismatch))
    assert result["mismatch"] > 0.01
    assert (result["min"], result["max"]) == (newest.field.min(), newest.field.max())
    assert result["virtual"] == {"clamp": pytest.approx(float(newest.field.sel(x=0.5)))}


def test_published_snapshots_reach_the_store_the_page_and_the_metrics(cli, rig, broker):
    rod.runs(1, 200, as_built=True).to_netcdf(rig.folder / "rig.nc")
    config = rig.config(broker.url)
    with Daemon(config).ready() as daemon:
        cli("publish", rig.folder / "rig.nc", "--config", config, "--noise", "0.001")
        await_length(rig.store, 200)
        metrics = daemon.metrics()
        frame = json.loads(fetch(f"{daemon.page}api/frame?stream=plate&std=1")[1])
    stored = open_store(rig.store).load()
    newest = stored.isel(time=-1)
    assert newest.mismatch > 0.01
    assert metrics["gappy_mismatch"] == frame["mismatch"] == pytest.approx(float(newest.mismatch))
    assert frame["readings"] == newest.readings.values.tolist()
    pixels = {n: np.frombuffer(base64.b64decode(p), "<f4") for n, p in frame["pixels"].items()}
    np.testing.assert_allclose(pixels["field"], newest.field, atol=1e-4)
    assert rms(pixels["std"]) == pytest.approx(float(newest.error), rel=1e-3)

    times = stored.time.values.astype(str)
    table = [
        ",".join(map(str, [t, *row]))
        for t, row in zip(times, stored.readings.values.tolist(), strict=True)
    ]
    (rig.folder / "again.csv").write_text(
        "\n".join([",".join(["time", *rig.sensors.ids]), *table, ""])
    )
    cli("replay", rig.folder / "again.csv", "--config", rig.config(store="again.zarr"))
    again = open_store(rig.folder / "again.zarr")
    xr.testing.assert_equal(again.drop_vars("seq"), stored.drop_vars("seq"))


def test_what_was_learned_survives_kills_bit_for_bit(rig, broker):
    figures = faults.kills_and_restarts(rig, broker, kills=2, restarts=0, away=1)
    assert (figures["lost"], figures["doubled"]) == (0, 0)
    assert (open_store(rig.store).reach[100:] > 0).all()


def test_an_input_far_out_of_range_is_flagged(rig):
    readings = rig.readings(1)[0]
    readings[rig.sensors.ids.index("heater")] = 900
    payload = encode_frame(rig.sensors.ids, readings.tolist(), time=START, source="rig", seq=0)
    status = open_store(rig.replayed([payload])).status
    masks = dict(zip(status.flag_meanings.split(), status.flag_masks, strict=True))
    assert status[0] & masks["input_out_of_range"] == Status.INPUT_OUT_OF_RANGE
