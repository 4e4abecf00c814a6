"""Recordings of reboots, wrong clocks and backfill, on their way into a store and out of it."""

import json

import netCDF4
import numpy as np
import pytest
import xarray as xr

from gappy.solver.state import Health
from gappy_daemon.ingest import duplicates
from gappy_daemon.ingest.message import Kind, Message
from gappy_daemon.recordings import json_lines
from gappy_daemon.recordings.source import NO_HINTS, Source
from gappy_daemon.store import known_frames, migration, solving, table, writer
from tests.support.cases import Case
from tests.support.site import START, TOPIC, assert_same_rows, open_store, run_restarting


@pytest.fixture
def case(cli, tmp_path_factory):
    return lambda name: Case(cli, tmp_path_factory.mktemp("case"), name)


@pytest.mark.parametrize("name", ["reboot-uptime-clock", "reboot-after-2036"])
def test_a_reboot_loses_no_frame_and_a_second_replay_adds_none(case, name, monkeypatch):
    monkeypatch.setattr(duplicates, "_RECENT", 4)
    own = case(name)
    assert "46 frames from 46 messages: 0 duplicates" in own.replay().out
    assert "0 frames from 46 messages: 46 duplicates" in own.replay().out
    stored = open_store(own.store)
    assert (stored.seq[20], stored.readings[20, 0]) == (0, 0.479)
    assert stored.time[20].dt.floor("s") == np.datetime64("2026-01-15T10:03:40")
    assert not stored.status.any()


def test_times_ten_years_ahead_free_no_field(case):
    own = case("keep-fields-2036")
    assert "clock ahead" in own.replay().err
    stored = open_store(own.store)
    assert (stored.first_field, stored.time[-1]) == (0, np.datetime64("2026-01-15T10:09:59"))


def test_a_fast_gateway_is_named_and_no_sensor_blamed(case):
    own = case("clock-2-min-fast")
    assert '"topic": "gw/b"' in own.replay().err
    stored = open_store(own.store)
    assert (stored.sizes["time"], stored.readings[12, 4], stored.health.max()) == (40, 0.51, 0)


@pytest.mark.parametrize("separately", [False, True])
def test_export_has_a_gateways_backfill_as_if_it_had_come_in_time(case, separately):
    own, patient = case("backfill-one-gateway"), case("backfill-one-gateway")
    patient.config.write_text(patient.config.read_text().replace("= 15", "= 500"))
    patient.replay()
    if separately:
        own.replay(lambda _, line: "gw/a" in line)
    assert "late readings" in own.replay().out
    assert "28 duplicates" in own.replay().out
    assert open_store(own.store).readings[3, 4:].isnull().all()
    exported = own.export("--std")
    assert exported.readings[3, 4:].values.tolist() == [0.778, 0.205, 0.902, 0.218]
    xr.testing.assert_allclose(exported, patient.export("--std"))


def under_hold(own, lost=()):
    """The daemon's ticks make frames 3 to 8 of held readings before the true ones come."""
    messages = list(json_lines.messages(Source(own.recording, NO_HINTS)))
    tick = Message(messages[3].arrival - 1, "gw", b"", Kind.TICK)
    rest = [message for n, message in enumerate(messages) if n >= 3 and n not in lost]
    return [*messages[:3], tick, *rest, Message(messages[-1].arrival, "gw", b"", Kind.FLUSH)]


def test_held_readings_are_marked_and_give_way_to_the_true_ones(case):
    own, other = case("backfill-under-hold"), case("backfill-under-hold")
    run_restarting(own.config, under_hold(own), 2)
    run_restarting(other.config, under_hold(other), 100)
    assert_same_rows(own.store, other.store)
    stored, exported = open_store(own.store), own.export()
    assert (stored.health[3:9] == Health.HELD).all()
    assert stored.error[8] > 3 * stored.error[2]
    assert exported.readings[3:9, 0].values.tolist() == [0.26, 0.265, 0.27, 0.285, 0.291, 0.3]
    assert not exported.health.any()
    xr.testing.assert_equal(exported, other.export())


