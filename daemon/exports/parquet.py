"""Parquet, with each column's units in its metadata."""

from collections.abc import Iterable
from itertools import chain
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from gappy.arrays import Array

from ..ingest.rows import Rows
from .contents import Contents
from .table import Table


def write(draft: Path, contents: Contents, blocks: Iterable[Rows]) -> None:
    table = Table(contents)
    groups = (list(map(_arrow, columns)) for columns in table.columns(blocks))
    first = next(groups)
    schema = pa.schema(
        pa.field(name, column.type, metadata={"units": units} if units else None)
        for name, column, units in zip(table.names, first, table.units, strict=True)
    )
    with draft.open("wb") as file, pq.ParquetWriter(file, schema) as writer:
        for columns in chain([first], groups):
            writer.write_batch(pa.record_batch(columns, schema=schema))


def _arrow(column: Array) -> Any:
    """A missing reading is null."""
    kind = pa.timestamp("ns", "UTC") if column.dtype.kind == "M" else None
    return pa.array(column, kind, from_pandas=True)
