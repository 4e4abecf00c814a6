"""A store's root `zarr.json`. It alone says how many rows there are."""

import copy
import json
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from gappy.errors import InputError

from .chunks import Chunks
from .layout import METADATA, MODEL, VERSION
from .location import Location, locate

_TABULAR = ("readings", "health", "latent", "discrepancy", "gappy_discrepancy")
_SHAPE = '{"shape": ['


class Arrays:
    """The Zarr metadata of a store's arrays, with 0 for their length. A fleet's stores share it."""

    def __init__(self, text: str) -> None:
        self.metadata: dict[str, dict[str, Any]] = json.loads(text)
        self.growing = {
            name: Chunks(name, own) for name, own in self.metadata.items() if _grows(own)
        }
        self.fields = [
            name for name in self.growing if self.growing[name].shape and name not in _TABULAR
        ]
        self.others = [name for name in self.growing if name not in self.fields]
        self._texts = {name: json.dumps(own) for name, own in self.metadata.items()}

    @staticmethod
    def of(metadata: dict[str, dict[str, Any]]) -> "Arrays":
        def emptied(own: dict[str, Any]) -> dict[str, Any]:
            shape = [0, *own["shape"][1:]] if _grows(own) else own["shape"]
            return {"shape": shape} | own | {"shape": shape}

        return _shared(json.dumps({name: emptied(own) for name, own in metadata.items()}))

    def copy(self) -> dict[str, dict[str, Any]]:
        """Of `metadata`, to be changed."""
        return {name: json.loads(text) for name, text in self._texts.items()}

    def text(self, name: str, length: int) -> str:
        """An array's own `zarr.json`."""
        text = self._texts[name]
        return f"{_SHAPE}{length}{text[len(_SHAPE) + 1 :]}" if name in self.growing else text


_shared = lru_cache(16)(Arrays)


class Root(NamedTuple):
    attrs: dict[str, Any]
    arrays: Arrays
    length: int

    def encode(self) -> bytes:
        arrays, length = self.arrays, self.length
        each = ", ".join(
            f"{json.dumps(own)}: {arrays.text(own, length)}" for own in arrays.metadata
        )
        inline = f'{{"kind": "inline", "must_understand": false, "metadata": {{{each}}}}}'
        return (
            f'{{"attributes": {json.dumps(self.attrs)}, "zarr_format": 3, '
            f'"consolidated_metadata": {inline}, "node_type": "group"}}'
        ).encode()

    @staticmethod
    def decode(content: bytes) -> "Root":
        return Root.of(json.loads(content))

    @staticmethod
    def of(root: dict[str, Any]) -> "Root":
        arrays = root["consolidated_metadata"]["metadata"]
        return Root(root["attributes"], Arrays.of(arrays), arrays["time"]["shape"][0])


def read_root(store: Location | Path) -> Root:
    store = locate(store)
    try:
        root = _parsed(bytes(store.read(METADATA)))
        version = root["attributes"]["gappy_format"]
    except (FileNotFoundError, NotADirectoryError, ValueError, LookupError, TypeError):
        if store.file(MODEL).exists():
            raise InputError(
                f"{store} has lost its {METADATA}, or a part of it; restore that from a backup"
            ) from None
        problem = "is not a gappyd store" if store.exists() else "does not exist"
        raise InputError(
            f"{store} {problem}; name one that `gappy run` wrote, or a new one"
        ) from None
    if version > VERSION:
        raise InputError(
            f"{store} has store format {version}, and this gappyd reads up to {VERSION}; "
            "upgrade gappyd"
        )
    if not root.get("consolidated_metadata"):
        raise InputError(
            f"{store} has lost its consolidated metadata, because another program wrote to it; "
            f"restore it with zarr.consolidate_metadata({str(store)!r})"
        )
    return Root(copy.deepcopy(root["attributes"]), *root["arrays"])


@lru_cache(1)  # a fleet's new stores all have the same
def _parsed(content: bytes) -> dict[str, Any]:
    root: dict[str, Any] = json.loads(content)
    if root["attributes"]["gappy_format"] <= VERSION and root.get("consolidated_metadata"):
        root["arrays"] = Root.of(root)[1:]
    return root


def is_store(path: Path) -> bool:
    try:
        return b'"gappy_format"' in (path / METADATA).read_bytes()
    except OSError:
        return False


def _grows(metadata: dict[str, Any]) -> bool:
    return "time" in (metadata.get("dimension_names") or ())[:1]
