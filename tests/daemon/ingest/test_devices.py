import json
import math
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gappy import Sensors
from gappy.formats.config import Stream
from gappy.formats.payload import BadMessageError
from gappy.formats.times import SECOND, find_zone
from gappy.terminal.console import ThrottledLog
from gappy_daemon.ingest.devices import Devices
from gappy_daemon.ingest.intake import Intake, IntakeState
from gappy_daemon.ingest.message import Kind, Message
from tests.support.strategies import json_values

NOW = 1_767_323_045  # 2026-01-02T03:04:05Z


def read(payload, pointer, zone="UTC", **columns):
    table = {name: [cell] for name, cell in {"topic": "t", "pointer": pointer, **columns}.items()}
    readings = Devices(Sensors(("a",), table), find_zone(zone)).read("t", payload, NOW * SECOND)
    return [(time and time / SECOND - NOW, value) for _, time, value in readings]


TASMOTA = b'{"Time":"2026-01-02T04:04:03","DS18B20-1":{"Temperature":21.5}}'
SENML = b'[{"bn":"rig:","bt":1767323040,"bv":20,"n":"t1","v":1.5},{"n":"t2","t":-5,"v":2}]'
BATCH = json.dumps(
    {
        "metrics": [
            {"fields": {"t": t}, "tags": {"probe": probe}, "timestamp": NOW - age}
            for t, probe, age in [(1, "a", 2), (2, "b", 2), (3, "a", 1)]
        ]
    }
).encode()


@pytest.mark.parametrize(
    ("payload", "pointer", "options", "expected"),
    [
        (b" 21.5\n", "", {}, [(None, 21.5)]),
        (b'"21.5"', "", {}, [(None, 21.5)]),
        (b'{"temperature":"21.5","linkquality":90}', "/temperature", {}, [(None, 21.5)]),
        (b'{"linkquality":90}', "/temperature", {}, []),
        (b'{"a/b":[0,{"~":7}]}', "/a~1b/1/~0", {}, [(None, 7)]),
        (TASMOTA, "/DS18B20-1/Temperature", {"zone": "Europe/Berlin"}, [(-2, 21.5)]),
        (b'{"v":1,"at":1767323044000}', "/v", {"time_pointer": "/at"}, [(-1, 1)]),
        (SENML, "rig:t1", {}, [(-5, 21.5)]),
        (SENML, "rig:t2", {}, [(-10, 22)]),
        (b'[{"n":"t","t":-3,"v":4}]', "t", {}, [(-3, 4)]),
        (b'{"fields":{"t":21.5},"timestamp":1767323044}', "/fields/t", {}, [(-1, 21.5)]),
        (b'{"v":1,"ok":true}', "/v", {"match": "/ok=true"}, [(None, 1)]),
        (BATCH, "/fields/t", {"match": "/tags/probe=a"}, [(-2, 1), (-1, 3)]),
    ],
    ids=range(13),
)
def test_each_kind_of_device_gives_its_values_and_times(payload, pointer, options, expected):
    assert read(payload, pointer, **options) == expected


@pytest.mark.parametrize("word", [b"nan", b"None", b"unavailable", b""])
@pytest.mark.parametrize("pointer", ["", "/v"])
def test_words_for_no_value_are_missing_readings(word, pointer):
    assert math.isnan(read(word, pointer)[0][1])


@pytest.mark.parametrize(
    ("payload", "pointer", "said"),
    [(b"ON", "", "not a number"), (b'{"v":1}', "", "no pointer"), (b'{"v":1}', "v", "leading /")],
)
def test_a_payload_of_another_kind_is_refused(payload, pointer, said):
    with pytest.raises(BadMessageError, match=said):
        read(payload, pointer)


def test_one_bad_value_costs_only_its_own_reading(capsys):
    sensors = Sensors(("a", "b"), {"topic": ["t", "t"], "pointer": ["/a", "/b"]})
    devices = Devices(sensors, find_zone("UTC"), ThrottledLog())
    first, second = devices.read("t", b'{"a":"ERR","b":2}', 0)
    assert (math.isnan(first.value), second.value) == (True, 2)
    assert '"sensor": "a"' in capsys.readouterr().err


def test_a_pointer_that_never_finds_anything_is_reported(capsys):
    assert Gatherer().hear(0, "b", '{"V": 1}') == []
    assert "check pointer" in capsys.readouterr().err


@given(
    st.binary() | json_values.map(lambda value: json.dumps(value).encode()),
    st.sampled_from(["", "/a", "/0/v", "a"]),
)
def test_no_bytes_crash_the_reader(payload, pointer):
    with suppress(BadMessageError):
        assert all(isinstance(value, float) for _, value in read(payload, pointer))


