"""One step of a mesh in several blocks, read as one."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonDataModel import vtkCellTypeUtilities, vtkCompositeDataSet
from vtkmodules.vtkFiltersCore import vtkAppendFilter

from ...arrays import Floats
from ...errors import InputError, suggest
from ...terminal.console import log
from ..headings import name_and_unit
from ..runs import spelt_alike
from ..series import Layout
from .cells import centres_of, layout_of, points_of, types_of

_BOOKKEEPING = {
    *("attribute", "material", "vtkGhostType", "HigherOrderDegrees", "vtkOriginalPointIds"),
    *("vtkOriginalCellIds", "vtkValidPointMask", "cellID", "patchID", "procID", "pointID"),
    *("ids", "object_id", "ObjectId", "GlobalNodeId", "GlobalElementId", "cell_ids"),
}


class _Array(NamedTuple):
    values: Floats
    on_cells: bool
    units: str


class Block:
    def __init__(self, name: str, mesh: Any) -> None:
        self.name, self.mesh = name, mesh

    @cached_property
    def grid(self) -> Any:
        return _joined([self.mesh])

    @cached_property
    def dimension(self) -> int:
        kinds = np.unique(types_of(self.grid)).tolist()
        return max(map(vtkCellTypeUtilities.GetDimension, kinds), default=0)

    def positions(self, on_cells: bool) -> Floats:
        return centres_of(self.grid) if on_cells else points_of(self.grid)

    def arrays(self, with_units: bool) -> dict[str, _Array]:
        """Each scalar, and each component of a vector. One on the points hides one on the cells."""
        found = {}
        for on_cells, data in ((True, self.mesh.GetCellData()), (False, self.mesh.GetPointData())):
            for array in map(data.GetArray, range(data.GetNumberOfArrays())):
                if array is None or not (name := array.GetName()) or name in _BOOKKEEPING:
                    continue
                name, units = name_and_unit(name) if with_units else (name, "")
                values = vtk_to_numpy(array).reshape(-1, array.GetNumberOfComponents())
                for index, column in enumerate(values.T):
                    suffix = f"_{'xyz'[index] if values.shape[1] <= 3 else index}"
                    found[name + suffix * (values.shape[1] > 1)] = _Array(column, on_cells, units)
        return found


def leaves(data: Any, name: str = "") -> Iterator[Block]:
    """Named by their way down the tree, as solid/internalMesh."""
    if data is None:
        return
    if data.IsA("vtkDataSet"):
        if data.GetNumberOfPoints():
            yield Block(name, data)
    elif data.IsA("vtkMultiBlockDataSet") or data.IsA("vtkPartitionedDataSetCollection"):
        is_tree = data.IsA("vtkMultiBlockDataSet")
        count = data.GetNumberOfBlocks() if is_tree else data.GetNumberOfPartitionedDataSets()
        for number in range(count):
            own = data.GetMetaData(number).Get(vtkCompositeDataSet.NAME()) or str(number)
            child = data.GetBlock(number) if is_tree else data.GetPartitionedDataSet(number)
            yield from leaves(child, f"{name}/{own.strip()}".strip("/"))
    elif data.IsA("vtkPartitionedDataSet"):
        for number in range(data.GetNumberOfPartitions()):
            yield from leaves(data.GetPartition(number), name)


class Blocks:
    def __init__(
        self, blocks: Iterator[Block], source: str, parts: Sequence[str], with_units: bool = False
    ) -> None:
        self._source, self._parts = source, parts
        found = list(blocks)
        if not found:
            raise InputError(f"cannot read a mesh from {source}; it is missing, empty or cut off")
        self._arrays = {block: block.arrays(with_units) for block in self._chosen(found, parts)}
        self.units = {n: a.units for own in self._arrays.values() for n, a in own.items()}

    def located(self, name: str) -> tuple[Floats, Floats]:
        blocks, on_cells = self._blocks_for(name)
        positions, values = [block.positions(on_cells) for block in blocks], []
        for block, places in zip(blocks, positions, strict=True):
            array = self._arrays[block].get(name)
            has_it = array is not None and array.on_cells == on_cells
            values.append(array.values if array and has_it else np.full(len(places), np.nan))
            if len(values[-1]) != len(places):
                raise InputError(
                    f"{self._source} has {len(values[-1])} values of {name} for {len(places)} "
                    f"{'cells' if on_cells else 'points'}; it may be cut off"
                )
        self._check_twins(name, blocks, positions, values)
        return np.concatenate(positions), np.concatenate(values, dtype=float)

    def layout(self, name: str) -> Layout:
        blocks, on_cells = self._blocks_for(name)
        others = [b.name for b in self._arrays if b not in blocks and name in self._arrays[b]]
        if others and not self._parts:
            log.warning("surfaces and lines left out; see --part", file=self._source, parts=others)
        if bare := [block.name for block in blocks if name not in self._arrays[block]]:
            log.warning("parts without the variable are masked", variable=name, parts=bare)
        layout = layout_of(_joined([block.grid for block in blocks]), on_cells, self._source)
        return layout._replace(parts=tuple(dict.fromkeys(b.name for b in blocks if b.name)))

    def _check_twins(
        self, name: str, blocks: list[Block], positions: list[Floats], values: list[Floats]
    ) -> None:
        """Blocks on the same points are versions of the field, whose mean would be neither."""
        firsts: dict[int, int] = {}
        for number, own in enumerate(positions if len(blocks) > 1 else ()):
            first = firsts.setdefault(hash(own.tobytes()), number)
            if not np.array_equal(values[first], values[number], equal_nan=True):
                raise InputError(
                    f"{self._source} has {name} twice on the same points; pass --part "
                    f"{blocks[first].name} or {blocks[number].name}"
                )

    def _blocks_for(self, name: str) -> tuple[list[Block], bool]:
        """Patches repeat the faces of the volume that they bound, and XDMF may repeat the mesh."""
        holders = [block for block, arrays in self._arrays.items() if name in arrays]
        if len(self._arrays) == 1:
            return holders, self._arrays[holders[0]][name].on_cells
        main = max(holders, key=lambda block: block.dimension)

        def belongs(block: Block) -> bool:
            if block in holders:
                return block.dimension == main.dimension or self._is_named(block)
            points = block.positions(False)
            is_twin = any(np.array_equal(points, own.positions(False)) for own in holders)
            return block.dimension == main.dimension and not is_twin

        return list(filter(belongs, self._arrays)), self._arrays[main][name].on_cells

    def _is_named(self, block: Block) -> bool:
        """By its own name. That of a region stands for its volume, without its patches."""
        names = {block.name, block.name.rpartition("/")[2]}
        return any(spelt_alike(part, names) for part in self._parts)

    def _chosen(self, blocks: list[Block], parts: Sequence[str]) -> list[Block]:
        levels = {block: {block.name, *block.name.split("/")} - {""} for block in blocks}
        known = sorted(set().union(*levels.values()))
        wanted = {spelt_alike(part, known) for part in parts}
        for part in (part for part in parts if not spelt_alike(part, known)):
            remedy = suggest(part, known) if known else "it is in one piece, so leave --part out"
            raise InputError(f"{self._source} has no part {part!r}; {remedy}")
        return [block for block in blocks if not parts or levels[block] & wanted]


def _joined(meshes: Sequence[Any]) -> Any:
    """An unstructured grid with their points and cells, in their order."""
    if len(meshes) == 1 and meshes[0].IsA("vtkUnstructuredGrid"):
        return meshes[0]
    joining = vtkAppendFilter()
    joining.SetOutputPointsPrecision(vtkAppendFilter.DOUBLE_PRECISION)
    for mesh in meshes:
        joining.AddInputData(mesh)
    joining.Update()
    return joining.GetOutput()
