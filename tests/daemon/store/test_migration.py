import shutil
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from gappy.formats import model_file
from gappy.formats.config import read_config
from gappy_daemon.setup import Setup
from gappy_daemon.store.reader import StoreReader
from gappy_daemon.store.writer import StoreWriter
from tests.support.processes import ROOT
from tests.support.site import open_store


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(ROOT / "tests/fixtures/format-1", tmp_path / "copy")


def test_the_migration_keeps_the_old_rows_and_adds_arrays_of_zeros(folder):
    setup, old = Setup(read_config(folder / "config.toml").streams[0]), folder / "plate.zarr"
    new = shutil.copytree(old, folder / "new.zarr")
    with closing(StoreWriter(new, setup)) as store:
        assert store.checkpoint() == (old / ".gappy/checkpoint-1").read_bytes()
    before, after = open_store(old).load(), open_store(new).load()
    xr.testing.assert_equal(after[list(before)], before)
    assert not any(after[name].any() for name in ("mismatch", "discrepancy", "reach"))
    assert after.centre.values.tolist() == list(setup.sensors.ids)
    assert after.status.flag_meanings.endswith("input_out_of_range")
    xr.testing.assert_identical(xr.open_zarr(new, consolidated=False, chunks=None), after)


def test_a_model_keeps_a_name_that_format_1_left_to_it(site):
    renamed = site.folder / "renamed.gappy"
    model_file.save(replace(site.model, labels=("phase", "reach", "centre")), renamed)
    store = site.replayed(site.payloads(5), model=renamed)
    stored = open_store(store)
    assert stored.discrepancy.dims == ("time", "gappy_centre")
    assert (stored.reach[-1] > 1.5, stored.gappy_reach[-1]) == (True, 0)
    np.testing.assert_array_equal(StoreReader(store).fields(np.arange(5)), stored.field)
