import json
import shutil
from contextlib import closing
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gappy
from gappy.formats.config import read_config
from gappy.formats.sensors import Sensors
from gappy_daemon.ingest.message import Kind, Message
from gappy_daemon.live.journal import Journal
from gappy_daemon.setup import Setup
from gappy_daemon.store.adoption import adopt_store
from gappy_daemon.store.reader import StoreReader
from gappy_daemon.stream import Stream
from gappy_daemon.verifying import verify_store
from tests.support.eras import changed, replay
from tests.support.processes import ROOT
from tests.support.site import START, TOPIC, open_store

POINTERS = {"pointer": "value", "time_pointer": "time"}

pytestmark = pytest.mark.usefixtures("small_chunks")


def setup_of(config):
    return Setup(read_config(config).streams[0])


@pytest.fixture
def eras(site, plant, cli):
    """21 frames, 14 with another model and other sensors, and 10 as at first."""
    later = changed(site, plant.model_file("pod"))
    replay(site, 0, 21)
    first = open_store(site.store).load()
    said = cli("adopt", "--config", later.config()).out
    assert "a new model; added new-one, n2; removed s02; moved s03" in said
    replay(later, 21, 35)
    cli("adopt", "--config", site.config())
    replay(site, 35, 45)
    return first, later


def test_old_rows_keep_their_values_and_new_ones_are_a_fresh_stores(site, eras, cli):
    first, later = eras
    whole = open_store(site.store).load()
    assert whole.era.values.tolist() == [0] * 21 + [1] * 14 + [2] * 10
    assert whole.sensor.values.tolist() == [*site.sensors.ids, "new-one", "n2"]
    xr.testing.assert_equal(xr.open_zarr(site.store, consolidated=False, chunks=None), whole)
    fresh = open_store(later.replayed(later.payloads(35)[21:]))
    for own, rows in ((first, slice(21)), (fresh, slice(21, 35))):
        part = whole.isel(time=rows, component=slice(own.sizes["component"]))
        part = part.sel(sensor=own.sensor.values, centre=own.centre.values)
        for name in own:
            np.testing.assert_array_equal(part[name], own[name], name)
    absent = whole.sel(sensor="n2").where(whole.era != 1, drop=True)
    assert absent.readings.isnull().all()
    assert (absent.health == gappy.Health.MISSING).all()
    assert whole.readings.sel(sensor="s02")[21:35].isnull().all()
    assert whole.phase[21:35].isnull().all()
    assert whole.latent[:21, first.sizes["component"] :].isnull().all()
    np.testing.assert_array_equal(StoreReader(site.store).fields(np.arange(45)), whole.field)
    assert "Nothing to adopt" in cli("adopt", "--config", site.config()).out
    assert not verify_store(site.store).faults


def test_every_command_reads_across_eras(site, eras, cli):
    whole, folder = open_store(site.store).load(), site.folder
    cli("export", site.store, "--out", folder / "all.zarr", "--std", "--every", 2)
    exported = xr.open_zarr(folder / "all.zarr", chunks=None)
    xr.testing.assert_equal(exported.drop_vars("std"), whole.isel(time=slice(None, None, 2)))
    cli("export", site.store, "--out", folder / "all.csv", "--point", "p:0.5,0.5")
    table = pd.read_csv(folder / "all.csv")
    np.testing.assert_allclose(table["n2"], whole.readings.sel(sensor="n2"))
    assert table.era.tolist() == whole.era.values.tolist()
    cli("export", site.store, "--out", folder / "smooth.nc", "--smooth", "--every", 4)
    smoothed = xr.load_dataset(folder / "smooth.nc")
    assert smoothed.seq.values.tolist() == list(range(0, 45, 4))
    np.testing.assert_allclose(smoothed.field, site.truth[smoothed.seq], atol=0.15)
    at = START + 30 / 260
    cli("forecast", site.store, "--ahead", 0.01, "--at", at, "--out", folder / "ahead.nc")
    assert "n2" in xr.load_dataset(folder / "ahead.nc").sensor
    cli("plot", site.store, "--out", folder / "strip.png", "--moments", 3)
    assert ": 10 frames" in " ".join(cli("check", site.store).out.split())
    assert len(json.loads(cli("info", site.store, "--json").out)["eras"]) == 3


def test_what_waits_in_the_journal_is_solved_with_the_old_table(site, cli):
    later, rows = changed(site), site.readings(12).tolist()
    lists = [json.dumps({"time": START + n, "values": row}).encode() for n, row in enumerate(rows)]
    replay(site, 0, 1)
    with closing(Journal(site.folder / "plate.zarr.journal")) as journal:
        journal.append([Message(START * 10**9, TOPIC, own) for own in lists[1:8]])
    cli("adopt", "--config", config := later.config())
    with closing(Stream(setup_of(config), "another", print)) as stream:  # the sender is as it was
        stream.feed([Message(START * 10**9, TOPIC, own) for own in lists[8:]], 1)
        stream.start_commit()
        stream.finish_commit()
    stored = open_store(site.store)
    assert stored.era.values.tolist() == [0] * 8 + [1] * 4
    np.testing.assert_array_equal(stored.readings.sel(sensor="s04"), np.array(rows)[:, 3])


