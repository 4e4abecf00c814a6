"""The files of a store that has no rows yet."""

from functools import lru_cache

from ..setup import Setup
from . import layout
from .copies import copy_of
from .groups import empty_store
from .metadata import Root
from .schema import schema_of


@lru_cache(4)  # each of a fleet's new stores has the same
def new_store(setup: Setup) -> dict[str, bytes]:
    """By key."""
    content = dict(empty_store(schema_of(setup.model, setup.sensors), setup.model, _form(setup)))
    root = Root.decode(content[layout.METADATA])
    root.attrs.update({"gappy_format": layout.VERSION, **setup.identity, **setup.tuning})
    root.attrs.update(commit=0, counts={}, first_corrected=0, first_field=0, field_bytes=0)
    root.attrs.update(freeing_from=0, first_summed=0, open_chunks={}, checksum_bytes=0)
    content |= {layout.METADATA: root.encode(), layout.checkpoint_key(0): b""}
    content |= {layout.checkpoint_key(1): b"", layout.CHECKSUMS: b""}
    content |= {layout.MODEL: setup.model_bytes, layout.SENSORS: setup.sensor_bytes}

    content |= {f"{name}/{layout.METADATA}": copy_of(root, name) for name in root.arrays.metadata}
    return content


def _form(setup: Setup) -> layout.Form:
    """Shards only where they may be needed, since their files do not shrink as fields expire."""
    settings, keep = setup.settings, setup.settings.retention
    if settings.field_tolerance or settings.field_every > 1:
        return "packed"
    field = next(iter(layout.field_variables(setup.model).values()))
    most = min(keep.bytes / field.row_bytes, keep.seconds * settings.frame_rate)
    return "sharded" if keep.is_none or most > layout.MOST_FILES * field.chunk_rows else "plain"
