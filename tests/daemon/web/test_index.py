from types import SimpleNamespace

import numpy as np
import pytest

from gappy_daemon.web import index


@pytest.fixture
def store(monkeypatch):
    """20,000 frames: a backfill, a clock that is set back, and a wild time."""
    for name, value in (("_MOST_CELLS", 100), ("_BLOCK_BITS", 8), ("_PIECE_VALUES", 22 * 1500)):
        monkeypatch.setattr(index, name, value)
    times = 10**18 + np.arange(20_000) * 10**7
    times[9000:9500] -= 5 * 10**10 + 3
    times[15_000:] -= 3 * 10**10 + 7
    times[777] = 4 * 10**18
    columns = {
        "time": times,
        "status": np.zeros(20_000, "u1"),
        "health": np.zeros((20_000, 2), "u1"),
    }
    columns["health"][9100, 1], columns["status"][17_000] = 2, 1
    reads = []
    return SimpleNamespace(
        length=12_000,
        sensors="ab",
        times=times,
        reads=reads,
        read=lambda name, rows: reads.append(len(rows)) or columns[name][rows],
        column=lambda name, rows: rows[:, None].astype("f4"),
    )


@pytest.fixture
def summary(store):
    summary = index.Index(store)
    summary.advance()
    assert summary.share == 1500 / 12_000
    store.length = 20_000
    while summary.share < 1:
        summary.advance()
    return summary


def test_the_frame_at_any_time_is_found_with_bounded_reading(store, summary):
    times = store.times
    for time in np.random.default_rng(0).integers(times.min(), np.sort(times)[-2], 100):
        row, following = summary.around(time)
        assert (times[row], following) == (times[times <= time].max(), times[times > time].min())
    assert (summary.around(0)[0], summary.around(2**62)) == (0, (777, None))
    assert max(store.reads) <= 1500
    assert len(summary.cells.row) < 300


@pytest.mark.parametrize("seconds", [0.5, 20, 1e9])
def test_one_bad_frame_shows_in_a_span_of_any_length(store, summary, seconds):
    for row, column in ((9100, "health"), (17_000, "status")):
        time, half = int(store.times[row]), int(seconds * 1e9)
        slots = summary.within(time - half, time + half, 20)
        (bad,) = np.flatnonzero(slots.health[:, 1] & 4 if column == "health" else slots.status)
        assert slots.first[bad] <= time <= slots.last[bad]
        assert len(slots.row) <= 22
        np.testing.assert_array_equal(store.times[slots.row], slots.last)
        if seconds < 1:
            assert slots.frames.sum() == (abs(store.times - time) <= half).sum()
