import json
import math
from contextlib import closing

from gappy_daemon.store.reader import StoreReader
from tests.support.alarms import HOT, ROD, Subscriber, course, frames, retained
from tests.support.processes import Daemon, fetch, wait_for
from tests.support.site import TOPIC, await_length, send

ALARMS = "gappy/plate/alarm"
NEVER = HOT | {"name": "never", "above": 99.0}


def test_changes_survive_a_kill_and_match_a_replay(rig, broker):
    settings = ROD | {"alarm": [HOT, NEVER], "result_rate": 0, "silence": "1h"}
    config, payloads = rig.config(broker.url, **settings), frames(rig, range(200), blind=[50])
    expected = StoreReader(rig.replayed(payloads, **settings)).alarm_changes()
    hot = [own for own in expected if own["name"] == "hot"]
    with closing(Subscriber(broker.url, f"{ALARMS}/hot")) as alarms:
        with Daemon(config).ready():
            send(broker.url, payloads[:80])
            alarms.until(lambda: len(alarms.heard) >= 2)
        send(broker.url, payloads[80:120])
        with Daemon(config).ready() as daemon:
            send(broker.url, payloads[120:])
            await_length(rig.store, 200)
            alarms.until(lambda: alarms.said[-1] == hot[-1])
            assert list({own["number"]: own for own in alarms.said}.values()) == hot
            assert all(own.mid for own in alarms.heard)
            metrics = fetch(f"{daemon.page}metrics")[1]
            assert 'gappy_alarm_active{alarm="never",stream="plate"} 0.0' in metrics
            assert abs(daemon.metrics()["gappy_virtual"] - rig.truth[199, 9]) < 0.5
            assert daemon.stop() == 0
    assert StoreReader(rig.store).alarm_changes() == expected
    assert json.loads(retained(broker.url, ALARMS)[f"{ALARMS}/never"])["reason"] == "stopped"

    # The next frame restores the all-clear. The other alarm is gone, and so is its topic.
    with (
        closing(Subscriber(broker.url, f"{ALARMS}/never")) as never,
        Daemon(rig.config(broker.url, **settings | {"alarm": [NEVER]})).ready(),
    ):
        send(broker.url, frames(rig, [200]))
        never.until(lambda: len(never.heard) == 2)
        assert never.said[1] == [own for own in expected if own["name"] == "never"][-1]
        assert list(retained(broker.url, ALARMS)) == [f"{ALARMS}/never"]


def test_an_asset_that_is_never_heard_again_goes_unknown_after_a_restart(rig, broker):
    fleet = {"topic": "plant/+/frame", "store": "{asset}.zarr", "alarm": [NEVER], "silence": "1h"}
    with closing(Subscriber(broker.url, "gappy/plate/pump 1/alarm/never")) as alarms:
        with Daemon(rig.config(broker.url, **ROD | fleet)).ready():
            send(broker.url, [("plant/pump 1/frame", own) for own in frames(rig, range(3))])
            alarms.until(lambda: alarms.heard)
            await_length(rig.folder / "pump%201.zarr", 3)
        with Daemon(rig.config(broker.url, **ROD | fleet | {"silence": 0.25})).ready() as daemon:
            alarms.until(lambda: alarms.said[-1]["active"] is None)
            assert math.isnan(daemon.metrics()["gappy_alarm_active"])
    assert course(alarms.said, "never") == [(0, False), (2.25, "silent")]


def test_a_broker_that_refuses_the_alarms_stalls_nothing_and_shows(rig, mosquitto, tmp_path):
    allowed = TOPIC, "gappy/plate/status", f"{ALARMS}/never"
    (tmp_path / "acl").write_text("".join(f"topic readwrite {own}\n" for own in allowed))
    broker = mosquitto(f"allow_anonymous true\nacl_file {tmp_path}/acl").start()
    config = rig.config(broker.url, alarm=[HOT, NEVER], result_rate=0, **ROD)
    with (
        Daemon(config).ready() as daemon,
        closing(Subscriber(broker.url, f"{ALARMS}/never")) as never,
    ):
        send(broker.url, frames(rig, range(100)))
        await_length(rig.store, 100)
        never.until(lambda: never.heard)
        wait_for(lambda: f"{ALARMS}/hot: Not authorized" in fetch(f"{daemon.page}healthz")[1])
