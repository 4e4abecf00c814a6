import json
import signal

import numpy as np

from tests.support.eras import changed
from tests.support.processes import Daemon, fetch, wait_for
from tests.support.site import START, Background, await_length, length, open_store, send


def api(daemon, query):
    status, text = fetch(f"{daemon.page}api/{query}&stream=plate")
    assert status == 200, text
    return json.loads(text)


def test_a_running_daemon_adopts_on_sighup_and_loses_no_frame(site, plant, broker, cli):
    later, config = changed(site, plant.model_file("pod")), site.config(broker.url)
    # The sender has all sensors throughout, and the daemon takes those of its table.
    payloads = [
        json.dumps(old | {"values": new["values"] | old["values"]}).encode()
        for old, new in zip(
            *(map(json.loads, own.payloads(900)) for own in (site, later)), strict=True
        )
    ]
    with Daemon(config).ready() as daemon:
        sender = Background(send, broker.url, payloads[:800], 260)
        await_length(site.store, 20)
        for text in ("[[stream]", config.read_text().replace("sensors.csv", "absent.csv")):
            config.write_text(text)
            daemon.events.clear()
            daemon.process.send_signal(signal.SIGHUP)
            daemon.event("the new set-up is refused")
        later.config(broker.url)
        assert "SIGHUP" in cli("adopt", "--config", config, code=2).err
        kind = api(daemon, "scene?")["kind"]
        daemon.process.send_signal(signal.SIGHUP)
        assert "a new model" in daemon.event("adopted")["changes"]
        sender.result()
        send(broker.url, payloads[800:])
        await_length(site.store, 900)

        wait_for(lambda: api(daemon, "frame?at=newest").get("kind") not in (kind, None))
        scene, past = api(daemon, "scene?"), api(daemon, f"frame?at={START}")
        assert [own["id"] for own in scene["sensors"]] == list(later.sensors.ids)
        assert (past["seq"], past["readings"][0], past["sensors_out"]["n2"]) == (0, None, "missing")
        assert "phase" in past["parameters"]
        assert api(daemon, "series?point=0.5,0.5")["frames"] == 900
        assert wait_for(lambda: daemon.metrics()["gappy_frames_total"] == 900)
        assert not any(own["event"].startswith("broker") for own in daemon.events)
        assert daemon.stop() == 0
    stored = open_store(site.store)
    assert stored.seq.values.tolist() == list(range(900))
    assert 20 <= (stored.era == 0).sum() <= 800
    np.testing.assert_array_equal(stored.readings.sel(sensor="n2").notnull(), stored.era == 1)


def test_sighup_changes_a_topic_without_a_new_era(site, broker):
    with Daemon(site.config(broker.url)).ready() as daemon:
        send(broker.url, site.payloads(5))
        await_length(site.store, 5)
        site.config(broker.url, topic="elsewhere")
        daemon.process.send_signal(signal.SIGHUP)
        assert daemon.event("adopted")["changes"] == []
        wait_for(lambda: fetch(f"{daemon.page}healthz")[0] == 200)
        moved = [("elsewhere", own) for own in site.payloads(9)[5:]]
        wait_for(lambda: send(broker.url, moved) or length(site.store) == 9)
    assert "era" not in open_store(site.store)
