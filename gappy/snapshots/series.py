"""Snapshots from formats that hold one step after another, each with values at positions."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy.spatial import KDTree

from ..arrays import Floats, Ints
from ..errors import InputError
from ..geometry import Geometry
from ..terminal.console import ThrottledLog
from .runs import FILL, Run, Snapshots, Wanted
from .scratch import Kept, Scratch

_STILL = 1e-5  # of the mesh's extent: a point that moves no further has only been rounded


class Layout(NamedTuple):
    geometry: Geometry
    node_of: Ints  # for each of a step's values, its flat index in the geometry
    parts: tuple[str, ...] = ()


class Step(Protocol):
    @property
    def units(self) -> Mapping[str, str]:
        """By variable, with each vector's components in its place; empty where none is stated."""

    def located(self, name: str) -> tuple[Floats, Floats]:
        """A variable's positions (values, axes), and its values."""

    def layout(self, name: str) -> Layout: ...


class Entry(NamedTuple):
    """A step that has not been read yet."""

    open: Callable[[], Step]
    source: str  # for messages
    time: float | None = None  # seconds
    labels: Mapping[str, float] = {}


def variables_of(entries: Sequence[Entry]) -> dict[str, str]:
    """With their units. Initial conditions may lack some that the solver derives."""
    ends = entries if len(entries) < 3 else (entries[0], entries[-1])
    return {name: units for entry in ends for name, units in entry.open().units.items()}


def read_series(entries: Sequence[Entry], variable: Wanted, scratch: Scratch) -> Snapshots:
    """A run for each set of labels. Entries without a time are separate cases."""
    offered = variables_of(entries)
    name = variable.among(offered, offered, entries[0].source)
    values = _Values(entries, name, scratch)
    groups: dict[object, list[int]] = {}
    for number, entry in enumerate(entries):
        groups.setdefault(entry.time is None or tuple(entry.labels.items()), []).append(number)
    runs = []
    for numbers in groups.values():
        own = [entries[number] for number in numbers]
        times = None if own[0].time is None else np.array([entry.time for entry in own], float)
        labels = {n: np.array([e.labels.get(n, np.nan) for e in own]) for n in own[0].labels}
        runs.append(Run(values.fetch, np.array(numbers), times, labels, name=own[0].source))
    attrs = {"units": offered[name]} if offered[name] else {}
    return Snapshots(name, attrs, values.layout.geometry, runs, parts=values.layout.parts)


def mean_by_node(node_of: Ints, values: Floats, nodes: int) -> Floats:
    """NaN for a node without a value."""
    known = np.abs(values) < FILL
    with np.errstate(invalid="ignore"):
        sums = np.bincount(node_of[known], values[known], nodes)
        return sums / np.bincount(node_of[known], minlength=nodes)


class _Values:
    def __init__(self, entries: Sequence[Entry], name: str, scratch: Scratch) -> None:
        self._entries, self._name, self._scratch = entries, name, scratch
        self._first, step = next((e, own) for e in entries if name in (own := e.open()).units)
        self._units, self._positions = step.units[name], step.located(name)[0]
        self.layout = step.layout(name)
        self._kept: dict[int, Kept] = {}
        self._log = ThrottledLog()

    def fetch(self, indices: Ints) -> Floats:
        values = np.empty((len(indices), self.layout.geometry.valid.size))
        for row, index in enumerate(indices.tolist()):
            if index in self._kept:
                values[row] = self._kept[index].row(0)
                continue
            values[row] = self._parsed(self._entries[index])
            if self._scratch.has_room:
                self._kept[index] = self._scratch.keep(values[row : row + 1])
        return values

    def _parsed(self, entry: Entry) -> Floats:
        step, name, nodes = entry.open(), self._name, self.layout.geometry.valid.size
        if name not in step.units:
            self._log.warning("a step lacks the variable, and is left out", step=entry.source)
            return np.full(nodes, np.nan)
        if step.units[name] != self._units:
            raise InputError(
                f"{self._first.source} and {entry.source} give {name} in different units"
            )
        positions, values = step.located(name)
        return mean_by_node(self._nodes_at(positions, entry), values, nodes)

    def _nodes_at(self, own: Floats, entry: Entry) -> Ints:
        """A parallel solver may write the same points in another order."""
        usual, node_of = self._positions, self.layout.node_of
        still = _STILL * np.ptp(usual, axis=0).max()
        if own.shape == usual.shape and np.abs(own - usual).max() <= still:
            return node_of
        if own.shape[1] == usual.shape[1] and np.isfinite(own).all():
            distances, nearest = KDTree(usual).query(own)
            if distances.max() <= still and np.isin(node_of, node_of[nearest]).all():
                return np.asarray(node_of[nearest])
        if len(own) != len(usual):
            raise InputError(
                f"{entry.source} has {len(own)} points, and {self._first.source} has {len(usual)}; "
                "if it is cut off, copy it again, and otherwise resample the series onto one mesh"
            )
        raise InputError(
            f"the points of {entry.source} have moved since {self._first.source}; resample the "
            "series onto one mesh"
        )
