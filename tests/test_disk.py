"""The model of a disk, on which the tests of power cuts rest."""

import itertools
import os

import numpy as np
import pytest

from tests.support.disk import SECTOR, Disk, lay_out, read_tree
from tests.support.power import recorded


def outcomes(root, work, name):
    """All that a cut after the work can leave under a name."""
    before = read_tree(root)
    with recorded(root) as operations:
        work()
    disk = Disk(before, operations)
    disk.assert_matches(root)
    changes = disk.unsynced
    masks = itertools.product([False, True], repeat=len(changes))
    return {disk.after_cut(itertools.compress(changes, mask)).get(name) for mask in masks}


def sync(path):
    handle = os.open(path, os.O_RDONLY)
    os.fsync(handle)
    os.close(handle)


@pytest.mark.parametrize(
    ("syncs_file", "syncs_folder", "expected"),
    [
        (False, False, {b"old", b"new", b"", b"\0\0\0"}),
        (False, True, {b"new", b"", b"\0\0\0"}),
        (True, False, {b"old", b"new"}),
        (True, True, {b"new"}),
    ],
)
def test_a_replaced_file_needs_both_syncs(tmp_path, syncs_file, syncs_folder, expected):
    def work():
        (tmp_path / "draft").write_bytes(b"new")
        if syncs_file:
            sync(tmp_path / "draft")
        (tmp_path / "draft").replace(tmp_path / "file")
        if syncs_folder:
            sync(tmp_path)

    (tmp_path / "file").write_bytes(b"old")
    assert outcomes(tmp_path, work, "file") == expected


def test_a_write_is_torn_by_sectors(tmp_path):
    def work():
        with (tmp_path / "file").open("r+b") as file:
            file.seek(SECTOR - 1)
            file.write(b"bb")

    (tmp_path / "file").write_bytes(b"a" * (SECTOR + 1))
    assert {own[-2:] for own in outcomes(tmp_path, work, "file")} == {b"aa", b"ab", b"ba", b"bb"}


def test_a_synced_file_goes_with_a_folder_whose_name_was_not(tmp_path):
    def work():
        (tmp_path / "new").mkdir()
        os.link(tmp_path / "file", tmp_path / "new/file")
        sync(tmp_path / "new")

    (tmp_path / "file").write_bytes(b"a")
    assert outcomes(tmp_path, work, "new/file") == {None, b"a"}


def test_a_later_rename_can_overtake_an_earlier_one(tmp_path):
    lay_out({"a": b"1", "b": b"2"}, tmp_path)
    with recorded(tmp_path) as operations:
        (tmp_path / "a").rename(tmp_path / "c")
        (tmp_path / "b").rename(tmp_path / "d")
    disk = Disk({"a": b"1", "b": b"2"}, operations)
    assert disk.after_cut(disk.unsynced[1:]) == {"a": b"1", "d": b"2"}


def test_a_write_that_goes_past_the_model_is_noticed(tmp_path):
    def work():
        np.memmap(tmp_path / "file", "u1", "r+")[0] = 1

    (tmp_path / "file").write_bytes(b"a")
    with pytest.raises(AssertionError, match=r"past the model of the disk: \['file'\]"):
        outcomes(tmp_path, work, "file")
