import json
import re
from contextlib import closing

import jinja2
import pytest

from gappy.formats.config import read_config
from gappy.formats.sparkplug import decode
from gappy_daemon.live.home_assistant import discovery
from gappy_daemon.live.results import Results
from gappy_daemon.setup import Setup
from gappy_daemon.stream import Stream
from tests.support import rod
from tests.support.alarms import CORE, HOT, ROD, Subscriber, frames, on_time, retained
from tests.support.independent import Host
from tests.support.processes import Daemon, wait_for
from tests.support.site import START, send

ALWAYS = HOT | {"above": 0.0}


def result_after(setup, payloads):
    results = Results(setup)
    with closing(Stream(setup, "journal", print)) as stream:
        ((asset, rows),) = stream.feed(on_time(payloads))
        results.add(asset, rows, stream.assets[asset].tracker_after(rows))
        return json.loads(next(results.due(0.0))[1])


def test_results_carry_the_forecast_unless_the_frame_is_untrusted(driven, tmp_path):
    rig = rod.site(tmp_path, driven, as_built=False)
    setup = Setup(read_config(rig.config(forecast=["1min", 8], **ROD)).streams[0])
    said = result_after(setup, frames(rig, range(51)))
    soon, later = said["forecast"]["8s"], said["forecast"]["1min"]
    assert (soon["time"], later["time"]) == (START + 58, START + 110)
    assert soon["virtual"]["core"] == pytest.approx(rig.truth[58, CORE], abs=0.1)
    assert soon["max"] == pytest.approx(rig.truth[58].max(), abs=0.1)
    assert abs(said["max"] - soon["max"]) > 0.3
    assert said["error"] < soon["error"] <= later["error"]
    blind = result_after(setup, frames(rig, range(51), blind=[50]))
    assert blind["forecast"] == {"8s": None, "1min": None}


def test_home_assistant_reads_values_and_unknowns_whatever_the_names(rig):
    odd = 'Kühler "}}" 1/#'
    virtual = {odd: {"x": 0.3}, odd.replace("/", "+"): {"x": 0.5}}
    config = rig.config(
        virtual=virtual, alarm=[ALWAYS | {"watch": odd}], home_assistant=True, time_scale=1
    )
    setup = Setup(read_config(config).streams[0])
    found = dict(discovery(setup, "", "gappy/plate/estimate", has_status=True))
    assert all(re.fullmatch(r"homeassistant/\w+/\w+/config", t, re.ASCII) for t in found)
    sensor, _, alarm = map(json.loads, found.values())
    assert (sensor["name"], sensor["unit_of_measurement"], sensor["device_class"]) == (
        odd,
        "°C",
        "temperature",
    )
    assert (alarm["state_topic"], alarm["availability_topic"]) == (
        "gappy/plate/alarm/hot",
        "gappy/plate/status",
    )

    def state(entity, said):
        return jinja2.Template(entity["value_template"]).render(value_json=said)

    said = result_after(setup, frames(rig, range(5)))
    assert float(state(sensor, said)) == said["virtual"][odd]
    assert state(sensor, said | {"trusted": False}) == "None"
    assert [state(alarm, {"active": own}) for own in (True, False, None)] == ["ON", "OFF", "None"]


def test_an_independent_host_follows_the_node_from_birth_to_death(rig, broker):
    settings = {"alarm": [ALWAYS], "sparkplug": "g/n", "forecast": ["5s"], "silence": "1h"}
    with closing(Host(broker.port)) as host:
        with Daemon(rig.config(broker.url, home_assistant=True, **ROD | settings)).ready():
            host.wait("NBIRTH")
            send(broker.url, frames(rig, range(1)))
            host.wait("NDATA", 2)
            host.ask_rebirth()
            host.wait("NBIRTH", 2)
            wait_for(lambda: len(retained(broker.url, "homeassistant")) == 2)
        host.wait("NDEATH")
    first, again = (own["values"] for own in host.of("NBIRTH"))
    assert (first["virtual/core"], first["Node Control/Rebirth"]) == (None, False)
    assert (again["alarm/hot"], again["trusted"]) == (True, True)
    assert again["virtual/core"] == pytest.approx(20, abs=0.1)
    assert again["forecast/5s/max"] > 20
    assert [own["seq"] for own in host.heard if "NCMD" not in own["topic"]] == [0, 1, 2, 0, None]
    assert first["bdSeq"] == again["bdSeq"] == host.of("NDEATH")[0]["values"]["bdSeq"]


def test_a_fleets_assets_are_devices_whose_values_go_bad_in_silence(rig, broker):
    fleet = {"topic": "plant/+/frame", "store": "{asset}.zarr", "sparkplug": "g/n", "silence": 0.5}
    with closing(Subscriber(broker.url, "spBv1.0/g/#")) as host:
        with Daemon(rig.config(broker.url, **ROD | fleet)).ready() as daemon:
            host.until(lambda: host.heard)
            send(broker.url, [("plant/a/frame", *frames(rig, [0]))])
            host.until(lambda: len(host.heard) == 3)
            assert daemon.stop() == 0
        host.until(lambda: len(host.heard) == 4)
    topics = [own.topic.removeprefix("spBv1.0/g/") for own in host.heard]
    assert topics == ["NBIRTH/n", "DBIRTH/n/a", "DDATA/n/a", "NDEATH/n"]
    born, silent = (
        {m.name: m.good for m in decode(own.payload).metrics} for own in host.heard[1:3]
    )
    assert (born["virtual/core"], silent["virtual/core"]) == (True, False)
