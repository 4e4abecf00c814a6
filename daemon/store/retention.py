"""Which old fields `keep_fields` lets go. They go a whole chunk at a time."""

import numpy as np

from gappy.formats.config import Retention
from gappy.formats.times import SECOND

from .columns import Column

_WITNESSES = 15  # rows whose median is taken as the time, so that a wild one frees nothing


def first_kept_chunk(
    field: Column, time: Column, length: int, first: int, size: int, keep: Retention
) -> tuple[int, int]:
    """From the first chunk that is left and the bytes of the full ones, the same after freeing.

    Age is counted back from the newest frames, not from now: a stream that stops keeps its fields.
    """

    def seconds_at(row: int) -> float:
        rows = time.read(max(row, 0), min(row + _WITNESSES, length))
        return float(np.median(rows)) / SECOND

    oldest_kept = seconds_at(length - _WITNESSES) - keep.seconds
    while (following := (first + 1) * field.chunk_rows) < length:
        if size <= keep.bytes and seconds_at(following) >= oldest_kept:
            break
        size -= field.chunk(first).stat().st_size
        first += 1
    return first, size
