"""Stores that share their syncs."""

import errno
import random
from contextlib import closing

import pytest
import zarr

from gappy.formats.config import read_config
from gappy_daemon.ingest.message import Message
from gappy_daemon.setup import Setup
from gappy_daemon.store import steps
from gappy_daemon.stream import Stream
from tests.support.disk import Disk, Operation, lay_out, read_tree
from tests.support.power import cuts, recorded
from tests.support.site import START, length


@pytest.fixture(autouse=True)
def two_are_a_crowd(monkeypatch, tmp_path):
    monkeypatch.setattr(steps, "_CROWD", 2)
    with steps._file_system(tmp_path) as shared:
        if not shared:
            pytest.skip("this file system is not synced as a whole")


def fleet(site, folder):
    folder.mkdir(exist_ok=True)
    return Setup(read_config(site.config(topic="+", store=folder / "{asset}")).streams[0])


def store_all(setup, messages):
    with closing(Stream(setup, "journal", print)) as stream:
        stream.feed(messages, 1)
        stream.start_commit()
        stream.finish_commit()
        return stream.failed


def frames(site, count, assets="ab"):
    payloads = site.payloads(count)
    return [Message(START * 10**9, name, payload) for payload in payloads for name in assets]


def chunks_in(folder):
    return {path: content for path, content in read_tree(folder).items() if "/c." in path}


@pytest.mark.usefixtures("small_chunks")
def test_a_cut_leaves_each_store_able_to_go_on_and_takes_no_finished_commit(site, monkeypatch):
    folder, after = site.folder / "stores", site.folder / "after"
    setup, again, messages = fleet(site, folder), fleet(site, after), frames(site, 3)
    with recorded(folder) as operations, monkeypatch.context() as patch:
        patch.setattr(steps, "_sync_all", lambda _: operations.append(Operation("syncfs", ".")))
        store_all(setup, messages)
    assert "sync" not in {operation.kind for operation in operations}
    disk, whole = Disk({}), chunks_in(folder)
    for where, tree in cuts(disk, operations, random.Random(0), draws=1):
        lay_out(tree, after)
        assert not store_all(again, messages), where
        assert chunks_in(after) == whole, where
    lay_out(disk.after_cut(), after)
    assert [length(after / name) for name in "ab"] == [3, 3]


def test_a_store_that_fails_leaves_the_rest_of_its_group_to_commit(site):
    setup = fleet(site, site.folder / "stores")
    store_all(setup, frames(site, 9, "abc"))
    (site.folder / "stores/b/.zarr.json.draft").mkdir()
    assert list(store_all(setup, frames(site, 10, "abc"))) == ["b"]
    stores = [site.folder / "stores" / name for name in "abc"]
    assert [length(store) for store in stores] == [10, 9, 10]
    assert [zarr.open_array(store / "readings").shape[0] for store in stores] == [10, 9, 10]


def test_a_shared_sync_that_fails_commits_nothing(site, monkeypatch):
    def fail(_):
        raise OSError(errno.EIO, "Input/output error")

    setup = fleet(site, site.folder / "stores")
    with closing(Stream(setup, "journal", print)) as stream:
        stream.feed(frames(site, 1), 1)
        monkeypatch.setattr(steps, "_sync_all", fail)
        stream.start_commit()
        stream.finish_commit()
        assert (list(stream.failed), stream.stored(2)) == (["a", "b"], 0)
    assert [length(site.folder / "stores" / name) for name in "ab"] == [0, 0]
