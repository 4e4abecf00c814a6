"""One connection to a broker, from CONNECT to its end, within the limits that the broker sets.

paho's callbacks only take notes here. The owner reads them after each `exchange`.
"""

import select
import ssl
import time
from collections import deque
from typing import Any, NamedTuple

from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from ..formats.config import Broker
from .client import Client, Published
from .faults import explain
from .offers import Offer
from .tls import tls_refusal

NEVER_EXPIRE = 0xFFFFFFFF

_WINDOW = 2000  # unacknowledged messages that an MQTT 5 broker may send
_MAX_FILTERS = 8  # in one packet; AWS IoT takes no more
_SUBACK_SECONDS = 30.0
_PUBLISH_OVERHEAD = 10  # bytes of a packet beside its topic and payload, at most


class Delivery(NamedTuple):
    arrival: int
    topic: str
    payload: bytes  # cut just past the size limit
    retained: bool
    repeated: bool  # the broker says that it may have sent this before
    mid: int  # 0 at QoS 0
    connection: int


class Terms(NamedTuple):
    """What a CONNACK grants. The defaults are those of a broker that names no limit."""

    session_present: bool
    expiry: int = NEVER_EXPIRE  # seconds for which the session outlives a connection
    window: int = 65_535  # of our publications, unanswered
    qos: int = 1
    retain: bool = True
    packet_bytes: int = 1 << 28


class Answer(NamedTuple):
    """To a subscription or a publication."""

    topic: str
    refusal: str  # empty if there was none
    number: int  # the QoS that was granted, or the publication's id


class Will(NamedTuple):
    """What the broker publishes if the connection breaks."""

    topic: str
    payload: bytes
    retain: bool = False


class End(NamedTuple):
    reason: str
    code: int | None = None  # of the broker's CONNACK or DISCONNECT
    hung_up: bool = False  # the broker was there, and gave no reason

    @property
    def is_final(self) -> bool:
        """No second try would change it: it is about the id, account, topic or payload."""
        return self.code in (0x85, 0x86, 0x87, 0x8A, 0x8C, 0x90, 0x95, 0x99)


