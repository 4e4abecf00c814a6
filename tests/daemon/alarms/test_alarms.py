import json
from contextlib import closing

import numpy as np
import pytest
from scipy.stats import norm

from gappy.formats.config import read_config
from gappy.formats.times import SECOND
from gappy_daemon.alarms.latch import Latch
from gappy_daemon.ingest.message import Kind, Message
from gappy_daemon.recordings.json_lines import encode_line
from gappy_daemon.setup import Setup
from gappy_daemon.store.reader import StoreReader
from gappy_daemon.stream import Stream
from tests.support import rod
from tests.support.alarms import CORE, HOT, ROD, course, edges, frames, on_time
from tests.support.site import RATE, START, TOPIC, open_store, run_restarting


def run(rig, messages, *alarms, batch=1000, store="plate.zarr", **settings):
    config = rig.config(alarm=list(alarms), store=store, **ROD | settings)
    run_restarting(config, messages, batch)
    return StoreReader(rig.folder / store).alarm_changes()


def test_each_kind_of_alarm_follows_the_stored_estimate_frame_by_frame(rig):
    alarms = [
        HOT,
        {"name": "peak", "watch": "max", "above": 26.5},
        {"name": "cold", "watch": "min", "below": 19.0, "within": ["x=0.6:0.7", "x=0.9:1"]},
        {"name": "vague", "watch": "error", "above": 0.05},
        {"name": "off", "watch": "mismatch", "above": 0.1},
        HOT | {"name": "maybe", "probability": 0.01},
        {"name": "surely", "watch": "max", "above": 26.5, "probability": 0.99},
    ]
    changes = run(rig, on_time(frames(rig, range(200))), *alarms)
    stored, std = open_store(rig.store), StoreReader(rig.store).std(np.arange(200))
    field, margin = stored.field.values, norm.ppf(0.99) * std
    expected = {
        "hot": field[:, CORE] > 26,
        "peak": field.max(axis=1) > 26.5,
        "cold": field[:, np.r_[18:22, 27:31]].min(axis=1) < 19,
        "vague": stored.error.values > 0.05,
        "off": stored.mismatch.values > 0.1,
        "maybe": (field + margin)[:, CORE] > 26,
        "surely": (field - margin).max(axis=1) > 26.5,
    }
    for name, states in expected.items():
        assert len(edges(states)) > 1, name
        assert course(changes, name) == edges(states), name
    assert course(changes, "maybe") != course(changes, "hot")

    raised = {own["name"]: own for own in changes if own["active"]}
    row = {name: round(own["time"] - START) for name, own in raised.items()}
    assert raised["maybe"]["value"] == pytest.approx(field[row["maybe"], CORE])
    assert raised["maybe"]["std"] == pytest.approx(std[row["maybe"], CORE], rel=1e-4)
    assert raised["peak"]["value"] == field[row["peak"]].max()
    assert raised["peak"]["at"] == {"x": stored.x.values[field[row["peak"]].argmax()]}
    lines = (rig.store / ".gappy/alarms.jsonl").read_text().splitlines()
    assert list(map(json.loads, lines)) == changes
    assert [own["number"] for own in changes] == list(range(1, len(changes) + 1))

    low, high = ((START + seconds) * SECOND for seconds in (100, 150))
    known = course(changes)
    before, within = [c for c in known if c[0] < 100], [c for c in known if 100 <= c[0] <= 150]
    assert course(StoreReader(rig.store).alarm_changes(low, high)) == before[-1:] + within


def test_virtual_sensors_alone_give_the_same_without_the_whole_field(rig):
    changes = run(rig, on_time(frames(rig, range(120))), HOT)
    core = open_store(rig.store).field.values[:, CORE]
    assert course(changes) == edges(core > 26)
    values = [core[round(own["time"] - START)] for own in changes]
    assert [own["value"] for own in changes] == pytest.approx(values)


def test_duration_delays_the_raising_and_hysteresis_the_clearing(rig):
    config = rig.config(alarm=[HOT | {"duration": "2s", "hysteresis": 1.0}], **ROD)
    (rule,), latch = Setup(read_config(config).streams[0]).alarms.rules, Latch(b"", 0)
    values = [27, 27, 25.9, 27, 27, 27, 25.5, 27, 25, 27]
    states = [latch.follow(rule, rule.excess(own), n * SECOND) for n, own in enumerate(values)]
    assert edges(states) == [(0, False), (5, True), (8, False)]


