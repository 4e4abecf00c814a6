"""The rod at one frame a second, for alarms, and a subscriber that keeps what it hears."""

import json

import numpy as np

from gappy.formats.config import Broker
from gappy.formats.payload import encode_frame
from gappy.mqtt.link import Link
from gappy_daemon.ingest.message import Message

from .processes import free_port, wait_for
from .site import START, TOPIC

ROD = {"time_scale": 1.0, "virtual": {"core": {"x": 0.3}}}
CORE = 9  # the point that it lies on
HOT = {"name": "hot", "watch": "core", "above": 26.0}


def frames(rig, seconds, blind=(), step=1.0):
    """The payloads of those seconds of the rod's run. The `blind` ones have a single reading."""
    readings = rig.readings(max(seconds) + 1)
    readings[list(blind), 1:] = np.nan
    return [
        encode_frame(
            rig.sensors.ids, readings[n].tolist(), time=START + n * step, source="rod", seq=n
        )
        for n in seconds
    ]


def on_time(payloads, topic=TOPIC):
    return [Message(round(json.loads(own)["time"] * 1e3) * 10**6, topic, own) for own in payloads]


def course(changes, name="hot"):
    """The second of each change, with its state or the reason why that is unknown."""
    own = (change for change in changes if change["name"] == name)
    return [(change["time"] - START, change.get("reason", change["active"])) for change in own]


def edges(states):
    return [(n, own) for n, own in enumerate(map(bool, states)) if not n or own != states[n - 1]]


class Subscriber(Link):
    def __init__(self, url, topic):
        super().__init__(Broker(url), f"subscriber-{free_port()}", [topic])
        self.heard = []
        self.until(lambda: self.ready)

    @property
    def said(self):
        return [json.loads(own.payload or "null") for own in self.heard]

    def until(self, condition):
        wait_for(lambda: self.heard.extend(self.pump(0.05)) or condition())
        return self


def retained(url, topic):
    """By topic. A message to itself tells the subscriber that all have come."""
    link = Subscriber(url, f"{topic}/#")
    link.publish(f"{topic}/end", b"0", qos=1)
    link.until(lambda: any(not own.retained for own in link.heard)).close()
    return {own.topic: own.payload for own in link.heard if own.retained}
