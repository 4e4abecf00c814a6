import random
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
from gappy_daemon.store.metadata import read_root
from gappy_daemon.store.writer import StoreWriter
from tests.support.disk import Disk, lay_out
from tests.support.power import recorded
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


FAULTS = st.none() | st.tuples(st.floats(0, 1), st.sampled_from(["kill", "power cut"]))


@settings(max_examples=10, suppress_health_check=list(HealthCheck))
@given(st.lists(st.tuples(st.integers(1, 19), FAULTS), max_size=6), st.integers())
def test_any_sequence_of_appends_kills_and_power_cuts_matches_a_list(site, appends, seed):
    setup, rows = prepare(site)
    root, expected = Path(tempfile.mkdtemp(dir=site.folder)), []
    path, disk = root / "s.zarr", Disk({})
    for number, (count, fault) in enumerate([*appends, (1, None)]):
        with recorded(root) as operations, closing(StoreWriter(path, setup)) as store:
            if store.length > len(expected):  # the last commit got through its fault
                expected += [number - 1] * appends[number - 1][0]
            assert int(store.checkpoint() or 0) == store.length == len(expected)
            opened = len(operations)
            append(store, rows, count, seq=number)
        share, kind = fault or (1, "power cut")
        for operation in operations[: opened + round(share * (len(operations) - opened))]:
            disk.do(operation)
        if kind == "power cut":
            disk = Disk(disk.after_cut(disk.some(random.Random(seed))))
        lay_out(disk.visible(), root)
        expected += [] if fault else [number] * count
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


@pytest.mark.parametrize(
    ("root", "said"),
    [
        ("[]", "not a gappyd store"),
        ('{"attributes": {"gappy_format": 99}, "consolidated_metadata": {"new": 1}}', "upgrade"),
    ],
)
def test_a_root_that_is_not_understood_is_refused_with_the_reason(tmp_path, root, said):
    (tmp_path / "zarr.json").write_text(root)
    with pytest.raises(InputError, match=said):
        read_root(tmp_path)
