"""`gappy publish --format sparkplug`, as an independent client sees it."""

import math
from contextlib import closing

import numpy as np
import pytest
import xarray as xr

from gappy import Sensors
from gappy.errors import ServiceError
from gappy.formats.config import Broker
from gappy.formats.sparkplug import decode
from gappy.formats.times import SECOND
from gappy_sensorsim.edge_playing import edge_nodes, play_nodes
from tests.support.independent import Host
from tests.support.site import START

NODE, DEVICE = "spBv1.0/g/NDATA/n", "spBv1.0/g/DDATA/n/d"


def nodes():
    columns = {"topic": [NODE, DEVICE, DEVICE], "pointer": ["own", "in/a", "in/b"]}
    return edge_nodes(Sensors(("s0", "s1", "s2"), columns))


@pytest.fixture
def host(broker):
    with closing(Host(broker.port)) as made:
        yield made


def play(url, frames, rate=200):
    return play_nodes(nodes(), frames, rate, Broker(url), 30, lambda count: None)


def test_births_are_followed_by_changes_alone_and_a_death(broker, host):
    assert play(broker.url, [[1, 2, 3.5], [1, 2, 3.5], [1, 2, 4.5], [0.5, math.nan, 4.5]]) == 4
    host.wait("NDEATH")
    assert [(m["topic"].split("/")[2], m["seq"], m["values"]) for m in host.heard[1:]] == [
        ("NBIRTH", 0, {"bdSeq": 0, "Node Control/Rebirth": False, "own": 1}),
        ("DBIRTH", 1, {"in/a": 2, "in/b": 3.5}),
        ("DDATA", 2, {"in/b": 4.5}),
        ("NDATA", 3, {"own": 0.5}),
        ("DDATA", 4, {"in/a": None}),
        ("NDEATH", None, {"bdSeq": 0}),
    ]


def test_a_rebirth_is_answered_and_a_cut_off_node_dies_by_its_will(broker, host, monkeypatch):
    def frames():
        yield from ([1.0, 2.0, 3.0], [1.0, 2.0, 4.0])
        host.ask_rebirth()
        while len(host.of("DBIRTH")) < 2:
            yield [1.0, 2.0, 4.0]
        monkeypatch.setattr("gappy.mqtt.client.Client.disconnect", lambda _: None)
        raise ConnectionError

    with pytest.raises(ConnectionError):
        play(broker.url, frames())
    host.wait("NDEATH")
    assert [(m["seq"], m["values"]["in/b"]) for m in host.of("DBIRTH")] == [(1, 3), (1, 4)]
    assert [m["values"]["bdSeq"] for m in host.of("NBIRTH") + host.of("NDEATH")] == [0, 0, 0]


def test_the_command_sends_the_snapshots_values(cli, plant, site, broker, host):
    table, field = site.folder / "metrics.csv", xr.load_dataset(plant.test).field[0, :5, 3, 4]
    x, y = float(field.x), float(field.y)
    table.write_text(f"id,x,y,topic,pointer,scale\na,{x},{y},{DEVICE},Oven/T,0.5\n")
    config = site.config(broker.url, topic=None, sensors=table, frame_period=0.01)
    options = ["--config", config, "--seconds", 0.05, "--format", "sparkplug"]
    assert "Published 5 frames" in cli("publish", plant.test, *options).out
    host.wait("NDEATH")
    sent = [said["values"]["Oven/T"] for said in host.of("DBIRTH") + host.of("DDATA")]
    np.testing.assert_allclose(sent, field / 0.5, rtol=1e-5)


def test_data_carry_aliases_alone_seq_wraps_and_an_outage_becomes_history():
    (node,), now = nodes(), START * SECOND
    node.next_will()
    sent = [decode(p) for n in range(300) for _, p in node.report([0.0, 0.0, n], now + n, now + n)]
    assert [payload.seq for payload in sent] == [n % 256 for n in range(301)]
    assert {(m.name, m.alias) for payload in sent[2:] for m in payload.metrics} == {("", 2)}

    will, (birth, _) = node.next_will(), node.births(now + 9 * SECOND)
    assert [decode(payload).value_of("bdSeq") for _, payload in (will, birth)] == [1, 1]
    missed = node.report([0.0, 0.0, 7.0], now + SECOND, now + 9 * SECOND)
    metrics = [metric for _, payload in missed for metric in decode(payload).metrics]
    assert [(m.historical, m.time) for m in metrics] == [(True, now + SECOND)] * 3


def test_a_node_that_is_refused_says_so(mosquitto, tmp_path):
    (tmp_path / "acl").write_text("topic read #\n")
    for rules in ("allow_anonymous false", f"allow_anonymous true\nacl_file {tmp_path / 'acl'}"):
        with pytest.raises(ServiceError, match="Not authorized"):
            play(mosquitto(rules).start().url, [[1.0, 2.0, 3.0]])


def test_a_table_that_cannot_be_played_is_refused(cli, plant, site):
    options = [plant.test, "--config", site.config(), "--format", "sparkplug"]
    assert "needs a topic like spBv1.0/" in cli("publish", *options, code=2).err
    table = site.folder / "paths.csv"
    table.write_text("id,x,y,topic,pointer\na,0.5,0.5,t,$..v\n")
    config = site.config(topic=None, sensors=table, frame_period=1)
    assert "JSONPath of sensor 'a'" in cli("publish", plant.test, "--config", config, code=2).err
