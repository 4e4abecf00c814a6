import subprocess
from contextlib import closing

import pytest
from hypothesis import given, seed
from hypothesis import strategies as st
from paho.mqtt.properties import VariableByteIntegers

from gappy.formats.config import Broker
from gappy.mqtt.client import decode, find_body
from gappy.mqtt.link import Link
from tests.support.processes import wait_for


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
@pytest.mark.parametrize(("qos", "note"), [(0, 0), (1, 100), (1, 300), (2, 20_000)])
def test_a_message_arrives_whole_whatever_its_properties(broker, protocol, qos, note):
    topic, payload = "hall/é" + "x" * 300, b"\x80\x00 any bytes"
    with closing(Link(Broker(broker.url, protocol=protocol), "listener", ["hall/#"])) as link:
        wait_for(lambda: link.pump(0.05) or link.ready)
        options = ["-p", str(broker.port), "-V", "5", "-q", str(qos), "-t", topic, "-s"]
        options += ["-D", "publish", "user-property", "note", "n" * note] * bool(note)
        subprocess.run(["mosquitto_pub", "-h", "127.0.0.1", *options], input=payload, check=True)
        (delivery,) = wait_for(lambda: link.pump(0.05))
    assert (delivery.topic, delivery.payload, delivery.retained) == (topic, payload, False)
    assert bool(delivery.mid) == bool(qos)


def test_flags_and_id_are_read():
    packet = b"\x00\x01t\x01\x02\x00payload"
    assert decode(0b0011_1011, packet, True) == ("t", b"payload", True, True, 258)
    assert decode(0b0011_0010, packet, False) == ("t", b"\x00payload", False, False, 258)


@seed(1)
@given(st.text(), st.binary(), st.integers(0, 65_535), st.none() | st.integers(0, 20_000))
def test_a_packet_gives_back_its_parts(topic, payload, mid, properties):
    packet = len(topic.encode()).to_bytes(2) + topic.encode() + mid.to_bytes(2) * bool(mid)
    if properties is not None:
        packet += VariableByteIntegers.encode(properties) + b"\xff" * properties
    found = decode(0b0011_0000 | 2 * bool(mid), packet + payload, properties is not None)
    assert found == (topic, payload, False, False, mid)


@pytest.mark.parametrize("size", [0, 1, 127, 128, 16_383, 16_384])
def test_a_packet_is_found_only_once_it_is_whole(size):
    received = b"before\x30" + VariableByteIntegers.encode(size) + b"x" * size
    assert received[find_body(received + b"\x30", 6)] == b"x" * size
    assert find_body(received, 6).stop == len(received)
    assert {find_body(received[:end], 6) for end in (6, 7, len(received) - 1)} == {None}


def test_a_length_without_end_is_refused():
    with pytest.raises(ValueError, match="four bytes"):
        find_body(b"\x30\x80\x80\x80\x80", 0)


@pytest.mark.parametrize(
    "packet", [b"", b"\x00\x09t", b"\x00\x01t\x00\x01", b"\x00\x01t\x00\x01\x05"]
)
def test_a_cut_packet_is_refused(packet):
    with pytest.raises(IndexError):
        decode(0b0011_0010, packet, True)
