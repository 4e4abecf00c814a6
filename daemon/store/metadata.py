"""A store's root `zarr.json`. It alone says how many rows there are."""

import json
from pathlib import Path
from typing import Any

from gappy.errors import InputError

from .layout import METADATA, VERSION


def read_root(path: Path) -> dict[str, Any]:
    try:
        root: dict[str, Any] = json.loads((path / METADATA).read_bytes())
        version = root["attributes"]["gappy_format"]
    except (FileNotFoundError, NotADirectoryError, ValueError, LookupError, TypeError):
        problem = "is not a gappyd store" if path.exists() else "does not exist"
        raise InputError(
            f"{path} {problem}; name one that `gappy run` wrote, or a new one"
        ) from None
    if version > VERSION:
        raise InputError(
            f"{path} has store format {version}, and this gappyd reads up to {VERSION}; "
            "upgrade gappyd"
        )
    if not root.get("consolidated_metadata"):
        raise InputError(
            f"{path} has lost its consolidated metadata, because another program wrote to it; "
            f"restore it with zarr.consolidate_metadata({str(path)!r})"
        )
    return root


def is_store(path: Path) -> bool:
    try:
        return b'"gappy_format"' in (path / METADATA).read_bytes()
    except OSError:
        return False
