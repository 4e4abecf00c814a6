import os
import shutil
from contextlib import closing

import numpy as np
import pytest
import xarray as xr

import gappy
from gappy.formats.config import read_config
from gappy_daemon.setup import Setup
from gappy_daemon.store import table
from gappy_daemon.store.reader import StoreReader
from gappy_daemon.store.writer import StoreWriter
from gappy_daemon.verifying import verify_store
from tests.support.eras import changed, replay
from tests.support.processes import ROOT
from tests.support.site import START, open_store

pytestmark = pytest.mark.usefixtures("small_chunks")


def flip(path, at=5):
    content = bytearray(path.read_bytes())
    content[at] ^= 1
    path.write_bytes(content)


HARMS = {
    "deleted": lambda path: path.unlink(),
    "cut": lambda path: path.write_bytes(path.read_bytes()[:-1]),
    "zeroed": lambda path: path.write_bytes(b"\7" * path.stat().st_size),
    "flipped": lambda path: flip(path, 0 if path.stat().st_size < 99 else 40),
}


@pytest.mark.parametrize("settings", [{}, {"field_tolerance": 1e-3, "field_every": 3}])
@pytest.mark.parametrize("harm", HARMS)
def test_all_that_can_be_derived_is_rebuilt_bit_for_bit(site, cli, harm, settings):
    replay(site, 0, 13, **settings)
    cli("adopt", "--config", (later := changed(site)).config(**settings))
    replay(later, 13, 22, **settings)
    before = open_store(site.store).load()
    names = set(before) - {"seq", "readings"} | {"sensor_x"}
    chunks = [path for name in names for path in (site.store / name).glob("c.*")]
    for path in [*chunks, site.store / "x/c/0"]:
        HARMS[harm](path)
    found = cli("verify", site.store, "--dry-run", code=1).out
    assert all(f"\n{name}" in f"\n{found}" for name in [*names, "x"])
    assert "whole again" in cli("verify", site.store).out
    xr.testing.assert_equal(open_store(site.store), before)
    assert not verify_store(site.store).faults


def test_lost_readings_are_named_with_their_times_and_never_read_as_fill(site, cli):
    replay(site, 0, 20)
    for key in ("readings/c.1.0", "latent/c.1.0", "error/c.0"):
        (site.store / key).unlink()
    said = cli("verify", site.store, code=1).out
    assert "readings/c.1.0 (rows 8 to 15, 2025-12-21T09:40:00.03" in said
    assert "derives from readings" in said
    assert "is missing; rebuilt" in said
    refusal = cli("export", site.store, "--out", site.folder / "all.nc", code=2).err
    assert "has lost readings/c.1.0" in refusal


def test_what_would_come_out_otherwise_is_left_lost(site):
    replay(site, 0, 9)
    replay(site, 9, 12, noise_std=0.05)
    (site.store / "latent/c.0.0").unlink()
    (fault,) = verify_store(site.store).faults
    assert "does not give values that are known" in fault.outcome
    assert not (site.store / "latent/c.0.0").exists()


def test_fields_that_were_kept_otherwise_get_a_new_checksum(site):
    replay(site, 0, 10, field_tolerance=0.01)
    replay(site, 10, 11, field_every=2)
    for path in site.store.glob("field/c.*"):
        path.unlink()
    assert verify_store(site.store).is_whole
    replay(site, 11, 14)
    assert not verify_store(site.store).faults
    np.testing.assert_array_equal(
        open_store(site.store).field, StoreReader(site.store).fields(np.arange(14))
    )


def test_beside_a_daemon_only_full_chunks_are_rebuilt(site):
    setup = Setup(read_config(replay(site, 0, 12)).streams[0])
    with closing(StoreWriter(site.store, setup)):
        for number in range(2):
            flip(site.store / f"error/c.{number}")
        assert [own.is_mended for own in verify_store(site.store).faults] == [True, False]
    assert verify_store(site.store).is_whole


@pytest.mark.parametrize("harm", [HARMS["deleted"], lambda path: os.truncate(path, 30)])
def test_a_stream_goes_on_past_a_lost_chunk_which_is_never_taken_for_rows(site, harm):
    replay(site, 0, 3)
    harm(site.store / "latent/c.0.0")
    replay(site, 3, 10)
    assert gappy.open_store(site.store).field[3:].notnull().all()
    with pytest.raises(gappy.InputError, match=r"has lost latent/c.0.0"):
        gappy.open_store(site.store).field[2].load()
    assert [(f.key, f.is_mended) for f in verify_store(site.store).faults] == [
        ("latent/c.0.0", True)
    ]
    xr.testing.assert_equal(
        gappy.open_store(site.store), open_store(site.replayed(site.payloads(10)))
    )


def test_lost_checksums_and_coordinates_are_never_passed_over(site, cli):
    replay(site, 0, 10)
    for key in (".gappy/checksums", "x/c/0"):
        (site.store / key).unlink()
    with pytest.raises(gappy.InputError, match="gappy verify"):
        gappy.open_store(site.store)
    assert "they are taken anew" in cli("verify", site.store, code=1).out
    assert verify_store(site.store)[1:] == (0, [])


def test_the_bounds_the_checkpoint_and_the_copies_are_checked(site, cli):
    count = table.BLOCK + 2
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gappy_daemon.store.layout._CHUNK_ROWS", 1024)
        patch.setattr("gappy_daemon.store.layout._CHUNK_BYTES", 1 << 20)
        replay(site, 0, count, keep_fields="none")
    private = site.store / ".gappy"
    flip(private / "bounds", 7)
    for path in private.glob("checkpoint-*"):
        path.write_bytes(b"")
    assert (
        "run `gappy verify"
        in cli("replay", site.folder / "stream.jsonl", "--config", site.config(), code=2).err
    )
    assert [own.is_mended for own in verify_store(site.store).faults] == [True, True]
    assert StoreReader(site.store).within(0, START * 10**9).tolist() == [0]
    replay(site, count - 2, count + 1, keep_fields="none")
    assert open_store(site.store).attrs["counts"]["frames"] == count + 1

    shutil.copy(changed(site).sensors_file, private / "sensors.csv")
    assert "sensors.csv is missing, or not the one" in cli("verify", site.store, code=1).out


@pytest.mark.parametrize("release", ["format-1", "format-2"])
def test_a_released_store_has_its_fields_rebuilt_without_checksums(release, tmp_path, cli):
    store = shutil.copytree(ROOT / "tests/fixtures" / release / "plate.zarr", tmp_path / "s.zarr")
    assert "have no checksum" in cli("verify", store).out
    before = open_store(store).load()
    (store / "field/c.0.0.0").unlink()
    assert "field/c.0.0.0 (rows 0" in cli("verify", store).out
    xr.testing.assert_allclose(open_store(store), before, atol=1e-5)
