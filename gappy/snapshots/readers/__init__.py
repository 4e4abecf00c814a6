"""The formats of snapshots. Each is a module that is a `Reader`, and is known by its content."""

from typing import Protocol

from . import (
    cgns,
    comsol,
    ensight,
    exodus,
    fluent,
    hdf5,
    matlab,
    matrix,
    netcdf,
    npy,
    openfoam,
    point_table,
    tecplot,
    vtk_collection,
    vtk_file,
    xdmf,
)
from .file import Contents, File
from .unread import refusal


class Reader(Protocol):
    NAME: str

    def recognises(self, file: File) -> bool: ...
    def read(self, file: File) -> Contents: ...


# Those that are built on HDF5 or NetCDF come before these, and the loosest text comes last.
READERS: tuple[Reader, ...] = (
    *(openfoam, vtk_collection, vtk_file, xdmf, ensight, exodus, cgns, fluent),
    *(matlab, npy, netcdf, hdf5),
    *(tecplot, comsol, point_table, matrix),
)


def reader_of(file: File) -> Reader | None:
    return next((reader for reader in READERS if reader.recognises(file)), None)


def read_file(file: File) -> tuple[str, Contents]:
    """The format's name, and what the file holds."""
    if not (reader := reader_of(file)):
        raise refusal(file)
    return reader.NAME, reader.read(file)
