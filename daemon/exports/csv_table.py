"""CSV, in which a spreadsheet finds no formula."""

import csv
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from gappy.arrays import Array

from ..ingest.rows import Rows
from .contents import Contents
from .table import Table

# Some locales split at a semicolon or a tab whatever the quotes say, so a cell may begin there too.
_FORMULA = re.compile(
    r"""^(?=[\t\r\n])|(?:^|(?<=[;\t\r\n]))(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])"""
)


def write(draft: Path, contents: Contents, blocks: Iterable[Rows]) -> None:
    table = Table(contents, _as_text)
    # Without the byte order mark, Excel reads other letters in the computer's own code page.
    encoding = "utf-8" if "".join(table.names).isascii() else "utf-8-sig"
    with draft.open("w", encoding=encoding, newline="") as file:
        writer = csv.writer(file)
        writer.writerow(table.names)
        for columns in table.columns(blocks):
            writer.writerows(zip(*map(_cells, columns), strict=True))


def _as_text(text: str) -> str:
    return _FORMULA.sub("'", text)


def _cells(column: Array) -> Iterable[str]:
    match column.dtype.kind:
        case "M":
            return map(str, np.datetime_as_string(column, "us", "UTC").tolist())
        case "O":
            return map(_as_text, column)
        case "b":
            return ("true" if value else "false" for value in column.tolist())
    words = {"nan": "", "-inf": "-1e999"}  # -inf would be a formula
    return (words.get(cell, cell) for cell in column.astype(str).tolist())
