"""Power cuts at each step of all that changes a store, on a model of the disk."""

import shutil
import sys
from functools import partial

import pytest

from gappy_daemon.store import layout, table
from gappy_daemon.store.adoption import adopt_store
from tests.support.cases import Case
from tests.support.disk import Disk, lay_out
from tests.support.power import recorded
from tests.support.processes import ROOT
from tests.support.site import open_store
from tests.support.trials import Plant, Trial


@pytest.fixture(autouse=True)
def small_blocks(small_chunks, monkeypatch):
    """Four of these smaller fields to a chunk, and bounds for every eight rows."""
    monkeypatch.setattr(layout, "_CHUNK_BYTES", 1024)
    stores = [own for name, own in sys.modules.items() if name.startswith("gappy_daemon.")]
    for module in [own for own in stores if getattr(own, "BLOCK", None) is table.BLOCK]:
        monkeypatch.setattr(module, "BLOCK", 8)


def released(folder, release="format-1", **options):
    return Plant(shutil.copytree(ROOT / "tests/fixtures" / release, folder / "copy"), **options)


def creation(folder):
    plant = released(folder, store="site/stores/plate.zarr")
    return Trial(plant, partial(plant.run, 0), 3)


def commit(folder, begun="", then=None):
    """From within a chunk, a shard and a block, to beyond their ends."""
    plant = released(folder, settings=begun)
    plant.run(6)
    plant.configure(then or begun)
    trial = Trial(plant, partial(plant.run, 11), 14)
    assert (trial.new["first_field"] > 0) == ("keep_fields" in (then or begun))
    return trial


def late_readings_and_alarms(folder):
    alarm = '[[stream.alarm]]\nname = "high"\nwatch = "max"\nabove = 0.5\n'
    plant = Plant(Case(None, folder, "backfill-one-gateway").folder, alarm)
    plant.run(2)
    trial = Trial(plant, partial(plant.run, 26), len(plant.messages))
    assert trial.new["late_readings"]
    assert trial.new["alarms"] != trial.old["alarms"]
    return trial


def migration(folder, release):
    plant = released(folder, release)
    (plant.folder / "plate.zarr").rename(plant.store)
    del plant.messages[:40]
    return Trial(plant, partial(plant.run, 0), 3)


def adoption(folder):
    """Another kind of model and a moved sensor, which both need more columns."""
    plant = released(folder)
    plant.run(6)
    lines = (plant.folder / "sensors.csv").read_text().splitlines()
    (plant.folder / "moved.csv").write_text("\n".join([*lines[:-1], "s08,0.6,0.5"]))
    plant.configure(trajectory="pod", sensors="moved")
    adopt = partial(adopt_store, plant.store, plant.setup)
    return Trial(plant, adopt, 9, restart=adopt)


CHANGES = {
    "creation": creation,
    "commit": commit,
    "packed commit": partial(commit, begun='field_tolerance = 1e-3\nkeep_fields = "0.3kB"\n'),
    "retention in shards": partial(commit, then='keep_fields = "1kB"\n'),
    "late readings and alarms": late_readings_and_alarms,
    "migration from 1": partial(migration, release="format-1"),
    "migration from 2": partial(migration, release="format-2"),
    "adoption": adoption,
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_cut_at_any_step_leaves_the_old_store_or_the_new_even_after_a_kill(tmp_path, change):
    trial = CHANGES[change](tmp_path)
    trial.cut_at_each_step()
    trial.kill_at_each_step_then_cut()


def test_a_commit_that_forgets_to_sync_a_file_or_a_folder_is_found_out(tmp_path):
    trial = commit(tmp_path)
    operations = trial.operations
    for forgotten in ("/latent/c.0.0", "/time"):
        syncs = (own for own in operations if own.kind == "sync" and own.path.endswith(forgotten))
        *_, last = syncs
        trial.operations = [own for own in operations if own is not last]
        with pytest.raises(AssertionError, match="after a cut"):
            trial.cut_at_each_step()


def test_expired_fields_do_not_come_back_with_a_cut_after_a_restart(tmp_path):
    plant = released(tmp_path, settings='keep_fields = "1kB"\n')
    with recorded(plant.root) as operations:
        for count in (6, 13, 14):  # the second frees chunks, and the third begins none
            plant.run(count)
    lay_out(Disk({}, operations).after_cut(), plant.root)
    plant.run(15)
    stored = open_store(plant.store)
    assert stored.first_field > 0
    assert stored.field[: stored.first_field].isnull().all()
