"""What NetCDF and Zarr share: the arrays of a store, under the same names."""

from collections.abc import Iterable, Iterator

from gappy.arrays import Array

from ..ingest.rows import Rows
from ..store import layout
from .contents import Contents


def variables(contents: Contents) -> dict[str, layout.Variable]:
    found = contents.schema.variables(contents.model)
    return found | (layout.field_variables(contents.model, "std") if contents.std else {})


def parts(contents: Contents, blocks: Iterable[Rows]) -> Iterator[tuple[str, slice, Array]]:
    """A variable's name, some of its rows, and their values, until all are filled."""
    model, first = contents.model, 0
    for era, whole in contents.by_era(blocks):
        for block in era.small([whole]):
            values = contents.columns(era, block)
            values.update(zip(layout.names(model, "field"), era.fields(block), strict=True))
            if contents.std:
                values.update(zip(layout.names(model, "std"), era.stds(block), strict=True))
            rows = slice(first, first := first + len(block.time))
            yield from ((name, rows, own) for name, own in values.items())
