"""What the user has said about files of snapshots."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from cyclopts import Parameter

from ..errors import InputError


@Parameter(name="*")
@dataclass(frozen=True)
class Selection:
    """What to read from a file of snapshots, where that is not plain.

    Parameters
    ----------
    variable
        The field to use, if the file holds several. Repeat it, or name a vector, for a model of
        several.
    time_dim
        The time dimension's name (for a bare array its number, from 0), or none.
    run_dim
        The dimension that counts runs or cases (for a bare array its number), several with
        commas, or none.
    step
        The seconds from one snapshot to the next, where the files have no times.
    part
        The block, zone, region or patch of a mesh to use, or several with commas. By default all
        blocks are joined.
    dims
        The order of a bare array's dimensions in MATLAB, HDF5 or NumPy, such as y,x,time.
    mask
        A variable that is 0 where the field has no meaning; NAME=VALUE to keep the places with
        that value; or none.
    """

    variable: Annotated[tuple[str, ...] | str | None, Parameter(n_tokens=1)] = None
    time_dim: str | None = None
    run_dim: str | None = None
    step: float | None = None
    part: str | None = None
    dims: str | None = None
    mask: str | None = None

    def __post_init__(self) -> None:
        if self.step is not None and not 0 < self.step < float("inf"):
            raise InputError(f"--step is {self.step}; it must be above 0 seconds")

    @staticmethod
    def of(
        variable: str | Sequence[str] | None,
        time_dim: str | None,
        run_dim: str | None,
        step: float | None = None,
        part: str | None = None,
        dims: str | None = None,
        mask: str | None = None,
    ) -> "Selection":
        names = variable if variable is None or isinstance(variable, str) else tuple(variable)
        return Selection(names, time_dim, run_dim, step, part, dims, mask)

    @property
    def names(self) -> list[str]:
        return [self.variable] if isinstance(self.variable, str) else list(self.variable or ())

    @property
    def parts(self) -> list[str]:
        return [name.strip() for name in self.part.split(",")] if self.part else []
