"""The CRC-32C of each chunk's committed rows, as they are before any compression.

A full chunk has a line in a log, such as `latent/c.7.0 0a1b2c3d`, and a later line for the same
chunk overrules it. Those of the chunks that still grow are in the root's metadata.
"""

import re
from collections.abc import Iterable

import google_crc32c
import numpy as np

from gappy.arrays import Array

_LINE = re.compile(rb"(.+/c\.[\d.]+) ([0-9a-f]{8})")


def of(rows: Array, earlier: int = 0) -> int:
    """`earlier` is that of the rows before these."""
    return int(google_crc32c.extend(earlier, np.ascontiguousarray(rows)))


def line(key: str, checksum: int) -> bytes:
    return f"{key} {checksum:08x}".encode()


def parse(lines: Iterable[bytes]) -> dict[str, int]:
    """By key. A chunk whose line is garbled has none."""
    found = filter(None, map(_LINE.fullmatch, lines))
    return {match[1].decode(errors="replace"): int(match[2], 16) for match in found}
