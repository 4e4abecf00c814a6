"""Names for columns and arrays, of which no two are alike."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from gappy.terminal.console import log


class Family(NamedTuple):
    """Names that keep a common beginning, such as a value's and that of its std."""

    kind: str  # goes before them if one is taken
    names: Sequence[str]


def distinct(families: Sequence[Family], spell: Callable[[str], str]) -> list[str]:
    """All names in order, as the format can `spell` them. The first to ask for one keeps it."""
    asked = {spell(name) for family in families for name in family.names}
    found: dict[str, None] = {}
    for kind, names in families:
        prefix, taken = "", set(found)
        while not taken.isdisjoint(spelt := [spell(prefix + name) for name in names]):
            prefix, taken = f"{prefix}{kind}_", taken | asked
        if prefix:
            log.warning("a name is taken, so another is written", name=names[0], written=spelt[0])
        for name in spelt:
            while name in found:  # within one family, such as p_std of both p and p_std
                name += "_"
            found[name] = None
    return list(found)