class Gatherer:
    """Two sensors, on topics a (bare numbers) and b (JSON), in frames of a second."""

    def __init__(self, **settings):
        sensors = Sensors(("a", "b"), {"topic": ["a", "b"], "pointer": ["", "/v"]})
        stream = Stream("s", Path(), Path(), Path(), frame_period=1.0, max_wait=0.5, **settings)
        self.reasons = []
        self.intake = Intake(
            stream, sensors, IntakeState(), lambda _, why: self.reasons.append(why), ThrottledLog()
        )

    def hear(self, at, topic="", payload="", kind=Kind.FRESH):
        message = Message(round((NOW + at) * 1000) * 10**6, topic, payload.encode(), kind)
        frames = self.intake.frames([message])
        return [(f.time / SECOND - NOW, *(v if v == v else None for v in f.values)) for f in frames]

    def tick(self, at):
        return self.hear(at, kind=Kind.TICK)


def stamped(value, at):
    return json.dumps({"v": value, "time": NOW + at})


def test_a_frame_waits_a_bounded_time_and_takes_each_sensors_last_reading(capsys):
    stream = Gatherer()
    assert stream.hear(0.1, "a", "1") + stream.hear(0.9, "a", "2") + stream.tick(1.4) == []
    assert stream.hear(1.45, "b", stamped(3, 0.8)) == []
    assert stream.intake.due == (NOW + 1) * SECOND + SECOND // 2
    assert stream.tick(1.5) == [(0, 2, 3)]
    assert stream.hear(1.6, "b", stamped(4, 0.9)) == []
    assert (stream.tick(2.1), stream.reasons) == ([], [])
    assert "raise max_wait" in capsys.readouterr().err


def test_an_absent_sensor_is_missing_unless_it_holds():
    for hold, expected in (
        (0, [(0, 1, None), (3, None, 5)]),
        (2, [(0, 1, None), (1, 1, None), (2, 1, None), (3, None, 5)]),
    ):
        stream = Gatherer(hold=hold)
        assert (
            stream.hear(0.1, "a", "1") + stream.hear(3.1, "b", '{"v":5}') + stream.tick(4.6)
            == expected
        )


def test_unavailable_ends_a_hold():
    stream = Gatherer(hold=60)
    frames = stream.hear(0.1, "a", "1") + stream.hear(2.1, "a", "unavailable") + stream.tick(9)
    assert frames == [(0, 1, None), (1, 1, None), (2, None, None)]


def test_a_backlog_of_old_readings_is_gathered_by_their_own_times():
    stream = Gatherer()
    frames = [f for n in range(3) for f in stream.hear(600 + n / 100, "b", stamped(n, n + 0.5))]
    assert frames + stream.tick(601) == [(0, None, 0), (1, None, 1), (2, None, 2)]


def test_a_message_without_a_reading_does_not_let_holds_overtake_a_backlog():
    stream = Gatherer(hold=600)
    frames = stream.hear(0.1, "b", stamped(1, 0.1)) + stream.hear(60, "b", '{"battery": 90}')
    frames += stream.hear(60, "b", stamped(2, 1.5)) + stream.tick(61)
    assert frames[:2] == [(0, None, 1), (1, None, 2)]


def test_an_open_frame_waits_for_what_was_queued_during_an_outage():
    stream = Gatherer()
    frames = stream.hear(0.1, "a", "1") + stream.hear(60, kind=Kind.RESUME)
    assert frames + stream.hear(60.1, "b", stamped(2, 0.9)) + stream.tick(61) == [(0, 1, 2)]


def test_a_stop_closes_complete_frames_but_not_those_of_a_fast_clock():
    stream = Gatherer()
    stream.hear(0.1, "a", "1")
    stream.hear(0.2, "b", stamped(2, 20))
    assert stream.hear(0.3, kind=Kind.STOP) == [(0, 1, None)]
    assert stream.hear(5.1, "a", "3") + stream.tick(7) == [(5, 3, None)]


@pytest.mark.parametrize("device_time", [5 - NOW, 3600])
def test_a_clock_that_is_unset_or_an_hour_ahead_gives_way_to_arrival(device_time):
    stream = Gatherer()
    assert stream.hear(0.2, "b", stamped(1, device_time)) + stream.tick(2) == [(0, None, 1)]


def test_a_retained_message_counts_once():
    stream = Gatherer()
    frames = stream.hear(0.1, "a", "1", Kind.RETAINED) + stream.hear(5.1, "a", "1", Kind.RETAINED)
    frames += stream.hear(7.1, "a", "2") + stream.hear(9.1, "a", "2", Kind.RETAINED)
    assert frames + stream.tick(20) == [(0, 1, None), (7, 2, None)]
    assert stream.intake.counts.duplicates == 2
