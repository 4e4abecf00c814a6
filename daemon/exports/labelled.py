"""What NetCDF and Zarr share: the arrays of a store, under the same names."""

from collections.abc import Iterable, Iterator

from gappy.arrays import Array

from ..ingest.rows import Rows, stds
from ..store import layout
from .contents import Contents


def variables(contents: Contents) -> dict[str, layout.Variable]:
    found = layout.variables(contents.model, contents.tracker.sensors)
    return found | (layout.field_variables(contents.model, "std") if contents.std else {})


def parts(contents: Contents, blocks: Iterable[Rows]) -> Iterator[tuple[str, slice, Array]]:
    """A variable's name, some of its rows, and their values, until all are filled."""
    model, first = contents.model, 0
    for block in contents.small(blocks):
        values = layout.columns(model, block)
        values |= layout.field_columns(model, contents.tracker.fields(block))
        if contents.std:
            values |= layout.field_columns(model, stds(block, contents.tracker), "std")
        rows = slice(first, first := first + len(block.time))
        yield from ((name, rows, own) for name, own in values.items())
