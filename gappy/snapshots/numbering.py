"""Which of many names belong to one run, and the times that the numbers in them give."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .dimensions import SECONDS
from .runs import Timing

_DATE = r"((?:19|20)\d\d)[-_.]?([01]\d)[-_.]?([0-3]\d)"
_CLOCK = r"[-_T ]{0,2}([0-2]\d)(?:[-_:.h]?([0-5]\d)(?:[-_:.m]?([0-5]\d)(?:[-_.](\d{3,6}))?)?)?"
_MOMENT = re.compile(rf"(?<!\d){_DATE}(?:{_CLOCK})?(?!\d)")
_NUMBER = re.compile(r"(\d+(?:[.,p]\d+)?(?:[eE][-+]\d+)?)(?:[ _]?(ms|us|s|min|h)(?![A-Za-z]))?")


class Numbered(NamedTuple):
    """One run."""

    members: list[int]  # of the names, in the order of their times
    times: list[float]
    timing: Timing


def numbered_runs(names: Sequence[str]) -> list[Numbered]:
    """Names that differ in more than their numbers are separate runs, if each has several steps."""
    texts = [_MOMENT.sub(_as_seconds, name) for name in names]
    patterns = [_NUMBER.sub("#", text) for text in texts]
    if 1 in Counter(patterns).values():
        order = sorted(range(len(names)), key=lambda n: _natural(texts[n]))
        return [Numbered(order, list(map(float, range(len(names)))), Timing.COUNTED)]
    runs = []
    for pattern in dict.fromkeys(patterns):
        members = [number for number, own in enumerate(patterns) if own == pattern]
        cells = zip(*(_NUMBER.findall(texts[number]) for number in members), strict=True)
        columns = [column for column in map(_values, cells) if len(set(column)) > 1]
        runs += _split(members, columns, names)
    return runs


def _split(members: list[int], columns: list[list[float]], names: Sequence[str]) -> list[Numbered]:
    def run(rows: Sequence[int], times: list[float]) -> Numbered:
        rows = sorted(rows, key=times.__getitem__)
        return Numbered([members[row] for row in rows], [times[row] for row in rows], Timing.NAMES)

    if distinct := [column for column in columns if len(set(column)) == len(column)]:
        fractional = [column for column in distinct if any(time % 1 for time in column)]
        return [run(range(len(members)), (fractional or distinct)[-1])]
    groups: dict[tuple[float, ...], list[int]] = {}
    for row, key in enumerate(zip(*columns[:-1], strict=True)):
        groups.setdefault(key, []).append(row)
    runs = [run(rows, columns[-1]) for _, rows in sorted(groups.items())]
    longest = max((own.times for own in runs), key=len, default=[])
    steps = [after - before for before, after in pairwise(longest)]
    # Otherwise 0_25 and 0_5 would be steps 25 and 5 of run 0.
    is_even = bool(steps) and min(steps) > 0.99 * max(steps)
    if is_even and all(own.times == longest[: len(own.times)] for own in runs):
        return runs
    raise InputError(
        f"cannot tell the order of {names[members[0]]} and {names[members[-1]]} and the others "
        "from the numbers in their names; give each run a folder, and each name one number"
    )


def _values(cells: Sequence[tuple[str, str]]) -> list[float]:
    parts = [re.split("[.,p]", number) for number, _ in cells]
    ends = [own[1] for own in parts if len(own) == 2 and own[0] == parts[0][0] and own[1].isdigit()]
    # ParaView's 0.9, 0.10, 0.11 are steps of block 0.
    if len(ends) == len(cells) and {"9", "10"} <= set(ends):
        return [float(end) for end in ends]
    return [
        float(".".join(own)) * SECONDS[unit] for own, (_, unit) in zip(parts, cells, strict=True)
    ]


def _as_seconds(found: re.Match[str]) -> str:
    year, month, day, hour, minute, second = (int(part or 0) for part in found.groups()[:6])
    with suppress(ValueError):
        moment = datetime(year, month, day, hour, minute, second, tzinfo=UTC)
        return f"{int(moment.timestamp())}.{found[7] or 0:0<6}"
    return found[0]


def _natural(text: str) -> list[tuple[str, float]]:
    words = _NUMBER.split(text)[::3]
    numbers = [_values([cell])[0] for cell in _NUMBER.findall(text)]
    return list(zip(words, [*numbers, -np.inf], strict=True))
