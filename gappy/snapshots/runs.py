"""Snapshots as training sees them, whatever file they came from. Values are read on demand."""

import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..errors import InputError, suggest
from ..geometry import Geometry
from ..model import Input
from ..variables import Layer, Layered

FILL = 1e30  # NetCDF's own fill value, 9.97e36, comes with no attribute to say so

_BLOCK_VALUES = 8_000_000


class SeveralFieldsError(InputError):
    def __init__(self, path: object, names: Collection[str]) -> None:
        super().__init__(f"{path} holds several fields; pass --variable {' or '.join(names)}")
        self.names = list(names)


class Timing(StrEnum):
    """Where the snapshots' times come from."""

    FILE = "from the files"
    NAMES = "the numbers in the names, as seconds"
    COUNTED = "none, so one second apart"
    STEP = "from --step"


def spelt_alike(name: str, names: Collection[str]) -> str | None:
    """Programs show one variable as U_x, Ux or UX, and as fields/T or T."""

    def bare(text: str) -> str:
        return re.sub(r"[\W_]", "", text).casefold()

    if name in names:
        return name
    for spelling in (name, name.rpartition("/")[2]):
        if len(alike := [own for own in names if bare(own) == bare(spelling)]) == 1:
            return alike[0]
    return None


class Wanted(NamedTuple):
    """Which of a file's variables to read."""

    named: str | None  # by the user
    usual: str | None  # by the model that the snapshots are for

    def among(self, variables: Collection[str], likely: Collection[str], path: object) -> str:
        if self.named is not None:
            if name := spelt_alike(self.named, variables):
                return name
            raise InputError(
                f"{path} has no variable {self.named!r}; {suggest(self.named, variables)}"
            )
        if self.usual is not None and self.usual in variables:
            return self.usual
        if not likely:
            raise InputError(f"{path} holds no variable of real numbers")
        if len(likely) > 1:
            raise SeveralFieldsError(path, likely)
        return next(iter(likely))


@dataclass(frozen=True, eq=False)
class Run:
    """Snapshots in the order of their times; or, without times, separate cases."""

    fetch: Callable[[Ints], Floats]  # the file's snapshots by ascending index: (snapshots, values)
    indices: Ints
    times: Floats | None  # seconds
    labels: dict[str, Floats] = field(default_factory=dict)  # each parameter, for each snapshot
    # (snapshots, inputs), in the order of `Snapshots.inputs`; NaN where unknown
    inputs: Floats = field(default_factory=lambda: np.empty((0, 0)))
    name: str = ""  # where it came from, for messages

    def __post_init__(self) -> None:
        inputs = np.asarray(self.inputs, float)
        if not inputs.shape[-1]:
            inputs = np.empty((len(self), 0))
        if inputs.shape[:-1] != (len(self),):
            raise ValueError(f"expected inputs of shape ({len(self)}, inputs), not {inputs.shape}")
        object.__setattr__(self, "inputs", inputs)

    def __len__(self) -> int:
        return len(self.indices)

    def __getitem__(self, chosen: slice | Ints) -> "Run":
        times = None if self.times is None else self.times[chosen]
        labels = {name: values[chosen] for name, values in self.labels.items()}
        return Run(self.fetch, self.indices[chosen], times, labels, self.inputs[chosen], self.name)

    def read(self) -> Floats:
        """(snapshots, values)"""
        order = np.argsort(self.indices)
        values = self.fetch(self.indices[order])
        return values if (np.diff(order) > 0).all() else values[np.argsort(order)]

    def at(self, values: Ints | None) -> "Run":
        """With only these of each snapshot's values; with all, for None."""
        if values is None:
            return self
        return replace(self, fetch=lambda indices: self.fetch(indices)[:, values])

    def blocks(self, values: int) -> Iterator["Run"]:
        """Pieces small enough to read at once, where a snapshot has so many values."""
        length = max(_BLOCK_VALUES // values, 1)
        for first in range(0, len(self), length):
            yield self[first : first + length]

    def thinned(self, most: int) -> "Run":
        return self[np.unique(np.linspace(0, len(self) - 1, most).round().astype(int))]

    def describe(self) -> str:
        if self.times is None:
            return ""
        return ", ".join(f"{name}={values[0]:g}" for name, values in self.labels.items())


@dataclass(frozen=True, eq=False)
class Snapshots(Layered):
    variable: str
    attrs: dict[str, Any]
    geometry: Geometry
    runs: list[Run]
    calendar: bool = False  # the file's times were dates
    low: float = np.nan  # the extremes of all values
    high: float = np.nan
    inputs: tuple[Input, ...] = ()
    possible_inputs: tuple[str, ...] = ()  # the variables that could have been read as inputs
    seen: Floats | None = None  # (points,): the share of snapshots with a value, if any has gaps
    rare: int = 0  # points that are masked though a few snapshots have a value
    layers: tuple[Layer, ...] = ()  # if there are several variables; runs then read common units
    format: str = ""
    timing: Timing = Timing.FILE
    parts: tuple[str, ...] = ()  # the mesh's blocks that were joined

    @property
    def count(self) -> int:
        return sum(map(len, self.runs))

    @property
    def largest(self) -> float:
        """The largest absolute value, which `--noise` is a share of."""
        return max(abs(self.low), abs(self.high))

    @property
    def step(self) -> float:
        """The usual time between snapshots; 0 if they have no time."""
        steps = [np.diff(run.times) for run in self.runs if run.times is not None and len(run) > 1]
        return float(np.median(np.concatenate(steps))) if steps else 0.0

    @property
    def parameter_names(self) -> list[str]:
        """The labels that differ between snapshots."""
        return [name for name in self.runs[0].labels if np.ptp(self.label(name)) > 0]

    def label(self, name: str) -> Floats:
        return np.concatenate([run.labels[name] for run in self.runs])

    def with_runs(self, runs: list[Run]) -> "Snapshots":
        return replace(self, runs=runs)

    def in_memory(self) -> "Snapshots":
        """The same snapshots, read once, for many passes."""
        runs = [
            replace(r, fetch=r.read().__getitem__, indices=np.arange(len(r))) for r in self.runs
        ]
        return self.with_runs(runs)

    def blocks(self) -> Iterator[Floats]:
        """All snapshots in order, as float64 (snapshots, points), some tens of MB at a time."""
        for run in self.runs:
            for block in run.blocks(self.geometry.valid.size):
                yield block.read().astype(float, copy=False)
