"""Reading one variable at a time from the user's files, whatever their formats."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import xarray as xr

from ..errors import InputError
from ..geometry import Geometry
from ..model import Model
from ..terminal.console import log
from ..variables import Variable, components
from .datasets import scalars_of, with_coordinates
from .holdings import Holding, holdings_of
from .inputs import agreed_units, check_varied, settle_inputs, unordered
from .joining import from_zero, join
from .labelled import read_labelled
from .masking import masked
from .readers.file import File
from .run_table import Row, inputs_left, is_run_table, read_run_table, varying_inputs
from .runs import Snapshots, Timing, Wanted, spelt_alike
from .scratch import Scratch
from .selection import Selection
from .series import read_series, variables_of
from .timing import in_order_of_names, stepped, warn_of_guesses

__all__ = ["Opener", "Selection"]


@dataclass(frozen=True)
class Opener:
    sources: Sequence[Path | xr.Dataset | xr.DataArray]
    selection: Selection
    named_inputs: Sequence[str]
    like: Model | None
    must_vary: bool

    def offered(self) -> list[str]:
        return list(dict.fromkeys(name for own in self._groups[0][1] for name in self._offer(own)))

    def vectors(self) -> list[list[str]]:
        """For each name that was given, the variables that it stands for."""
        names = self.selection.names
        offered = self.offered() if names else []
        return [
            [name]
            if name in offered
            else components(name, offered) or [spelt_alike(name, offered) or name]
            for name in names
        ]

    def one(
        self,
        name: str | None,
        like: Variable | None = None,
        beside: tuple[str, Geometry] | None = None,
    ) -> Snapshots:
        """One variable, on the points and the mask of `like`, or on the points of another."""
        several = beside or len(self.selection.names) > 1 or (like and not like.alone)
        wanted, parts = Wanted(name, like.name if like else None), list[tuple[str, Snapshots]]()
        for row, holdings in self._groups:
            # Each of several variables may have files of its own.
            own = [each for each in holdings if several and name in self._offer(each)]
            parts += self._parts(row, own or holdings, wanted)
        stated, first = [(source, part.inputs) for source, part in parts], parts[0][0]
        if like and self.like:
            _check_quantity(*parts[0], like)
            stated.insert(0, ("the model", self.like.inputs))
        units = agreed_units(stated)
        joined = join(parts, ("the model", like.geometry) if like else beside)
        snapshots = masked(from_zero(joined), first, bool(like))
        if not beside:
            warn_of_guesses(snapshots, first)
        if not self._inputs:
            return snapshots
        if snapshots.runs[0].times is None:
            raise unordered(first, self._inputs[0])
        snapshots = settle_inputs(snapshots, units)
        if self.must_vary and not like:
            check_varied(snapshots.inputs, first)
        return snapshots

    def _parts(
        self, row: Row | None, holdings: Sequence[Holding], variable: Wanted
    ) -> Sequence[tuple[str, Snapshots]]:
        inputs = inputs_left(self._rows, self._inputs) if row else self._inputs
        parts = [(own.name, self._read(own, variable, inputs)) for own in holdings]
        if not (row or self.selection.step):
            return parts
        agreed_units([(source, part.inputs) for source, part in parts])
        name, step = parts[0][0], self.selection.step
        whole = stepped(join(in_order_of_names(parts)), step, name) if step else join(parts)
        return [(name, row.applied(whole, self._inputs) if row else whole)]

    def _read(self, holding: Holding, variable: Wanted, inputs: Sequence[str]) -> Snapshots:
        name, format, contents, timing = holding
        if not isinstance(contents, list):
            if self.selection.part:
                raise InputError(f"{name} has no parts; leave --part out")
            found = read_labelled(contents, Path(name), variable, inputs, self.selection.mask)
            return replace(found, format=format)
        if inputs:
            raise InputError(
                f"{name} has no room for the input {inputs[0]!r}; list the runs in a table with "
                "the columns path and inputs, or save them together as NetCDF or Zarr"
            )
        if self.selection.mask not in (None, "none"):
            raise InputError(f"--mask is for arrays, and {name} is a mesh; choose with --part")
        found = read_series(contents, variable, self._scratch)
        return replace(found, format=format, timing=timing if found.step else Timing.FILE)

    def _offer(self, holding: Holding) -> list[str]:
        if holding.name not in self._offers:
            contents = holding.contents
            self._offers[holding.name] = (
                list(variables_of(contents))
                if isinstance(contents, list)
                else scalars_of(with_coordinates(contents.dataset, None))
            )
        return self._offers[holding.name]

    @cached_property
    def _offers(self) -> dict[str, list[str]]:
        return {}

    @cached_property
    def _scratch(self) -> Scratch:
        return Scratch()

    @cached_property
    def _tables(self) -> list[Path]:
        return [own for own in self.sources if isinstance(own, Path) and is_run_table(File(own))]

    @cached_property
    def _rows(self) -> list[Row]:
        return [row for path in self._tables for row in read_run_table(path)]

    @cached_property
    def _groups(self) -> list[tuple[Row | None, list[Holding]]]:
        """What is named directly, and each row of the tables of runs."""
        direct = [s for s in self.sources if not (isinstance(s, Path) and s in self._tables)]
        groups: list[tuple[Row | None, Sequence[Path | xr.Dataset | xr.DataArray]]]
        groups = [(None, direct), *((row, row.paths) for row in self._rows)]
        return [
            (row, holdings_of(own, self.selection, self._scratch)) for row, own in groups if own
        ]

    @cached_property
    def _inputs(self) -> Sequence[str]:
        is_free = self.must_vary and not (self.like or self.named_inputs)
        return varying_inputs(self._rows) if is_free else self.named_inputs


def _check_quantity(name: str, snapshots: Snapshots, model: Variable) -> None:
    units = snapshots.attrs.get("units")
    if units and model.units and units != model.units:
        raise InputError(
            f"{name} gives {snapshots.variable} in {units}, and the model is in {model.units}; "
            "convert it, or check --variable"
        )
    if snapshots.variable != model.name:
        log.warning("the model is of another variable", read=snapshots.variable, model=model.name)
