"""Batch work on a real scheduler with two worker processes gives the local results."""

import json
from dataclasses import replace

import pytest
import xarray as xr
from distributed import Client, LocalCluster

import gappy
from gappy_sensorsim import problems
from tests.support import plume
from tests.support.site import assert_same_rows


@pytest.fixture(scope="module")
def scheduler():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, memory_limit=0, **options) as cluster:
        yield cluster.scheduler_address


def test_solve(cli, scheduler, tmp_path, monkeypatch):
    """Four runs are the fewest that make two jobs. Here and there, they are brief and coarse."""
    brief = replace(problems.PROBLEMS["advection"], steps=20)

    def shrink(patch):
        patch.setitem(problems.PROBLEMS, "advection", brief)
        patch.setattr(problems, "MESH_CELLS", 8)

    shrink(monkeypatch)
    with Client(scheduler) as client:
        client.run(shrink, pytest.MonkeyPatch())
    command = "solve", "advection", "--mu", "0.8:1.1:0.1", "--out"
    cli(*command, tmp_path / "here.zarr")
    cli(*command, tmp_path / "there.zarr", "--scheduler", scheduler)
    xr.testing.assert_identical(*(xr.open_zarr(tmp_path / f"{n}.zarr") for n in ("here", "there")))


def test_replay(cli, scheduler, site):
    payloads = site.payloads(300)
    parts = [("a", payloads[:100]), ("b", payloads[50:]), ("a", payloads[100:])]
    files = [
        site.recording(p, f"{asset}/frame", f"{n}.jsonl") for n, (asset, p) in enumerate(parts)
    ]
    for folder, options in (("here", []), ("there", ["--scheduler", scheduler])):
        config = site.config(topic="+/frame", store=f"{folder}/{{asset}}.zarr")
        assert "Stored 550 frames" in cli("replay", *files, "--config", config, *options).out
    for asset in "ab":
        assert_same_rows(site.folder / f"here/{asset}.zarr", site.folder / f"there/{asset}.zarr")


def test_study(cli, scheduler, tmp_path):
    """The plume's small snapshots stand where the study would have put the wave's."""
    cells = []
    for folder, options in (("here", []), ("there", ["--scheduler", scheduler])):
        for part, runs, every in (
            ("train", plume.training_runs(), 4),
            ("test", plume.unseen_runs(2), 12),
        ):
            small = runs.isel(run=slice(4), time=slice(0, None, every))
            small = small.isel(y=slice(0, 14, 2), x=slice(0, 18, 2))
            small.to_zarr(
                tmp_path / folder / f"wave-{part}.zarr", zarr_format=2
            )  # consolidated, so in one order
        cli(
            "study",
            "--out",
            tmp_path / folder,
            "--problems",
            "wave",
            "--latents",
            "3",
            "--steps",
            "200",
            *options,
        )
        found = [
            json.loads(path.read_text()) for path in sorted((tmp_path / folder).glob("wave-*.json"))
        ]
        cells.append([cell["error_percent"] for file in found for cell in file])
    assert len(cells[0]) == 3 * 2 * 4 * 2
    assert cells[1] == pytest.approx(cells[0], rel=1e-3)


def test_an_absent_scheduler_is_named(cli, tmp_path):
    options = "--mu", "1", "--out", tmp_path / "w.zarr", "--scheduler", "nonsense://127.0.0.1:1"
    assert "no Dask scheduler answers" in cli("solve", "wave", *options, code=1).err


def test_fields_on_demand(scheduler, site):
    store = site.replayed(site.payloads(50), keep_fields="none")
    with Client(scheduler):
        there = gappy.open_store(store, chunks={"time": 16})
        assert there.field.chunks[0] == (16, 16, 16, 2)
        xr.testing.assert_identical(there.compute(), gappy.open_store(store).load())
