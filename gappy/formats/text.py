"""Opening a text file however it was saved: gzipped, with a byte-order mark, in UTF-16."""

import codecs
import gzip
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO

from ..errors import InputError
from ..terminal.console import log
from .signatures import HDF5, NUMPY, OLD_WORKBOOK, ZIP

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_BINARY = {
    ZIP: "a workbook or zip archive; save it as CSV",
    OLD_WORKBOOK: "an Excel workbook; save it as CSV",
    HDF5: "a NetCDF or HDF5 file, not text",
    NUMPY: "a NumPy file, not text",
}
_SAMPLE = 1 << 16


def _as_legacy(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("gappy-legacy", _as_legacy)


@contextmanager
def open_text(path: Path, encoding: str | None = None) -> Iterator[tuple[TextIO, BinaryIO]]:
    """Yield the text, with every line ending as \\n, and the file beneath it, for progress.

    Bytes that are not UTF-8 are read as Windows-1252, unless `encoding` names another code page.
    """
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    with file:
        data: io.BufferedReader | gzip.GzipFile = file
        if file.peek(2).startswith(b"\x1f\x8b"):
            data = gzip.GzipFile(fileobj=file)
        try:
            start = data.read1(_SAMPLE)
            data.seek(0)
        except (OSError, EOFError) as error:
            raise InputError(f"cannot read {path}: {error}") from None
        for magic, advice in _BINARY.items():
            if re.match(magic, start):
                raise InputError(f"{path} is {advice}")
        try:
            codec = encoding or _recognise(path, start)
            errors = "gappy-legacy" if codec.startswith("utf-8") else "replace"
            text = io.TextIOWrapper(data, codec, errors)
        except LookupError:
            raise InputError(f"there is no encoding {encoding!r}; try one like cp1251") from None
        yield text, file


def read_text(path: Path) -> str:
    with open_text(path) as (text, _):
        try:
            return text.read()
        except (OSError, EOFError) as error:
            raise InputError(f"cannot read {path}: {error}") from None


_warned: set[Path] = set()


def _recognise(path: Path, start: bytes) -> str:
    for mark, codec in _MARKS:
        if start.startswith(mark):
            return codec
    for offset, codec in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[offset::2].count(0) > len(start) / 4 > 4 * start[1 - offset :: 2].count(0):
            return codec
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        if path not in _warned:
            _warned.add(path)
            log.warning("not UTF-8, read as Windows-1252", file=str(path))
    return "utf-8"