class Connection:
    def __init__(self, number: int, client_id: str, offer: Offer, durable: bool) -> None:
        self.number, self.offer, self._durable = number, offer, durable
        self.terms: Terms | None = None
        self.end: End | None = None
        self.inbox: list[Delivery] = []
        self.subscribed: list[Answer] = []
        self.published: list[Answer] = []
        self.unanswered: dict[int, str] = {}  # publications' topics, by id
        self._filters: deque[list[str]] = deque()  # the first of them awaits its SUBACK
        self._suback_due = 0.0
        client = self._client = Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=None if offer.version_5 else not durable,
            protocol=MQTTProtocolVersion.MQTTv5
            if offer.version_5
            else MQTTProtocolVersion.MQTTv311,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_subscribe, client.on_answer = self._on_subscribe, self._on_answer
        client.on_published = self._on_published
        self.acknowledge, self.flush = client.acknowledge, client.flush

    def open(
        self, broker: Broker, password: str | None, tls: ssl.SSLContext | None, will: Will | None
    ) -> None:
        client, address, self._keepalive = self._client, broker.address, broker.keepalive
        client.transport = "websockets" if address.scheme.startswith("ws") else "tcp"
        client.ws_set_options(address.path)
        if tls:
            client.tls_set_context(tls)
        client.username_pw_set(broker.username, password)
        if will:
            client.will_set(will.topic, will.payload, qos=1, retain=will.retain)
        options: dict[str, Any] = {}
        if self.offer.version_5:
            wishes = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
            wishes.ReceiveMaximum = _WINDOW
            wishes.SessionExpiryInterval = NEVER_EXPIRE * self._durable
            options = {"clean_start": not self._durable, "properties": wishes}
        try:
            client.connect(address.host, address.port, broker.keepalive, **options)
        except OSError as error:
            self.end = End(tls_refusal(error) or str(error))

    def exchange(self, timeout: float) -> None:
        """Write what waits, and read what arrives within `timeout` seconds."""
        client = self._client
        if channel := client.socket():
            client.hurry()
            waiting = select.poll()
            waiting.register(channel, select.POLLIN | select.POLLOUT * client.want_write())
            buffered = hasattr(channel, "pending") and channel.pending()
            if buffered or waiting.poll(1000 * timeout):
                self._read()
            if client.want_write():
                client.loop_write()
            client.loop_misc()
        if self._filters and time.monotonic() > self._suback_due:
            self.end = self.end or End(f"no answer to the subscription to {self._filters[0][0]}")
        if client.socket() is None:
            self.end = self.end or End("the connection was lost")

    @property
    def is_subscribing(self) -> bool:
        return bool(self._filters)

    def subscribe(self, filters: list[str]) -> None:
        """A packet at a time, since brokers limit their rate as well as their size."""
        idle = not self._filters
        self._filters += _in_packets(filters)
        if idle:
            self._subscribe_next()

    def unsubscribe(self, filters: list[str]) -> None:
        for some in _in_packets(filters):
            self._client.unsubscribe(some)

    def has_room(self, qos: int) -> bool:
        if self.terms is None or self.end:
            return False
        if min(qos, self.terms.qos):
            return len(self.unanswered) < self.terms.window
        return not self._client.want_write()

    def publish(self, topic: str, payload: bytes, qos: int, retain: bool) -> int:
        """Returns its id. Above QoS 0, an answer with that id will stand in `published`."""
        mid = self.post(topic, payload, qos, retain)
        self.flush()
        return mid

    def post(self, topic: str, payload: bytes, qos: int, retain: bool) -> int:
        """As `publish`, but it waits for a `flush`, so that many share one write."""
        assert self.terms
        if len(topic.encode()) + len(payload) + _PUBLISH_OVERHEAD > self.terms.packet_bytes:
            refusal = f"the broker takes packets of at most {self.terms.packet_bytes} bytes"
            self.published.append(Answer(topic, refusal, 0))
            return 0
        granted = min(qos, self.terms.qos)
        mid = self._client.post(topic, payload, granted, retain and self.terms.retain)
        if granted:
            self.unanswered[mid] = topic
        elif qos:
            self.published.append(Answer(topic, "", mid))
        return mid

    def close(self) -> None:
        """Only a connection that was sound says goodbye, which keeps the will from being sent."""
        if not self.end:
            self._client.disconnect()
        if channel := self._client.socket():
            channel.close()

    def _read(self) -> None:
        try:
            self._client.loop_read()
        except Exception as error:  # paho raises all sorts for a packet that it cannot parse
            self.end = End(f"the broker sent something unreadable ({error!r})", hung_up=True)

    def _subscribe_next(self) -> None:
        if self._filters:
            self._client.subscribe([(topic, 1) for topic in self._filters[0]])
            self._suback_due = time.monotonic() + _SUBACK_SECONDS

    def _on_connect(self, _: Any, __: Any, flags: Any, code: Any, granted: Any) -> None:
        if code.is_failure:
            self.end = End(f"refused: {explain(code, granted)}", code.value)
            return
        usual = Terms(flags.session_present)
        self.terms = usual._replace(
            expiry=getattr(granted, "SessionExpiryInterval", usual.expiry),
            window=getattr(granted, "ReceiveMaximum", usual.window),
            qos=getattr(granted, "MaximumQoS", usual.qos),
            retain=bool(getattr(granted, "RetainAvailable", usual.retain)),
            packet_bytes=getattr(granted, "MaximumPacketSize", usual.packet_bytes),
        )
        # Pinging more often than the broker asks is allowed, and is how a silent cut is noticed.
        asked = getattr(granted, "ServerKeepAlive", 0) or self._keepalive
        self._client.ping_every(min(asked, self._keepalive))

    def _on_disconnect(self, _: Any, __: Any, flags: Any, code: Any, properties: Any) -> None:
        if self.end:
            return
        if flags.is_disconnect_packet_from_server:
            self.end = End(f"disconnected by the broker: {explain(code, properties)}", code.value)
        elif refusal := tls_refusal(self._client.error):
            self.end = End(refusal)
        elif code == "Keep alive timeout":
            self.end = End("the broker stopped answering", hung_up=self.terms is None)
        else:
            self.end = End(f"the connection was lost{self._circumstance()}", hung_up=True)

    def _circumstance(self) -> str:
        """Hanging up is the only way in which MQTT 3.1.1 can refuse most things."""
        if self.terms is None:
            return " before the broker had accepted it; check url, protocol and cert_file"
        if self._filters:
            return f" while subscribing to {self._filters[0][0]}, which may not be allowed"
        for topic in self.unanswered.values():
            return f" while publishing to {topic}, which may not be allowed"
        return ""

    def _on_subscribe(self, _: Any, __: Any, ___: int, codes: list[Any], properties: Any) -> None:
        for topic, code in zip(self._filters.popleft(), codes, strict=True):
            refusal = explain(code, properties) if code.is_failure else ""
            self.subscribed.append(Answer(topic, refusal, code.value))
        self._subscribe_next()

    def _on_answer(self, mid: int, refusal: str) -> None:
        if topic := self.unanswered.pop(mid, None):
            self.published.append(Answer(topic, refusal, mid))

    def _on_published(self, message: Published) -> None:
        self.inbox.append(Delivery(time.time_ns(), *message, self.number))


def _in_packets(filters: list[str]) -> list[list[str]]:
    return [filters[start : start + _MAX_FILTERS] for start in range(0, len(filters), _MAX_FILTERS)]
