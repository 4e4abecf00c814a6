import json

import numpy as np
import pytest
import xarray as xr
from PIL import Image

import gappy
from gappy_daemon.store import layout
from tests.support.site import RATE, START, open_store


@pytest.fixture
def store(site, monkeypatch):
    """Most of its fields have been freed."""
    monkeypatch.setattr(layout, "_CHUNK_BYTES", 8192)
    return site.replayed(site.payloads(100), keep_fields="10kB")


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_export_recomputes_a_freed_span_with_its_uncertainty(cli, site, store, suffix):
    out = site.folder / f"span{suffix}"
    cli(
        "export",
        store,
        "--out",
        out,
        "--from",
        "2025-12-21T09:40:00.1",
        "--to",
        START + 0.2,
        "--std",
    )
    assert open_store(store).field[26:53].isnull().all()
    exported = xr.open_dataset(out, engine="zarr" if suffix == ".zarr" else None)
    xr.testing.assert_equal(exported.time, open_store(store).time[26:53])

    tracker = gappy.Tracker(site.model, site.sensors, site.noise_std, time_scale=0.02 * RATE)
    times = open_store(store).time.values.astype(int) / 10**9
    estimates = [tracker.update(*frame) for frame in zip(site.readings(100), times, strict=True)][
        26:53
    ]
    np.testing.assert_array_equal(exported.field, [estimate.field for estimate in estimates])
    np.testing.assert_allclose(exported["std"], [estimate.std for estimate in estimates], rtol=1e-4)
    assert (exported.field.units, exported.sensor.values[0]) == ("kg m-3", "s01")


def test_export_refuses_an_empty_span_and_never_replaces_a_store(cli, site, store):
    said = cli("export", store, "--out", site.folder / "x.nc", "--from", "2030-01-01", code=2).err
    assert "it holds 100 frames from 2025-12-21T09:40:00Z" in said
    assert "never replaces" in cli("export", store, "--out", store, "--force", code=2).err


@pytest.mark.parametrize(
    ("name", "options", "frames"),
    [
        ("last.png", [], 1),
        ("then.png", ["--time", START + 0.1], 1),
        ("strip.png", ["--moments", 5], 1),
        ("history.png", ["--point", "0.85,0.6"], 1),
        ("film.gif", ["--moments", 4], 4),
    ],
)
def test_plot_draws_each_kind_of_picture(cli, site, store, name, options, frames):
    cli("plot", store, "--out", site.folder / name, *options)
    with Image.open(site.folder / name) as image:
        assert getattr(image, "n_frames", 1) == frames
        assert len(image.convert("RGB").getcolors(1 << 24)) > 50


def test_plot_refuses_a_point_outside(cli, site, store):
    said = cli("plot", store, "--out", site.folder / "p.png", "--point", "5,5", code=2).err
    assert "--point at x=5, y=5 is outside" in said


def test_info_describes_models_snapshots_and_stores(cli, plant, site, store):
    model, snapshots, stored = (
        json.loads(cli("info", p, "--json").out) for p in (site.model_file, plant.train, store)
    )
    assert (model["kind"], model["decoder"], model["points"]) == ("model", "trajectory", 252)
    assert (snapshots["runs"], snapshots["step_seconds"]) == (30, pytest.approx(0.02))
    assert (stored["frames"], stored["digest"]) == (100, model["digest"])
