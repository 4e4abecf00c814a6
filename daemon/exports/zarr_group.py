"""Zarr: a group like a store, with compressed fields, which no daemon adds to."""

from collections.abc import Iterable
from pathlib import Path

from ..ingest.rows import Rows
from ..store.groups import create_group
from . import labelled
from .contents import Contents


def write(draft: Path, contents: Contents, blocks: Iterable[Rows]) -> None:
    fixed = contents.schema.coordinates(contents.model)
    variables = labelled.variables(contents)
    arrays = create_group(draft, fixed, variables, contents.frames, "packed")
    for name, rows, values in labelled.parts(contents, blocks):
        arrays[name][rows] = values
