import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gappy
from gappy.decoders.interface import BasisDecoder
from gappy_daemon.lazy import times
from gappy_daemon.store.table import BLOCK, Table
from tests.support.eras import changed, replay
from tests.support.processes import ROOT
from tests.support.site import START, open_store

KEYS = [
    {},
    {"time": 3},
    {"time": -1, "x": 4, "y": 5},
    {"x": [7, 2, 2], "y": slice(None, None, -3)},
    {"time": [29, 0, 14, 13], "y": 6},
    {"time": slice(5, 5)},
    {"x": xr.DataArray([1, 8], dims="spot"), "y": xr.DataArray([9, 3], dims="spot")},
]


@pytest.mark.parametrize("decoder", ["pod", "modal", "sparse"])
def test_every_field_is_given_by_the_model_that_made_it_though_none_is_kept(
    site, plant, cli, decoder
):
    site.truth = site.truth + 0.1  # so that there is a discrepancy
    later, bare = changed(site, plant.model_file(decoder)), site.folder / "bare.zarr"
    for settings in ({}, {"store": bare, "keep_fields": "none"}):
        replay(site, 0, 14, **settings)
        cli("adopt", "--config", later.config(**settings))
        replay(later, 14, 30, **settings)
    stored = open_store(site.store).load()
    assert stored.reach[-1] > 0
    for key in KEYS:
        lazy = xr.open_dataset(bare, engine="gappy")
        xr.testing.assert_allclose(
            lazy.isel(key), stored.isel(key), 0, 1e-6 * (decoder == "sparse")
        )
    assert lazy.field.attrs == stored.field.attrs
    lazy.to_netcdf(site.folder / "all.nc")


@pytest.mark.parametrize("name", ["format-1/plate", "format-2/plate", "format-2/variables"])
def test_released_stores_with_their_masks_and_variables(name):
    path = ROOT / f"tests/fixtures/{name}.zarr"
    stored = open_store(path).load()
    for key in ({}, {"x": 0}, {"x": 3, "y": 2}):
        xr.testing.assert_allclose(gappy.open_store(path).isel(key), stored.isel(key), 1e-6, 1e-5)


@pytest.fixture
def long(site, monkeypatch):
    """Three blocks of rows, whose times are not loaded."""
    monkeypatch.setattr(times, "_LOADED", 100)
    return site.replayed(site.payloads(3 * BLOCK), keep_fields="none", tracking=False)


def test_times_select_as_in_xarray_and_only_what_is_asked_is_read(long, monkeypatch):
    stored, read, widths = open_store(long).drop_vars("field").load(), [], []
    real_read, real_decode = Table.read, BasisDecoder.decode
    monkeypatch.setattr(Table, "read", lambda s, n, r, *a: read.append(r) or real_read(s, n, r, *a))
    monkeypatch.setattr(
        BasisDecoder, "decode", lambda s, z: widths.append(len(s.mean)) or real_decode(s, z)
    )
    lazy, at = gappy.open_store(long), stored.time.values
    assert lazy.field.sel(time=at[100]).values.shape == (14, 18)
    assert {row // BLOCK for rows in read for row in rows} == {0}
    assert lazy.field.isel(x=3, y=4).values.shape == (3 * BLOCK,)
    assert widths == [14 * 18, 1]

    lazy, between = lazy.drop_vars("field"), at[5000] + np.timedelta64(1, "ms")
    for options in (
        {"time": "2025-12-21T09:40:20"},
        {"time": slice("2025-12-21T09:40:10", "2025-12-21T09:40:11")},
        {"time": slice(at[9000], None)},
        {"time": slice("2030", None)},
        {"time": at[[9000, 3]]},
        {"time": pd.Timestamp(at[77])},
        {"time": stored.time[8]},
        {"time": stored.time[[8, 5000]]},
        *({"time": between, "method": own} for own in ("nearest", "ffill", "bfill")),
        {"time": "2040-01-01", "method": "nearest"},
    ):
        found, wanted = lazy.sel(**options), stored.sel(**options)
        for name in ("time", "seq", "readings"):
            np.testing.assert_array_equal(found[name], wanted[name], strict=True)
    with pytest.raises(KeyError):
        lazy.sel(time=between)
    with pytest.raises(IndexError):
        lazy.seq.isel(time=[3 * BLOCK]).load()
    with pytest.raises(TypeError, match="not a time"):
        lazy.sel(time=slice(START, START + 5))
    assert lazy.rename(time="t").isel(t=slice(200, None)).sel(t=at[300]).seq == 300
    assert xr.concat([lazy.seq, lazy.seq], "time").time[3 * BLOCK] == at[0]
    assert lazy.isel(time=slice(4000, None)).sel(time=at[6000]).seq == 6000
    assert (lazy.error - lazy.residual).sizes["time"] == 3 * BLOCK
    xr.testing.assert_equal(*(own.error.resample(time="10s").max() for own in (lazy, stored)))
    assert gappy.open_store(long, chunks={}).seq.sel(time=at[9]).compute() == 9


def test_a_span_of_a_store_that_is_out_of_order_comes_in_order(site):
    payloads = site.payloads(30)
    store = site.replayed(payloads[:5] + payloads[20:] + payloads[5:20])
    start = np.datetime64(START, "s")
    assert gappy.open_store(store).sel(time=slice(start, None)).seq.values.tolist() == [*range(30)]
