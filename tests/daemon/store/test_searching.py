from types import SimpleNamespace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gappy_daemon.store import searching
from gappy_daemon.store.table import BLOCK


def table_of(times, reads):
    def bounds(first, stop):
        blocks = [times[at : min(at + BLOCK, stop)] for at in range(first * BLOCK, stop, BLOCK)]
        return {"time": np.array([(own.min(), own.max()) for own in blocks]).reshape(-1, 2)}

    def read(name, rows):
        reads.append(len(rows))
        return times[rows]

    return SimpleNamespace(length=len(times), bounds=bounds, read=read)


TIMES = np.arange(6 * BLOCK + 50) // 2
TIMES[9000:9500] -= 4000  # a backfill
TIMES[20_000:] -= 3000  # a clock that is set back
TIMES[777] = 10**18


@given(st.integers(-5, 13_000), st.integers(0, 3000), st.integers(0, 5000), st.integers(0, 9000))
def test_rows_are_found_as_by_reading_every_time(low, width, count, first):
    stretch, high = searching.Stretch(table_of(TIMES, []), first, 23_000), low + width
    rows = np.arange(first, 23_000)
    ordered = rows[np.argsort(TIMES[rows], kind="stable")]
    within = rows[(low <= TIMES[rows]) & (TIMES[rows] <= high)]
    assert stretch.within(low, high).tolist() == within.tolist()
    assert stretch.within(low, high, count + 1).tolist() == within[-count - 1 :].tolist()
    is_run = (np.diff(within) == 1).all() and (np.diff(TIMES[within]) >= 0).all()
    run = stretch.run(low, high)
    assert (list(run) == within.tolist()) if is_run else run is None
    before = ordered[TIMES[ordered] <= low]
    assert stretch.latest(low, count).tolist() == before[max(len(before) - count, 0) :].tolist()
    assert stretch.earliest(low).tolist() == ordered[TIMES[ordered] >= low][:1].tolist()
    assert abs(TIMES[stretch.nearest(low)] - low) == np.abs(TIMES[rows] - low).min()


def test_only_the_blocks_around_a_time_are_read():
    reads = []
    stretch = searching.Stretch(table_of(np.arange(500 * BLOCK), reads))
    assert len(stretch.in_order(10**6, 10**6 + 99, 1000)[0]) == 1100
    assert sum(reads) <= 4 * BLOCK