def test_doubt_and_silence_are_unknown_and_late_frames_are_history(rig):
    always = HOT | {"above": 0.0}
    seconds = [*range(10), *range(40, 50), *range(20, 25), *range(50, 55)]
    payloads = frames(rig, seconds, blind=[4, 5])
    messages = [
        Message((START + max(seconds[: n + 1])) * SECOND, TOPIC, own)
        for n, own in enumerate(payloads)
    ]
    messages.append(Message((START + 70) * SECOND, TOPIC, b"", Kind.CLOCK))
    changes = run(rig, messages, always, always | {"name": "slow", "duration": 5})
    gaps = [(19, "silent"), (40, True), (64, "silent")]
    assert course(changes) == [(0, True), (4, "untrusted"), (6, True), *gaps]
    assert course(changes, "slow") == [(0, False), (4, "untrusted"), (6, True), *gaps]
    hot = [own for own in changes if own["name"] == "hot"]
    assert {own["since"] for own in hot if own["active"]} == {START}
    assert all(own["was_active"] for own in hot if own["active"] is None)
    assert "too_few_readings" in hot[1]["flags"]


def test_a_backlog_after_a_restart_is_no_silence_but_a_sender_that_holds_back_is(rig):
    messages = on_time(frames(rig, range(20)))
    for message in messages[10:]:
        message.arrival = (START + 25) * SECOND
    restart = Message((START + 24) * SECOND, TOPIC, b"", Kind.START)
    cool = HOT | {"above": 99.0}
    assert course(run(rig, [*messages[:10], restart, *messages[10:]], cool)) == [(0, False)]
    assert course(run(rig, messages, cool, store="b.zarr")) == [
        (0, False),
        (19, "silent"),
        (10, False),
    ]


def test_a_clock_that_was_set_back_is_followed_once_nothing_newer_comes(rig):
    payloads = frames(rig, [*range(25, 30), *range(20)])
    messages = [Message((START + 25 + n) * SECOND, TOPIC, own) for n, own in enumerate(payloads)]
    changes = run(rig, messages, HOT | {"above": 99.0})
    assert course(changes) == [(25, False), (39, "silent"), (11, False)]


def test_batches_restarts_and_replay_give_the_same_changes(cli, rig):
    alarms = [
        HOT | {"probability": 0.1, "hysteresis": 0.2, "duration": 0.2},
        {"name": "soon", "watch": "max", "above": 26.5, "ahead": 1.0, "probability": 0.2},
    ]
    settings = {"time_scale": 10.0, "silence": 1.0}
    seconds = [*range(80), *range(100, 150), 90, 91, *range(150, 170)]
    messages = on_time(frames(rig, seconds, blind=[30, 35, 36], step=0.1))
    whole = run(rig, messages, *alarms, **settings)
    assert {own.get("reason", own["active"]) for own in whole} == {
        True,
        False,
        "silent",
        "untrusted",
    }
    assert run(rig, messages, *alarms, batch=7, store="b.zarr", **settings) == whole

    config = rig.config(alarm=alarms, store="c.zarr", **ROD | settings)
    with closing(Stream(Setup(read_config(config).streams[0]), "journal", print)) as stream:
        for message in messages:
            stream.feed([message])
        assert [json.loads(own.payload) for own in stream.assets[""].news] == whole
    (rig.folder / "r.jsonl").write_bytes(b"".join(map(encode_line, messages)))
    for _ in range(2):
        cli("replay", rig.folder / "r.jsonl", "--config", config)
        assert StoreReader(rig.folder / "c.zarr").alarm_changes() == whole


def test_ahead_warns_before_the_limit_and_says_when(driven, tmp_path):
    rig = rod.site(tmp_path, driven, as_built=False)
    changes = run(rig, on_time(frames(rig, range(150))), HOT, HOT | {"name": "soon", "ahead": "8s"})
    leads = []
    for raised in (own for own in changes[2:] if own["name"] == "hot" and own["active"]):
        warning = [
            own for own in changes if own["name"] == "soon" and own["time"] <= raised["time"]
        ][-1]
        assert warning["active"]
        if warning["time"] // 1 - START >= (raised["time"] - START) // 12 * 12:  # the same inputs
            assert warning["expected_time"] == pytest.approx(raised["time"] - 0.5, abs=0.7, rel=0)
            leads.append(raised["time"] - warning["time"])
    assert 3 <= max(leads) <= 8


