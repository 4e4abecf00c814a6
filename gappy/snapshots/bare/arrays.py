"""A file's arrays under short names, with numbered ones such as step_0/T and step_1/T stacked."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from ...arrays import Array
from ...errors import InputError
from ..headings import is_time
from ..numbering import numbered_runs

STACK, RUN = "stack", "run"  # a stacked array's first dimensions
NUMBERS = "numbers in the names"  # an attribute of it, with one for each place along STACK
WORDS = "words in the names"

_NUMBER = re.compile(r"[-_ =]?\d+(\.\d+)?([eE][-+]\d+)?")
_MOST_COMPONENTS = 3  # u1, u2 and u3 are variables, and more are steps


class OnDisk(BackendArray):
    def __init__(
        self, shape: tuple[int, ...], dtype: Any, read: Callable[[tuple[Any, ...]], Array]
    ) -> None:
        self.shape, self.dtype, self._read = shape, dtype, read

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER_1VECTOR
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)


class Bare(NamedTuple):
    values: Array | OnDisk
    attrs: Mapping[str, Any] = {}

    def variable(self) -> xr.Variable:
        """Without dimensions of length 1, and with numbers for the names of the others."""
        values: Any = self.values
        values = indexing.LazilyIndexedArray(values) if isinstance(values, OnDisk) else values
        whole = xr.Variable([f"_{n}" for n in range(len(values.shape))], values, dict(self.attrs))
        kept = whole.isel({dim: 0 for dim, size in whole.sizes.items() if size == 1})
        kept.dims = tuple(map(str, range(kept.ndim)))
        return kept


def variables_in(arrays: Mapping[str, Bare], path: Path) -> dict[str, xr.Variable]:
    groups: dict[str, dict[str, xr.Variable]] = {}
    for place, bare in _real(arrays).items():
        groups.setdefault(_NUMBER.sub("#", place), {})[place] = bare.variable()
    found: dict[str, xr.Variable] = {}
    for pattern, members in groups.items():
        is_series = len(members) > _MOST_COMPONENTS or re.search(r"#.*/|(^|/)#$", pattern)
        if len(members) > 1 and is_series:
            place = re.sub("/+", "/", pattern.replace("#", "")).strip("/") or "field"
            found |= _stacked(place, members, path)
        else:
            found |= members
    uses = Counter(place.rpartition("/")[2] for place in found)
    return {
        short if uses[short := place.rpartition("/")[2]] == 1 else place.replace("/", "_"): own
        for place, own in found.items()
    }


def _real(arrays: Mapping[str, Bare]) -> dict[str, Bare]:
    found: dict[str, Bare] = {}
    for place, (values, attrs) in arrays.items():
        if isinstance(values, np.ndarray) and values.dtype.kind == "c":
            parts = {f"{place}_real": values.real, f"{place}_imag": values.imag}
            is_real = np.abs(values.imag).max(initial=0) <= 1e-6 * np.abs(values).max(initial=0)
            found |= {n: Bare(a) for n, a in ({place: values.real} if is_real else parts).items()}
        elif values.dtype.kind in "fiub" and all(values.shape):
            found[place] = Bare(values, attrs)
    return found


def _stacked(place: str, members: dict[str, xr.Variable], path: Path) -> dict[str, xr.Variable]:
    places, parts = list(members), list(members.values())
    runs = numbered_runs(places)
    if len({own.shape for own in parts}) > 1 or len({len(run.members) for run in runs}) > 1:
        raise InputError(
            f"{path}: {places[0]} and those numbered like it differ in size; save each run as a "
            "file, with one mesh for all steps"
        )
    order = np.array([run.members for run in runs] if len(runs) > 1 else runs[0].members)
    dims, first = (RUN, STACK)[-order.ndim :], parts[0]

    def read(key: Sequence[Any]) -> Array:
        chosen, rest = order[tuple(key[: order.ndim])], tuple(key[order.ndim :])
        values = np.stack([parts[number][rest].values for number in np.ravel(chosen)])
        return values.reshape(np.shape(chosen) + values.shape[1:])

    values = indexing.LazilyIndexedArray(OnDisk(order.shape + first.shape, first.dtype, read))
    attrs = first.attrs | {NUMBERS: runs[0].times, WORDS: places[0]}
    found = {place: xr.Variable((*dims, *first.dims), values, attrs)}
    if stamp := next(filter(is_time, first.attrs), None):
        times = np.array([own.attrs.get(stamp, np.nan) for own in parts], float)
        found[stamp] = xr.Variable(dims, times[order])
    return found
