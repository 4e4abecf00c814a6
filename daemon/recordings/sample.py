"""A look at a sheet's first rows, from which the part of each column is told."""

import re
from collections.abc import Collection, Iterator, Sequence
from itertools import islice, pairwise

from . import headings
from .cells import Kind, usual_kind
from .sheet import Row, Sheet, cell_at

_SAMPLE = 100


class Sample:
    """A sheet's first rows, by column."""

    def __init__(self, sheet: Sheet) -> None:
        rows = list(islice(sound_rows(sheet), _SAMPLE))
        self.words = [headings.word(heading) for heading in sheet.headings]
        self.cells = [[cell_at(row.cells, n) for row in rows] for n in range(len(self.words))]
        self.kinds: list[Kind] = [usual_kind(cells) for cells in self.cells]

    def named(self, names: Sequence[str], among: Collection[int]) -> list[int]:
        """In the order of the names."""
        return [
            n for name in names for n, own in enumerate(self.words) if own == name and n in among
        ]

    def steps(self, column: int) -> list[float]:
        cells = (cell.replace(",", ".") for cell in self.cells[column])
        numbers = [float(c) for c in cells if re.fullmatch(r"-?\d+\.?\d*([eE][-+]?\d+)?", c)]
        return [later - earlier for earlier, later in pairwise(numbers)]


def sound_rows(sheet: Sheet) -> Iterator[Row]:
    """A look ahead."""
    return (row for row in sheet.rows(False) if not row.fault)
