"""The columns that say whether a table's values are good. Historians disagree on the numbers."""

from collections import Counter
from collections.abc import Collection, Sequence
from functools import lru_cache

from gappy.errors import InputError
from gappy.formats.payloads.quality import judge

from .sample import Sample, sound_rows
from .sheet import Sheet, cell_at
from .source import Source

# By heading, the key under which a message would carry the same flag.
FLAGS = {
    **dict.fromkeys(("opcquality", "qualitydetail", "quality", "qualitycode", "qual"), "quality"),
    **dict.fromkeys(("dataintegrity", "qualität"), "quality"),
    **dict.fromkeys(("status", "statuscode", "valuestatus"), "status"),
    **dict.fromkeys(("validity", "valid", "good", "isgood"), "valid"),
    **dict.fromkeys(("questionable", "bad"), "bad"),
}
_WONDERWARE = {"datetime", "tagname"}  # whose Quality is 0 if good; its other flags are OPC's
_OPC_GOOD = 128  # and above

_judge = lru_cache(256)(judge)


class Flags:
    """Of a long table, in which they are about the row's values."""

    def __init__(self, source: Source, sheet: Sheet, sample: Sample, free: Collection[int]) -> None:
        self._source, self._sheet = source, sheet
        self.columns = sample.named([*FLAGS], free)
        self._keys = {n: FLAGS[sample.words[n]] for n in self.columns}
        self._zero_is_good: int | None = None
        for column in sample.named(["quality"], free):
            if sample.named(["opcquality", "qualitydetail"], free):
                del self._keys[column]
            elif sample.kinds[column] == "number" and self._is_mostly_zero(column, sample):
                self._zero_is_good = column
                del self._keys[column]

    def are_good(self, cells: Sequence[str]) -> bool:
        if cell_at(cells, self._zero_is_good) not in ("", "0", "133"):  # 133: a query's first value
            return False
        return all(is_good(self._source, key, cell_at(cells, n)) for n, key in self._keys.items())

    def _is_mostly_zero(self, column: int, sample: Sample) -> bool:
        codes = Counter(cell_at(row.cells, column)[:10] for row in sound_rows(self._sheet))
        if any(code.isdecimal() and int(code) >= _OPC_GOOD and code != "133" for code in codes):
            return False
        if 2 * codes["0"] <= codes.total():
            return False
        if not _WONDERWARE.issubset(sample.words):
            raise InputError(
                f"{self._source.path}: most rows have the quality 0, which is bad in OPC DA and "
                "good in OPC UA; if it is good here, rename the column to status"
            )
        self._source.log.warning("quality 0 is read as good, as Wonderware means it")
        return True


def is_good(source: Source, key: str, flag: str) -> bool:
    verdict = _judge(key, flag) if flag else True
    if verdict is None:
        source.log.warning("unknown quality, so the reading is used", quality=flag)
    return verdict is not False
