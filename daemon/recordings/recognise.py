"""Telling what kind of recording a file is, and whose."""

from collections.abc import Iterator, Sequence

from gappy.errors import InputError

from ..ingest.message import Message
from ..setup import Setup
from . import binary, delimited, formats, headings, json_lines, matching, topic_lines
from .clock import NoTimesError
from .layouts import Layout, layout_of
from .sheet import Sheet
from .source import Source
from .table import Table


def read_recording(source: Source, setups: Sequence[Setup]) -> Iterator[Message]:
    """Raises InputError at once if the file is of no known kind, or is ambiguous."""
    wanted = matching.wanted_by(setups)
    if (sheets := formats.sheets_of(source, wanted)) is None:
        if not source.head:
            source.log.warning("the recording is empty")
            return iter(())
        if found := message_log(source):
            return found[1]
        if any(topic_lines.split_topic(line, setups) for line in source.head):
            return topic_lines.verbose_messages(source, setups)
        sheets = delimited.read(source, wanted)
    layouts = list(_layouts(source, sheets, wanted))
    pairs = [(own, setup) for own in layouts for setup in setups]
    fits = [(own, setup) for own, setup in pairs if any(matching.candidates(own.channels, setup))]
    if len(names := dict.fromkeys(setup.settings.name for _, setup in fits)) > 1:
        choice = " or ".join(names)
        raise InputError(
            f"the columns of {source.path} fit several streams; pass --stream {choice}"
        )
    if len(fits) > 1:
        choice = " or ".join(repr(own.sheet.name) for own, _ in fits)
        raise InputError(f"several sheets of {source.path} have the sensors; pass --sheet {choice}")
    if fits:
        return Table(source, *fits[0]).messages()
    raise _unknown(source, layouts, setups)


def message_log(source: Source) -> tuple[str, Iterator[Message]] | None:
    """The format and the messages of a text that has their arrival times."""
    if json_lines.recognises(source.head):
        return "JSON Lines", json_lines.messages(source)
    if topic_lines.is_recorder_csv(source.head):
        return "mqtt-recorder CSV", topic_lines.recorder_messages(source)
    if binary.is_hex(source.head):
        return "mosquitto_sub in hexadecimal", binary.hex_messages(source)
    binary.refuse_verbose(source, source.head)
    return None


def _layouts(source: Source, sheets: Sequence[Sheet], wanted: frozenset[str]) -> Iterator[Layout]:
    """A sheet that has neither times nor sensors is no table of readings."""
    for sheet in sheets:
        try:
            yield layout_of(source, sheet, wanted)
        except NoTimesError:
            is_named = any(headings.answers(name, wanted) for name in sheet.headings)
            if is_named or (len(sheets) == 1 and headings.is_long(sheet.headings)):
                raise


def _unknown(source: Source, layouts: Sequence[Layout], setups: Sequence[Setup]) -> InputError:
    ids = ", ".join(setups[0].sensors.ids[:3])
    if names := [own.name for layout in layouts for own in layout.channels]:
        listed = ", ".join(map(repr, names[:12])) + ", ..." * (len(names) > 12)
        return InputError(
            f"{source.path} has no column or tag for any sensor, such as {ids}; it has {listed}. "
            "Write each sensor's under `column` in the sensor table"
        )
    formats.refuse_binary(source)
    return InputError(
        f"{source.path} is no recording that replay knows: expected JSON Lines, mqtt-recorder's "
        f"CSV, `mosquitto_sub -v` output for {setups[0].topics[0]}, or a table with a time column "
        f"and a header that names {ids} and so on"
    )
