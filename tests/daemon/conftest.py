import pytest

from gappy_daemon.store import layout


@pytest.fixture
def small_chunks(monkeypatch):
    """Four fields to a chunk and eight to a shard, and eight rows of everything else."""
    monkeypatch.setattr(layout, "_CHUNK_BYTES", 4096)
    monkeypatch.setattr(layout, "_CHUNK_ROWS", 8)
