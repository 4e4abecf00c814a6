"""Workbooks (.xlsx, .xlsb, .xls and .ods). Calamine reads them, and holds a sheet in memory."""

import zipfile
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

from gappy.errors import InputError

from .grid import sheet_of
from .header import HEAD_ROWS, find_header
from .sheet import Row, Sheet, cell_of
from .source import Source

_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def read(source: Source, wanted: frozenset[str]) -> list[Sheet] | None:
    if not (source.start.startswith(b"\xd0\xcf\x11\xe0") or _is_zipped_workbook(source)):
        return None
    from python_calamine import CalamineWorkbook

    with source.reading("a workbook"), source.path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)
        pages = [book.get_sheet_by_name(name) for name in source.chosen(book.sheet_names)]
    found = []
    for page in pages:
        head = list(islice(_rows(source, page, counted=False), HEAD_ROWS))
        if header := find_header(head, wanted):
            raw = Sheet("workbook", (), partial(_rows, source, page), name=page.name)
            found.append((header, raw, "".join(head[0].cells[:1])))
    # A sheet of notes must not get the workbook refused.
    sheets, refusals = [], []
    for header, raw, title in sorted(found, key=lambda own: own[0].merit, reverse=True):
        try:
            sheets.append(sheet_of(source, header, raw, title))
        except InputError as error:
            refusals.append(error)
            source.log.warning("sheet left out", kind=raw.name, sheet=raw.name, reason=str(error))
    if refusals and not sheets:
        raise refusals[0]
    return sheets


def _is_zipped_workbook(source: Source) -> bool:
    if not (source.start.startswith(b"PK") and zipfile.is_zipfile(source.path)):
        return False
    with source.reading("a workbook"), zipfile.ZipFile(source.path) as archive:
        return not _PARTS.isdisjoint(archive.namelist())


def _rows(source: Source, page: Any, counted: bool) -> Iterator[Row]:
    with source.reading("a workbook", counted):
        for number, values in enumerate(page.iter_rows() if page.start else (), 1):
            yield Row(number, [cell_of(value) for value in values])
