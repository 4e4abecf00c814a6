"""Zarr: a group like a store, with compressed fields, which no daemon adds to."""

from collections.abc import Iterable
from pathlib import Path

from ..ingest.rows import Rows
from ..store import layout
from . import labelled
from .contents import Contents


def write(draft: Path, contents: Contents, blocks: Iterable[Rows]) -> None:
    fixed = layout.fixed_coordinates(contents.model, contents.tracker.sensors)
    variables = labelled.variables(contents)
    arrays = layout.create_group(draft, fixed, variables, contents.frames, packed=True)
    for name, rows, values in labelled.parts(contents, blocks):
        arrays[name][rows] = values
