import pytest

from gappy.kernels import cache, compiling


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty cache, and a log that has said nothing yet."""
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path / "cache")
    monkeypatch.setattr(compiling._notices, "_due", 0.0)
    cache._warn_once.cache_clear()
    return tmp_path / "cache"
