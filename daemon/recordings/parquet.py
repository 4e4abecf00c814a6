"""Parquet files, read by Arrow a batch at a time."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from .sheet import Row, Sheet, cell_of
from .source import Source

_BATCH_CELLS = 1 << 16


def read(source: Source, wanted: frozenset[str]) -> list[Sheet] | None:
    if not source.start.startswith(b"PAR1"):
        return None
    from pyarrow import parquet, types

    with source.reading("a Parquet file"):
        fields = list(parquet.read_schema(source.path))
    # pandas stores an index that has no name under one of its own making.
    names = ["" if own.name.startswith("__index_level_") else own.name for own in fields]
    units = ["s" if types.is_duration(own.type) else _stated_unit(own) for own in fields]
    return [Sheet("Parquet", names, partial(_rows, source), units)]


def _stated_unit(field: Any) -> str:
    facts = field.metadata or {}
    return bytes(facts.get(b"units") or facts.get(b"unit") or b"").decode(errors="replace")


def _rows(source: Source, counted: bool) -> Iterator[Row]:
    from pyarrow import parquet

    number = 0
    with (
        source.reading("a Parquet file", counted),
        parquet.ParquetFile(source.path, buffer_size=1 << 16, pre_buffer=False) as file,
    ):
        size = max(_BATCH_CELLS // max(len(file.schema_arrow), 1), 1)
        for batch in file.iter_batches(size, use_threads=False):
            for cells in zip(*map(_cells, batch.columns), strict=True):
                number += 1
                yield Row(number, list(cells))


def _cells(column: Any) -> list[str]:
    import pyarrow as pa

    if pa.types.is_timestamp(column.type):  # Python's datetime would drop the nanoseconds
        zone = "Z" if column.type.tz else ""
        texts = column.cast(pa.timestamp(column.type.unit)).cast(pa.string()).to_pylist()
        return [text + zone if text else "" for text in texts]
    if pa.types.is_decimal(column.type):
        column = column.cast(pa.float64())
    return [cell_of(value) for value in column.to_pylist()]
