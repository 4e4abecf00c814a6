import itertools
import os
import shutil
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gappy import InputError
from gappy.formats.config import read_config
from gappy_daemon.ingest.rows import Frames, solve
from gappy_daemon.setup import Setup
from gappy_daemon.store.writer import StoreWriter
from tests.support.crashes import CrashError, crash_after
from tests.support.site import START, length, open_store

pytestmark = pytest.mark.usefixtures("small_chunks")


def prepare(site, **options):
    setup = Setup(read_config(site.config(**options)).streams[0])
    numbers = np.arange(200)
    rows = solve(
        Frames((START + numbers) * 10**9, numbers, site.readings(200)), setup.tracker.fresh()
    )
    return setup, rows


def append(store, rows, count, seq=None):
    part = rows.part(slice(store.length, store.length + count))
    part = part if seq is None else part._replace(seq=np.full(count, seq))
    store.commit(part, str(store.length + count).encode(), {})


def assert_whole(path, setup, rows):
    stored = open_store(path)
    count, freed = stored.sizes["time"], stored.attrs["first_field"]
    for name in ("readings", "latent", "status", "health"):
        np.testing.assert_array_equal(stored[name], getattr(rows, name)[:count])
    np.testing.assert_array_equal(stored.time.astype(int), rows.time[:count])
    expected = setup.tracker.fields(rows.part(slice(freed, count)))
    np.testing.assert_allclose(
        stored.field[freed:], expected, 0, setup.settings.field_tolerance or 0
    )
    return stored


@pytest.mark.parametrize("options", [{}, {"field_tolerance": 1e-3, "keep_fields": "1kB"}])
def test_a_crash_at_each_step_of_a_commit_leaves_the_old_store_or_the_new(site, options):
    def checked_length(path):
        """Many steps leave the same bytes, which need to be read only once."""
        files = (file for file in path.rglob("*") if file.is_file())
        state = frozenset((file.relative_to(path), file.read_bytes()) for file in files)
        if is_new := state not in seen:
            seen[state] = assert_whole(path, setup, rows).sizes["time"]
        return seen[state], is_new

    setup, rows = prepare(site, **options)
    lengths, seen = [], {}
    with closing(StoreWriter(site.store, setup)) as store:
        append(store, rows, 6)
    for step in itertools.count():
        path = shutil.copytree(site.store, site.folder / f"{step}.zarr")
        with closing(StoreWriter(path, setup)) as store:
            try:
                with crash_after(step):
                    append(store, rows, 5)
                break
            except CrashError:
                count, is_new = checked_length(path)
        lengths.append(count)
        if not is_new:
            continue
        with closing(StoreWriter(path, setup)) as store:
            assert store.checkpoint() == str(count).encode()
            append(store, rows, 20 - store.length)
        assert checked_length(path)[0] == 20
    assert lengths == sorted(lengths)
    assert set(lengths) == {6, 11}


def test_everything_is_synced_before_the_commit_point(site, monkeypatch):
    setup, rows = prepare(site)
    with closing(StoreWriter(site.store, setup)) as store:
        dirty, at_commit = set(), []
        pwrite, fsync, replace = os.pwrite, os.fsync, os.replace
        monkeypatch.setattr(
            os, "pwrite", lambda h, *a: dirty.add(os.fstat(h).st_ino) or pwrite(h, *a)
        )
        monkeypatch.setattr(os, "fsync", lambda h: dirty.discard(os.fstat(h).st_ino) or fsync(h))
        monkeypatch.setattr(
            os, "replace", lambda a, b: at_commit.append((Path(b), set(dirty))) or replace(a, b)
        )
        append(store, rows, 11)
    assert dict(at_commit)[site.store / "zarr.json"] == set()


def test_a_crash_while_a_store_is_created_leaves_none(site):
    setup, _ = prepare(site)
    with pytest.raises(CrashError), crash_after(20):
        StoreWriter(site.store, setup)
    assert not site.store.exists()
    StoreWriter(site.store, setup).close()
    assert open_store(site.store).field.shape == (0, 14, 18)


@settings(max_examples=25, suppress_health_check=list(HealthCheck))
@given(st.lists(st.tuples(st.integers(1, 19), st.none() | st.integers(0, 120)), max_size=8))
def test_any_sequence_of_appends_and_crashes_matches_a_list(site, appends):
    setup, rows = prepare(site)
    path, expected = Path(tempfile.mkdtemp(dir=site.folder)) / "s.zarr", []
    store = StoreWriter(path, setup)
    for number, (count, crash) in enumerate(appends):
        try:
            with crash_after(10**9 if crash is None else crash):
                append(store, rows, count, seq=number)
            expected += [number] * count
        except CrashError:
            store.close()
            store = StoreWriter(path, setup)
            expected += [number] * count * (store.length > len(expected))
    store.close()
    assert assert_whole(path, setup, rows).seq.values.tolist() == expected


def test_the_store_carries_coordinates_units_and_flags(site):
    stored = open_store(site.replayed(site.payloads(5)))
    assert (stored.field.dims, stored.field.dtype) == (("time", "y", "x"), np.float32)
    assert (stored.field.units, stored.x.units, stored.gappy_format) == ("kg m-3", "m", 3)
    assert stored.time.values[0] == np.datetime64("2025-12-21T09:40:00")
    assert stored.sensor.values.tolist() == list(site.sensors.ids)
    assert stored.status.flag_meanings.split()[0] == "too_few_readings"
    assert 1.5 < stored.speed.values[-1] < 2.1
    unconsolidated = xr.open_zarr(site.folder / "reference.zarr", consolidated=False)
    xr.testing.assert_equal(unconsolidated, stored)


@pytest.mark.parametrize(("keep", "freed"), [(None, 0), ("50s", 132), ("40kB", 160)])
def test_old_fields_are_freed_by_age_or_size(site, keep, freed):
    setup, rows = prepare(site, keep_fields=keep)
    rows.time[[20, 198]] = 7 * 10**18  # wild times change nothing
    with closing(StoreWriter(site.store, setup)) as store:
        for _ in range(20):
            append(store, rows, 10)
    stored = assert_whole(site.store, setup, rows)
    assert stored.first_field == pytest.approx(freed, abs=4)
    assert stored.field[: stored.first_field].isnull().all()
    files = len(list(site.store.glob("field/c.*")))
    assert files == (200 - stored.first_field) // (4 if keep else 8)  # two chunks to a shard


def test_a_second_writer_is_refused(site):
    setup, _ = prepare(site)
    with closing(StoreWriter(site.store, setup)), pytest.raises(InputError, match="in use"):
        StoreWriter(site.store, setup)


def test_another_model_or_sensor_table_is_refused_with_the_remedy(site, plant):
    site.replayed(site.payloads(5), name="plate")
    moved = site.folder / "moved.csv"
    moved.write_text(plant.sensors_file.read_text().replace("s01", "t01"))
    for change, what in (
        ({"model": plant.model_file("pod")}, "model"),
        ({"sensors": moved}, "sensor"),
    ):
        with pytest.raises(InputError, match=f"another {what}.*gappy adopt.*set a new `store`"):
            StoreWriter(site.store, prepare(site, **change)[0])
    assert length(site.store) == 5


def test_a_foreign_folder_is_left_alone(site):
    xr.Dataset({"mine": ("n", [1])}).to_zarr(site.store, consolidated=False)
    before = sorted(site.store.rglob("*"))
    with pytest.raises(InputError, match="not a gappyd store"):
        StoreWriter(site.store, prepare(site)[0])
    assert sorted(site.store.rglob("*")) == before
