"""What a released gappyd wrote must open in this one. The fixtures are never regenerated.

Formats 1 and 2 each have a model of each decoder with fields that it decoded, and a daemon's files:
a store of 40 frames, a journal with 20 more, and a recording of 80 that begins with those 60.
From format 2 on, that daemon has an input and a plant unlike its model, and there is a model of
each law for it. There is also a store of several variables.

Format 3 changed only the store. Its own has the first 60 frames of format 2's recording, in shards
and in two eras, of which the second has another law and another sensor.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import gappy
from gappy_daemon.store import layout
from gappy_daemon.store.foresight import Outlook
from gappy_daemon.store.reader import StoreReader
from tests.support.processes import Daemon, free_port
from tests.support.site import open_store

FIXTURES = Path(__file__).parent / "fixtures"
RELEASES = [FIXTURES / "format-1", FIXTURES / "format-2"]


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def folder(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "copy")


@pytest.mark.parametrize("decoder", ["pod", "modal", "sparse", "trajectory"])
def test_a_released_model_decodes_the_same_fields(folder, decoder):
    model, expected = gappy.load(folder / f"{decoder}.gappy"), np.load(folder / "expected.npz")
    fields = model.decode(expected[f"{decoder}_latent"])
    np.testing.assert_allclose(fields, expected[f"{decoder}_field"], atol=1e-5)


@pytest.mark.parametrize("law", ["linear", "kernel"])
def test_a_released_law_tracks_its_plant(law):
    folder = FIXTURES / "format-2"
    model, expected = gappy.load(folder / f"{law}.gappy"), np.load(folder / "expected.npz")
    tracker = gappy.Tracker(model, gappy.read_sensors(folder / "sensors.csv"), 0.002)
    fields = tracker.fields(tracker.update_many(expected["readings"]))
    assert (model.law.kind, model.inputs[0].name) == (law, "heater")
    np.testing.assert_allclose(fields, expected["truth"], atol=0.02)


def test_a_released_discrepancy_corrects_the_same_fields():
    store = StoreReader(FIXTURES / "format-2/plate.zarr")
    assert store.newest.column("mismatches", np.arange(20, 40)).min() > 0.005
    np.testing.assert_allclose(
        store.fields(np.arange(40)), open_store(store.store.path).field, atol=1e-6
    )


def test_a_released_store_of_several_variables_gives_the_same_fields():
    store = StoreReader(FIXTURES / "format-2/variables.zarr")
    stored, fields = open_store(store.store.path), store.model.apart(store.fields(np.arange(24)))
    assert stored.p_mismatch[-1] == pytest.approx(15, rel=0.05)
    for name, field in zip(("u", "v", "p", "dye"), fields, strict=True):
        np.testing.assert_allclose(field, stored[name], rtol=1e-6, atol=1e-6)


def test_a_released_store_is_read_whole_and_left_as_it_is(cli, folder):
    def contents():
        return {path: path.is_file() and path.read_bytes() for path in store.rglob("*")}

    store = folder / "plate.zarr"
    before = contents()
    cli("export", store, "--out", folder / "all.nc", "--std")
    cli("plot", store, "--out", folder / "last.png")
    assert "40 frames" in cli("info", store).out
    assert "The stored error of" in cli("check", store).out
    assert contents() == before
    stored = open_store(store)
    assert stored.sizes["time"] == 40
    xr.testing.assert_allclose(xr.load_dataset(folder / "all.nc").field, stored.field, atol=1e-5)


def test_a_released_store_goes_on_from_its_journal_and_a_recording(cli, folder):
    config, before = folder / "config.toml", open_store(folder / "plate.zarr").load()
    config.write_text(config.read_text().replace(":1883", f":{free_port()}"))
    with Daemon(config).ready() as daemon:
        assert daemon.stop() == 0
    np.testing.assert_array_equal(open_store(folder / "plate.zarr").seq, np.arange(60))

    cli("replay", folder / "stream.jsonl", "--config", config)
    after = open_store(folder / "plate.zarr")
    np.testing.assert_array_equal(after.seq, np.arange(80))
    assert after.gappy_format == layout.VERSION
    xr.testing.assert_equal(after[list(before)].isel(time=slice(40)), before)
    np.testing.assert_allclose(after.field, np.load(folder / "expected.npz")["truth"], atol=0.02)


def test_a_released_store_of_two_eras_is_whole_and_goes_on(cli, tmp_path):
    folder = shutil.copytree(FIXTURES / "format-2", tmp_path / "copy")
    shutil.rmtree(store := folder / "plate.zarr")
    shutil.copytree(FIXTURES / "format-3/plate.zarr", store)
    before = open_store(store).load()
    assert before.era.values.tolist() == [0] * 37 + [1] * 23
    xr.testing.assert_allclose(gappy.open_store(store), before, atol=1e-5)
    assert cli("verify", store).out.endswith(f"37 chunks of {store}\nIt is whole\n")
    assert Outlook(StoreReader(store), warm_up=False).time == before.time.values[-1].item()

    for copy, name in (("model.gappy", "linear.gappy"), ("sensors.csv", "sensors.csv")):
        shutil.copy(store / ".gappy/eras/1" / copy, folder / name)
    recording = folder / "stream.jsonl"
    recording.write_text("\n".join(recording.read_text().splitlines()[50:]))
    cli("replay", recording, "--config", folder / "config.toml")
    after = open_store(store)
    xr.testing.assert_equal(after.isel(time=slice(60)), before)
    misses = after.field - np.load(folder / "expected.npz")["truth"]
    assert (np.sqrt((misses**2).mean(["x", "y"])) < 2 * after.error)[60:].all()
