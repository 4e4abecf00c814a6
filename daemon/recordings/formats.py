"""The formats of tables that are read, and what to do about those that are not."""

import re
from collections.abc import Sequence

from gappy.errors import InputError
from gappy.formats.signatures import HDF5, NUMPY, OTHER_ARCHIVE, PICKLE, ZIP

from . import lvm, parquet, solvers, tdms, workbook
from .sheet import Reader, Sheet
from .source import Source

_BINARY: Sequence[Reader] = (parquet.read, tdms.read, workbook.read)
_TEXT: Sequence[Reader] = (
    lvm.read,
    solvers.read_openfoam,
    solvers.read_function_object,
    solvers.read_fluent,
)

# By how a file begins: what it is, and the way to a table.
_FOREIGN = {
    rb'"TOB[123]"': ("a Campbell binary file", "convert it to TOA5 with CardConvert"),
    rb"MDF     |UnFinMF ": ("an ASAM MDF file", "export it as CSV or Parquet with asammdf"),
    rb"MATLAB \d": ("a MATLAB file", "save the readings as CSV with writetimetable"),
    rb"SQLite format 3": ("an SQLite database", "export a table with `sqlite3 -header -csv`"),
    rb"TDSh": ("the index of a TDMS file", "give the .tdms file beside it"),
    rb"HOBO": ("a HOBO logger's own file", "export it as CSV from HOBOware"),
    rb"\$Common": ("a Graphtec GBD file", "convert it to CSV with Graphtec's software"),
    rb"\|CF,\d": ("an imc FAMOS file", "export it as CSV from FAMOS"),
    rb"ARROW1|FEA1": ("an Arrow or Feather file", "save it as Parquet"),
    HDF5 + rb"|CDF[\x01\x02\x05]": (
        "a NetCDF or HDF5 file",
        "save its readings as CSV, as with xarray's to_dataframe().to_csv()",
    ),
    NUMPY: ("a NumPy file", "save it as CSV, with a header and a time column"),
    PICKLE: ("a Python pickle", "save it as CSV or Parquet"),
    ZIP: ("a zip archive or a damaged workbook", "unpack it, or save it as CSV"),
    OTHER_ARCHIVE: ("an archive", "unpack it"),
    rb"%PDF-": ("a PDF document", "export the readings as CSV"),
    rb"(?i:(?:\xef\xbb\xbf)?\s*<(?:\?xml|!doctype|html|table))": (
        "XML or HTML",
        "open it in a spreadsheet program, and save it as CSV or .xlsx",
    ),
}


def sheets_of(source: Source, wanted: frozenset[str]) -> list[Sheet] | None:
    """Those of a format that says what it is; None for other text. Refuses a foreign format."""
    for read in _BINARY:
        if (sheets := read(source, wanted)) is not None:
            return sheets
    for magic, (name, remedy) in _FOREIGN.items():
        if re.match(magic, source.start, re.DOTALL):
            raise InputError(f"{source.path} is {name}, which is not read as a recording; {remedy}")
    for read in _TEXT:
        if (sheets := read(source, wanted)) is not None:
            return sheets
    return None


def refuse_binary(source: Source) -> None:
    """For a file that nothing has recognised."""
    if any(source.start.startswith(magic) for magic in (b"PAR1", b"TDSm", b"PK", b"\xd0\xcf")):
        return
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", "".join(source.head)[:4096])) > 8:
        raise InputError(
            f"{source.path} is in a binary format that is not read as a recording; export it as "
            "CSV with the program that wrote it"
        )
