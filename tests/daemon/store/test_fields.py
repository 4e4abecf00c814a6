import numpy as np
import pytest

from gappy import Tracker
from gappy_daemon.store.reader import StoreReader
from gappy_daemon.verifying import verify_store
from tests.support.eras import replay
from tests.support.site import open_store

pytestmark = pytest.mark.usefixtures("small_chunks")


def kept_rows(store):
    """Each is checked to be the right field, and the others to be NaN throughout."""
    fields = open_store(store).field.values
    kept = np.flatnonzero(~np.isnan(fields).all(axis=(1, 2)))
    if len(kept):
        np.testing.assert_array_equal(fields[kept], StoreReader(store).fields(kept))
    assert not verify_store(store).faults
    return kept.tolist()


def test_with_none_kept_no_field_is_computed(site, monkeypatch):
    monkeypatch.setattr(Tracker, "fields", None)
    monkeypatch.setattr(Tracker, "compile", lambda self: None)
    replay(site, 0, 20, keep_fields="none")
    assert open_store(site.store).attrs["first_field"] == 20
    assert kept_rows(site.store) == []
    assert not list(site.store.glob("field/c*"))


@pytest.mark.parametrize("begun", [{}, {"keep_fields": "1GB"}, {"field_every": 2}])
def test_what_is_kept_may_change_at_any_start(site, begun):
    replay(site, 0, 1, **begun)
    replay(site, 1, 6)
    replay(site, 6, 29, field_every=9)
    replay(site, 29, 31)
    assert kept_rows(site.store) == [*range(6), 9, 18, 27, 29, 30]
    replay(site, 31, 37, keep_fields="none")
    assert kept_rows(site.store) == []
    assert not list(site.store.glob("field/c*"))
    replay(site, 37, 50)
    assert kept_rows(site.store) == list(range(37, 50))
    replay(site, 50, 54, keep_fields="1kB")
    assert kept_rows(site.store) == [52, 53]


def test_a_shard_gives_back_the_space_of_expired_fields(site, monkeypatch):
    monkeypatch.setattr("gappy_daemon.store.layout._CHUNK_ROWS", 256)
    replay(site, 0, 100)
    (shard,) = site.store.glob("field/c*")
    before = shard.stat().st_blocks
    for stop in (104, 108):
        replay(site, stop - 4, stop, keep_fields="10kB")
    assert kept_rows(site.store) == list(range(100, 108))
    assert shard.stat().st_blocks < before / 4
