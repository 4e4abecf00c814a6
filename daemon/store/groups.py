"""Zarr's own metadata for a store or an export, made by Zarr."""

import warnings
from dataclasses import replace
from functools import lru_cache
from typing import Any

import xarray as xr
import zarr
from zarr.codecs import BloscCodec, BytesCodec, ShardingCodec
from zarr.storage import MemoryStore

from gappy.model import Model

from .chunks import Chunks
from .layout import Form, Variable
from .schema import Schema

_SQUEEZE = BloscCodec(cname="zstd", clevel=1, shuffle="shuffle")


def create_group(
    store: Any, fixed: xr.Dataset, growing: dict[str, Variable], length: int, form: Form
) -> dict[str, Any]:
    """Write a consolidated Zarr group, and return its arrays along time, which are still empty.

    Chunks are not compressed, so that rows can be added in place; lossless compression would save
    only a sixth. A packed field is compressed, which pays once it is rounded or thinned.
    """
    others: Form = "plain" if length else "sharded"  # Zarr is slow to fill a shard
    with warnings.catch_warnings(action="ignore"):  # consolidation is not in the v3 standard yet
        fixed.to_zarr(store, zarr_format=3, consolidated=False, write_empty_chunks=True)
        group = zarr.open_group(store)
        arrays = {
            name: group.create_array(
                name,
                shape=(length, *variable.sizes.values()),
                dtype=variable.dtype,
                fill_value=variable.fill_value,
                chunk_key_encoding={"name": "default", "separator": "."},
                dimension_names=("time", *variable.sizes),
                attributes=variable.attrs,
                **_chunking(variable, form if variable.is_field else others),
            )
            for name, variable in growing.items()
        }
        zarr.consolidate_metadata(store)
    return arrays


def _chunking(variable: Variable, form: Form) -> dict[str, Any]:
    chunk = (variable.chunk_rows, *variable.sizes.values())
    if form == "sharded" and variable.file_rows > variable.chunk_rows:
        shards = ShardingCodec(
            chunk_shape=chunk, index_codecs=[BytesCodec()], index_location="start"
        )
        return {
            "chunks": (variable.file_rows, *chunk[1:]),
            "serializer": shards,
            "compressors": None,
        }
    return {"chunks": chunk, "compressors": _SQUEEZE if form == "packed" else None}


def packed(metadata: dict[str, Any], chunks: Chunks) -> dict[str, Any]:
    """An array's metadata, if each of its chunks were a compressed file."""
    grid = {"name": "regular", "configuration": {"chunk_shape": [chunks.rows, *chunks.inner]}}
    squeeze = replace(_SQUEEZE, typesize=chunks.dtype.itemsize)
    return metadata | {"chunk_grid": grid, "codecs": [BytesCodec().to_dict(), squeeze.to_dict()]}


def other_separator(metadata: dict[str, Any]) -> str:
    """Labels take turns between the keys `c/0` and `c.0`, so that an old root's stay intact."""
    return "." if metadata["chunk_key_encoding"]["configuration"]["separator"] == "/" else "/"


@lru_cache(4)
def empty_store(schema: Schema, model: Model, form: Form) -> dict[str, bytes]:
    """The files of a store with no rows, by their keys."""
    return empty_group(schema.coordinates(model), schema.variables(model), form)


def empty_group(fixed: xr.Dataset, growing: dict[str, Variable], form: Form) -> dict[str, bytes]:
    content: dict[str, Any] = {}
    create_group(MemoryStore(content), fixed, growing, 0, form)
    return {key: buffer.to_bytes() for key, buffer in content.items()}