def test_a_late_reading_is_held_in_later_frames_also_beyond_the_warm_up(case, monkeypatch):
    monkeypatch.setattr(solving, "WARM_UP", 1)
    own = case("backfill-under-hold")
    run_restarting(own.config, under_hold(own, lost=range(4, 9)), 100)
    exported = own.export("--from", "2026-01-15T10:00:08")
    assert exported.readings[:2, 0].values.tolist() == [0.26, 0.312]
    assert exported.health[:2, 0].values.tolist() == [Health.HELD, Health.OK]


def test_a_resend_is_found_in_the_store_wherever_the_commits_fall(site, monkeypatch):
    monkeypatch.setattr(duplicates, "_RECENT", 2)
    for module in (known_frames, migration, table, writer):
        monkeypatch.setattr(module, "BLOCK", 4)
    payloads = site.payloads(30)
    sent = [*payloads[:20], *payloads[3:], *payloads]
    messages = [Message(START * 10**9, TOPIC, payload) for payload in sent]
    run_restarting(site.config(), [*messages, Message(START * 10**9, "other", b"")], 7)
    stored = open_store(site.store)
    assert stored.seq.values.tolist() == list(range(30))
    assert [stored.counts[name] for name in ("messages", "duplicates", "rejected")] == [78, 47, 1]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("/v/", "/w/", "check `pointer`"),
        ("gw/", "other/", "check `topic`"),
        (",/v/", ",,/v/", "28 messages were rejected, most often for this reason"),
    ],
)
def test_a_replay_that_stores_no_reading_says_why(case, old, new, said):
    own = case("backfill-one-gateway")
    text = (own.folder / "sensors.csv").read_text().replace(old, new)
    text = text.replace(",pointer", ",pointer,note") if ",," in new else text
    (own.folder / "sensors.csv").write_text(text)
    assert said in own.replay(code=2).err
    if "rejected" in said:
        lines = (own.folder / "plate.zarr.rejected.jsonl").read_text().splitlines()
        assert len(lines) == open_store(own.store).counts["rejected"] == 28


def test_a_replay_of_missing_readings_alone_says_so(cli, site):
    recording = site.recording([json.dumps({"values": [None] * 12}).encode()])
    assert "is missing" in cli("replay", recording, "--config", site.config(), code=2).err


def test_other_programs_can_read_the_store_and_its_export(case):
    own = case("reboot-uptime-clock")
    own.replay()
    assert own.export().Conventions.startswith("CF-")
    with netCDF4.Dataset(own.folder / "out.nc") as file:
        first = netCDF4.num2date(file["time"][0], file["time"].units, file["time"].calendar)
        assert first.isoformat() == "2026-01-15T10:00:00.200000"
        assert file["status"].flag_masks.dtype == file["health"].flag_values.dtype == np.uint8
    assert '"string"' not in (own.store / "zarr.json").read_text()
    stored = open_store(own.store)
    assert stored.readings.sensor_ids == stored.sensor.values.tolist()


def test_each_asset_of_a_fleet_has_its_own_clock_and_numbering(cli, site):
    def frame(asset, step, error=0, seq=None):
        values = [0.2 + step / 100] * len(site.sensors)
        content = {"time": START + step + error, "seq": step if seq is None else seq, "source": "x"}
        payload = json.dumps(content | {"values": values}).encode()
        return Message((START + step) * 10**9, f"plant/{asset}/frame", payload)

    messages = [frame("right", step) for step in range(9)] * 2
    messages += [frame("fast", step, error=3600) for step in range(9)]
    messages += [frame("rebooted", step, seq=step % 5) for step in range(9)]
    messages += [Message(START * 10**9, "plant/right/frame", b"{")]
    messages.sort(key=lambda message: message.arrival)
    recording = site.folder / "fleet.jsonl"
    recording.write_bytes(b"".join(map(json_lines.encode_line, messages)))
    config = site.config(topic="plant/+/frame", store="stores/{asset}.zarr")
    printed = cli("replay", recording, "--config", config)
    assert "27 frames from 37 messages: 9 duplicates, 1 rejected" in printed.out
    assert '"topic": "plant/fast/frame"' in printed.err
    assert len((site.folder / "stores/@plate.rejected.jsonl").read_text().splitlines()) == 1
    for asset in ("right", "fast", "rebooted"):
        times = open_store(site.folder / f"stores/{asset}.zarr").time.astype(int) // 10**9
        assert times.values.tolist() == list(range(START, START + 9))