def test_open_frames_and_late_readings_follow_their_sensors(site):
    def configured(own):
        topics = {"topic": [f"plant/{name}" for name in own.sensors.ids]}
        topics |= {name: [f"/{key}"] * len(own.sensors) for name, key in POINTERS.items()}
        table = Sensors(own.sensors.ids, own.sensors.columns | topics)
        gappy.write_sensors(table, path := site.folder / f"{len(table)}.csv")
        return setup_of(own.config(sensors=path, topic=None, frame_period=1.0))

    def feed(setup, *said):
        messages = [
            Message(round((START + arrival) * 1e9), f"plant/{name}", payload, kind)
            for arrival, name, time, value in said
            for payload in [json.dumps({"time": START + time, "value": value}).encode()]
            for kind in [Kind.TICK if value is None else 0]
        ]
        with closing(Stream(setup, "journal", print)) as stream:
            stream.feed(messages, stream.open("").position + 1)
            stream.start_commit()
            stream.finish_commit()

    old, new = configured(site), configured(changed(site))
    feed(
        old,
        (0, "s01", 0, 0.1),
        (3, "s04", 3, 0.4),
        (3, "s02", 3, 0.2),
        (3, "s03", 3, 0.3),
        (3.1, "s01", 0, None),
    )
    adopt_store(site.store, new)
    feed(new, (3.5, "n2", 3.5, 0.7), (3.6, "s05", 0, 0.5), (9, "s01", 0, None))
    last = open_store(site.store).readings[-1].dropna("sensor")
    assert dict(zip(last.sensor.values, last.values, strict=True)) == {"s04": 0.4, "n2": 0.7}
    for era in StoreReader(site.store).eras:
        assert [era.sensors.ids[own] for own in era.late_readings()["sensor"]] == ["s05"]


def test_a_recalibration_begins_an_era(site, cli):
    replay(site, 0, 3)
    offsets = {"offset": ["0.5" * (name == "s04") for name in site.sensors.ids]}
    table = site.folder / "calibrated.csv"
    gappy.write_sensors(Sensors(site.sensors.ids, site.sensors.columns | offsets), table)
    assert "recalibrated s04" in cli("adopt", "--config", site.config(sensors=table)).out
    replay(site, 3, 5, sensors=table)
    shift = open_store(site.store).readings[:, 3] - site.readings(5)[:, 3]
    np.testing.assert_allclose(shift, [0, 0, 0, 0.5, 0.5], atol=1e-12)


def test_a_list_is_read_by_the_last_table_of_its_length(site, cli):
    replay(site, 0, 1)
    for count in (11, 10):
        kept = {name: cells[-count:] for name, cells in site.sensors.columns.items()}
        gappy.write_sensors(
            Sensors(site.sensors.ids[-count:], kept), table := site.folder / "t.csv"
        )
        cli("adopt", "--config", config := site.config(sensors=table))
    lists = [json.dumps({"values": np.arange(12 - n, 12).tolist()}).encode() for n in (12, 11, 10)]
    cli("replay", site.recording(lists), "--config", config)
    np.testing.assert_array_equal(open_store(site.store).readings[1:, 2:], [np.arange(2, 12)] * 3)


def test_another_variable_is_refused(site, cli):
    replay(site, 0, 1)
    replace(site.model, variable="other").save(other := site.folder / "other.gappy")
    assert "it is of other" in cli("adopt", "--config", site.config(model=other), code=2).err


def test_another_geometry_is_refused_and_nothing_changes(site, driven, cli):
    replay(site, 0, 3)
    before = (site.store / "zarr.json").read_bytes()
    replace(gappy.load(driven.model_file), variable=site.model.variable).save(
        rod := site.folder / "rod.gappy"
    )
    config = site.config(model=rod, sensors=driven.sensors_file)
    assert "have the sizes" in cli("adopt", "--config", config, code=2).err
    assert (site.store / "zarr.json").read_bytes() == before


@pytest.mark.parametrize("release", ["format-1", "format-2"])
def test_a_released_store_is_adopted_with_its_journal(release, tmp_path, cli):
    folder = shutil.copytree(ROOT / "tests/fixtures" / release, tmp_path / "copy")
    config, before = folder / "config.toml", open_store(folder / "plate.zarr").load()
    model = read_config(config).streams[0].model.name
    config.write_text(
        config.read_text().replace(
            model, {"format-1": "pod", "format-2": "kernel"}[release] + ".gappy"
        )
    )
    assert "a new model" in cli("adopt", "--config", config).out
    cli("replay", folder / "stream.jsonl", "--config", config)
    after = open_store(folder / "plate.zarr")
    assert after.era.values.tolist() == [0] * 60 + [1] * 20
    np.testing.assert_array_equal(after.field[:40], before.field)
    np.testing.assert_allclose(
        StoreReader(folder / "plate.zarr").fields(np.arange(80)), after.field, atol=1e-5
    )
    assert not verify_store(folder / "plate.zarr").faults
