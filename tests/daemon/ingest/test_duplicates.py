import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gappy.formats.payload import Frame
from gappy_daemon.ingest.duplicates import Duplicates, DuplicatesState
from gappy_daemon.ingest.message import Message


def admit(duplicates, seq, time=None, source="a", value=0):
    frame = Frame(time, source, seq, [value])
    return duplicates.admit(frame, Message(0, "", msgspec.json.encode(frame)).digest)


@pytest.fixture
def duplicates():
    return Duplicates(DuplicatesState())


def test_gaps_are_counted_and_a_late_frame_fills_its_own(duplicates):
    assert [admit(duplicates, seq) for seq in (5, 6, 9, 7, 7, 9, 10)] == [0, 0, 2, 0, None, None, 0]


@pytest.mark.parametrize("timed", [False, True])
def test_a_duplicate_is_known_long_after(duplicates, timed):
    for seq in range(5000):
        admit(duplicates, seq, seq if timed else None)
    assert [admit(duplicates, seq, seq if timed else None) for seq in (0, 17, 4999)] == [None] * 3


def test_source_and_seq_decide_even_if_the_payload_differs(duplicates):
    for seq in range(10):
        admit(duplicates, seq, seq)
    assert admit(duplicates, 5, time=99, value=1) is None


@pytest.mark.parametrize("count", [10, 5000])
@pytest.mark.parametrize(
    ("before", "after", "timed"),
    [("a", "b", False), ("a", "a", True), (None, None, True), (None, None, False)],
)
def test_a_publisher_that_numbers_afresh_loses_nothing(duplicates, count, before, after, timed):
    for seq in range(count):
        admit(duplicates, seq, seq if timed else None, before)
    again = [admit(duplicates, seq, count + seq if timed else None, after, 1) for seq in range(20)]
    assert again == [0] * 20


@pytest.mark.parametrize("days", [-1, 1])
def test_the_same_numbers_on_another_day_are_new_even_from_the_same_source(duplicates, days):
    for seq in range(10):
        admit(duplicates, seq, seq)
    again = [admit(duplicates, seq, days * 86_400 * 10**9 + seq) for seq in range(3, 10)]
    assert again == [0] * 7


def test_equal_frames_with_neither_number_nor_time_are_both_real(duplicates):
    assert [admit(duplicates, None), admit(duplicates, None)] == [0, 0]
    assert [admit(duplicates, None, 7), admit(duplicates, None, 7)] == [0, None]


@given(st.lists(st.integers(0, 40)))
def test_any_order_matches_a_set_across_checkpoints(numbers):
    duplicates, seen = Duplicates(DuplicatesState()), set()
    for seq in numbers:
        assert (admit(duplicates, seq, seq) is None) == (seq in seen)
        seen.add(seq)
        saved = msgspec.msgpack.encode(duplicates.state())
        duplicates = Duplicates(msgspec.msgpack.decode(saved, type=DuplicatesState))
