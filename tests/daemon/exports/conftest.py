from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import gappy
from gappy.formats.sensors import write_sensors
from gappy_daemon.ingest.rows import Frames, solve
from tests.support import channel
from tests.support.site import START, Site

NAMES = {"u": "U_x", "v": "U_y", "p": "p"}


@pytest.fixture(scope="package")
def flow(tmp_path_factory):
    """The channel with a vector U and a pressure, and a store of 12 frames with one gap."""
    folder = tmp_path_factory.mktemp("flow")
    runs = channel.runs(3, 40).rename(NAMES)
    model = gappy.train(runs, variable=list(NAMES.values()), decoder="pod", latent=4)
    model.save(folder / "flow.gappy")
    write_sensors(channel.TAPS, folder / "taps.csv")
    site = Site(folder, folder / "flow.gappy", folder / "taps.csv", None, noise_std=0.2)
    x, y = map(xr.DataArray, channel.TAPS.positions(model.geometry).T)
    readings = runs.p[0, :12].sel(x=x, y=y, method="nearest").values
    readings[3, 1] = np.nan
    site.readings = lambda count: readings
    virtual = {"probe": {"x": 1.05, "y": 0.25}, "wall": {"x": 1.0, "y": 0.0, "quantity": "p"}}
    store = site.replayed(site.payloads(12), "plate", virtual=virtual)

    tracker, numbers = gappy.Tracker(model, channel.TAPS, 0.2), np.arange(12)
    rows = solve(Frames(START * 10**9 + numbers * 10**8, numbers, readings), tracker.fresh())
    return SimpleNamespace(site=site, store=store, tracker=tracker, rows=rows)


@pytest.fixture
def arrays(cli, flow, tmp_path):
    """The store's fields and their std, which the other formats must agree with."""
    cli("export", flow.store, "--out", tmp_path / "arrays.NC", "--std")
    return xr.load_dataset(tmp_path / "arrays.NC", engine="netcdf4")