def test_a_law_that_is_not_linear_warns_and_is_unknown_where_training_ends(site):
    fields = site.truth[:, site.model.geometry.valid]
    point = (fields[25] - fields[:20].max(axis=0)).argmax()  # the plume reaches it late
    x, y = site.model.geometry.positions[point].tolist()
    outlet, truth = {"outlet": {"x": x, "y": y}}, fields[:, point]
    hot = {"name": "hot", "watch": "outlet", "above": float(truth[24:26].mean())}
    alarms = [hot, hot | {"name": "soon", "ahead": 10 / RATE}]
    alarms.append(hot | {"name": "far", "above": 99.0, "ahead": 2 * len(truth) / RATE})
    store = site.replayed(site.payloads(len(truth)), alarm=alarms, virtual=outlet)
    changes = StoreReader(store).alarm_changes()
    raised, warning = (
        next(c for c in changes if c["name"] == n and c["active"]) for n in ("hot", "soon")
    )
    assert 4 <= (raised["time"] - warning["time"]) * RATE <= 11
    assert warning["expected_time"] == pytest.approx(raised["time"], abs=2 / RATE, rel=0)
    assert course(changes, "far") == [(0, "untrusted_forecast")]


def test_what_was_said_under_other_settings_is_taken_back(rig):
    messages, always = on_time(frames(rig, range(20))), HOT | {"above": 0.0}
    run(rig, messages[:10], always, always | {"name": "gone"}, always | {"name": "same"})
    changes = run(
        rig, messages, HOT | {"above": 99.0}, always | {"name": "same"}, always | {"name": "new"}
    )
    assert course(changes) == [(0, True), (9, "changed"), (10, False)]
    assert course(changes, "gone") == [(0, True), (9, "removed")]
    assert (course(changes, "same"), course(changes, "new")) == ([(0, True)], [(10, True)])


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"alarm": [HOT | {"watch": "cor"}]}, "did you mean 'core'"),
        ({"alarm": [HOT | {"below": 1}]}, "alarm 'hot': give `above` or `below`, not both"),
        ({"alarm": [{"name": "a", "watch": "max"}]}, "add the limit"),
        ({"alarm": [HOT | {"name": "a/#"}]}, "no /, + or #"),
        ({"alarm": [HOT, HOT]}, "two alarms have the name"),
        ({"alarm": HOT}, "with double brackets"),
        ({"alarm": [HOT | {"hysterisis": 1}]}, "did you mean 'hysteresis'"),
        ({"alarm": [HOT | {"probability": 95}]}, "between 0 and 1"),
        ({"alarm": [HOT | {"duration": "soon"}]}, 'a span like "10min"'),
        ({"alarm": [HOT | {"variable": "p"}]}, "no variable 'p'"),
        ({"alarm": [HOT | {"within": "x=0:1"}]}, "within goes with"),
        ({"alarm": [HOT | {"watch": "max", "within": "x=2:3"}]}, "holds no point"),
        ({"alarm": [HOT | {"watch": "error", "probability": 0.1}]}, "leave probability out"),
        ({"alarm": [HOT | {"ahead": 5}], "tracking": False}, "tracking"),
        ({"forecast": ["1min"], "tracking": False}, "tracking"),
        ({"alarm": [HOT | {"watch": "mismatch"}], "tracking": False}, "always 0"),
        ({"alarm": [HOT | {"result_rate": 1}]}, "move it above"),
        ({"forecast": ["0s"]}, "above 0"),
        ({"forecast": ["1min"], "result_rate": 0}, "needs results"),
        ({"sparkplug": "plant"}, "a group and an edge node"),
        ({"home_assistant": "#"}, "discovery prefix"),
    ],
    ids=lambda own: own if isinstance(own, str) else "",
)
def test_a_bad_setting_is_refused_before_anything_is_touched(cli, rig, settings, said):
    config = rig.config(**ROD | settings)
    assert said in cli("run", "--config", config, code=2).err
    assert said in cli("replay", config, "--config", config, code=2).err
    assert not rig.store.exists()
