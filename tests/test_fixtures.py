"""What a released gappyd wrote must open in this one. The fixtures are never regenerated.

Each release's folder has a model of each decoder with fields that it decoded, and a daemon's files:
a store of 40 frames, a journal with 20 more, and a recording of 80 that begins with those 60.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import gappy
from tests.support.processes import Daemon, free_port
from tests.support.site import open_store

RELEASES = sorted((Path(__file__).parent / "fixtures").iterdir())


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def folder(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "copy")


@pytest.mark.parametrize("decoder", ["pod", "modal", "sparse", "trajectory"])
def test_a_released_model_decodes_the_same_fields(folder, decoder):
    model, expected = gappy.load(folder / f"{decoder}.gappy"), np.load(folder / "expected.npz")
    fields = model.decode(expected[f"{decoder}_latent"])
    np.testing.assert_allclose(fields, expected[f"{decoder}_field"], atol=1e-5)


def test_a_released_store_exports_the_fields_that_it_holds(cli, folder):
    cli("export", folder / "plate.zarr", "--out", folder / "all.nc")
    stored = open_store(folder / "plate.zarr")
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
    xr.testing.assert_equal(after.isel(time=slice(40)), before)
    np.testing.assert_allclose(after.field, np.load(folder / "expected.npz")["truth"], atol=0.02)
