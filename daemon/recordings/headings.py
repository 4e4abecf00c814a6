"""What a heading says: the part that its column plays, its unit, and the names it answers to."""

import re
import unicodedata
from collections.abc import Iterable

from gappy.formats import tables
from gappy.formats.units import is_unit

# All as `word` spells them, and the likelier first.
TIME_NAMES = (
    *("timestamp", "datetime", "date&time", "flowtime", "time", "zeit", "uhrzeit", "t", "tstamp"),
    *("timestring", "zeitstempel", "lastchanged", "lastupdated", "ts", "elapsed", "seconds"),
)
DATE_NAMES = ("date", "datum")
COUNTERS = (
    *("timestep", "step", "iteration", "iter", "sample", "scan", "record"),
    *("index", "number", "no", "nr", "row", "#"),
)
TAG_NAMES = (
    *("tag", "tagname", "tagpath", "tagid", "tags", "varname", "entityid", "entity", "sensor"),
    *("sensorid", "sensorname", "channel", "name", "field", "measurement", "variable", "signal"),
    *("parameter", "metric", "point", "pointname", "path", "item", "device", "deviceid", "id"),
)
VALUE_NAMES = (
    *("value", "varvalue", "realvalue", "floatvalue", "intvalue", "tagvalue", "val", "reading"),
    *("wert", "state"),
)
NOTES = re.compile(r"comment|note|notiz|remark|event|annot|marker|descr|message|\(LGR S/N", re.I)

_BRACKETS = re.compile(r"\s*[(\[].*[)\]]$")
_BRACKETED = re.compile(r"\[([^\[\]]*)\]|\(((?:[^()]|\([^()]*\))*)\)")
_AFTER_MARK = re.compile(r"(?:, ?| / ?| in )([^,(]+?)\s*(?:\(.*)?$")  # as in "Temp, °C (...)"
_LABEL = re.compile(r"LBL: ([^,)]*)|SEN S/N: (\w+)|<(.+)>|\w\((.+)\)$")
_PROBE = re.compile(r"\d+(_[xyz]+)?")
_ABOUT_TIME = re.compile(r"time|(?<!up)date|zeit|datum|epoch")


def bare(name: str) -> str:
    """Without a unit in brackets, such as "s01 (K)"."""
    return _BRACKETS.sub("", name)


def word(heading: str) -> str:
    """What is left of "Tag Name", "tag_name" and "TagName (text)" alike."""
    return re.sub(r"[\s_./;-]+", "", bare(tables.key(heading)))


def is_about_time(heading: str) -> bool:
    own = word(heading)
    return own in TIME_NAMES or (bool(_ABOUT_TIME.search(own)) and own not in COUNTERS)


def is_long(headings: Iterable[str]) -> bool:
    """Whether they name a tag and a value."""
    words = set(map(word, headings))
    return not (words.isdisjoint(TAG_NAMES) or words.isdisjoint(VALUE_NAMES))


def unit_of(heading: str) -> str:
    heading = heading.replace("\uff08", "(").replace("\uff09", ")")
    found = [square or curved for square, curved in _BRACKETED.findall(heading)]
    found = [*reversed(found), *_AFTER_MARK.findall(heading)]
    return next((unit.strip() for unit in found if is_unit(unit)), "")


def names_of(heading: str) -> tuple[set[str], set[str], set[str]]:
    """From the surest: itself; without its unit; and its parts, such as a logger's label."""
    key, heading = tables.key(heading), unicodedata.normalize("NFKC", heading)
    parts = [part for found in _LABEL.findall(heading) for part in found]
    parts += [*heading.split(", ", 1), bare(heading).rpartition("/")[2]]
    parts += [re.split(r"\s*[(\[<]", heading)[0], *bare(heading).split(" - ", 1)]
    if _PROBE.fullmatch(key):
        parts += [f"probe {key}", f"probe{key}", f"probe_{key}"]
    if key.endswith(("(time stamp)", "(timestamp)")):  # Keysight's, beside each channel
        return {key}, set(), set()
    return (
        {key},
        {bare(key)},
        {tables.key(part) for part in parts if part} - {tables.key(unit_of(heading))},
    )


def answers(heading: str, wanted: frozenset[str]) -> bool:
    return any(names & wanted for names in names_of(heading))
