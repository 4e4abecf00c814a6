"""paho's client, with a shorter way for messages in and out, and a memory of why it failed.

For each message paho reads the socket four times, and builds a lock and the table of all MQTT 5
properties. That takes longer than solving the frame. The way round it leads through private
methods, so pyproject.toml names the releases of paho that are known to have them.
"""

import socket
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from paho.mqtt import client as paho
from paho.mqtt.enums import MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from ..formats.payload import MAX_BYTES
from .faults import explain

_READ_BYTES = 1 << 16  # at a time: some 200 frames of a dozen sensors

# Topic, payload, retained, repeated, and the message's id or 0.
Published = tuple[str, bytes, bool, bool, int]


class Client(paho.Client):
    """It calls `on_published` in place of `on_message`, and acknowledges nothing by itself.

    `post` and `on_answer` stand in for `publish` and `on_publish`, and send nothing twice.
    """

    on_published: Callable[[Published], None]
    on_answer: Callable[[int, str], None]  # with the id, and the reason for a refusal or else ""
    error: OSError | None = None  # the first that the socket raised

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._version_5 = self.protocol == MQTTProtocolVersion.MQTTv5
        self._received = bytearray()  # the beginning of a packet
        self._posted: list[bytes | bytearray] = []

    def post(self, topic: str, payload: bytes, qos: int, retain: bool) -> int:
        """Returns its id. It is written by the next `flush`."""
        name, mid = topic.encode(), self._mid_generate()
        self._raise_for_invalid_topic(name)
        head = len(name).to_bytes(2) + name + mid.to_bytes(2) * qos + b"\0" * self._version_5
        fixed = bytearray([paho.PUBLISH | qos << 1 | retain])
        self._posted += self._pack_remaining_length(fixed, len(head) + len(payload)), head, payload
        return mid

    def flush(self) -> None:
        if self._posted:
            packets, self._posted = b"".join(self._posted), []
            self._packet_queue(paho.PUBLISH, packets, 0, 1)  # at QoS 0 paho would call back

    def acknowledge(self, mids: Sequence[int]) -> None:
        """In one write, so that the broker refills its window in one go."""
        packets = b"".join(b"\x40\x02" + mid.to_bytes(2) for mid in mids)
        if packets:
            self._packet_queue(paho.PUBACK, packets, mids[-1], 1)

    def ping_every(self, seconds: int) -> None:
        self._keepalive = seconds

    def hurry(self) -> None:
        """Keep TCP from holding small packets back for 40 ms, at this end and at the broker's.

        A broker that uses Nagle's algorithm waits for TCP's acknowledgement. Linux goes back to
        delaying those, so this is for calling before each wait.
        """
        channel: Any = getattr(self._sock, "_socket", self._sock)  # beneath a WebSocket
        with suppress(OSError, AttributeError):
            channel.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            channel.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)

    def _sock_send(self, buf: bytes | bytearray) -> int:
        """A broker that has hung up may have said why, so the end is left for reading to find."""
        try:
            return super()._sock_send(buf)
        except BlockingIOError:
            raise
        except OSError:
            return len(buf)

    def _easy_log(self, level: Any, fmt: str, *args: Any) -> None:
        """Only its log hears of a socket's errors, TLS alerts among them."""
        if self.error is None and args and isinstance(args[0], OSError):
            self.error = args[0]

    def _packet_read(self) -> MQTTErrorCode:
        """All the packets that are at hand, up to `_READ_BYTES`."""
        is_open, received, start = self._receive(), self._received, 0
        while self._sock and (body := find_body(received, start)):
            flags, packet, start = received[start], received[body], body.stop
            if flags & 0xF0 == paho.PUBLISH:
                self.on_published(decode(flags, packet, self._version_5))
            elif flags == paho.PUBACK:
                self.on_answer(packet[0] << 8 | packet[1], _refusal(packet))
            elif failure := self._leave_to_paho(flags, packet):
                return failure
        del received[:start]
        is_lost = self._sock and not is_open
        return MQTTErrorCode.MQTT_ERR_CONN_LOST if is_lost else MQTTErrorCode.MQTT_ERR_SUCCESS

    def _receive(self) -> bool:
        """False if the connection has ended. TLS and WebSockets give one record at a time."""
        room = _READ_BYTES
        try:
            while room > 0:
                if not (data := self._sock_recv(room)):
                    return False
                self._received += data
                self._last_bytes_received, room = time.monotonic(), room - len(data)
        except BlockingIOError:
            pass
        except OSError as error:
            self.error = self.error or error
            return False
        return True

    def _leave_to_paho(self, flags: int, packet: bytearray) -> MQTTErrorCode:
        self._in_packet.update({"command": flags, "packet": packet})
        self._in_packet["remaining_length"] = len(packet)
        return self._packet_handle()


def find_body(received: bytes | bytearray, start: int) -> slice | None:
    """Of the packet that begins at `start`, if it is all there (MQTT 5, section 2.1.4)."""
    size = 0
    for at in range(start + 1, min(start + 5, len(received))):
        size |= (received[at] & 0x7F) << 7 * (at - start - 1)
        if received[at] < 0x80:
            return slice(at + 1, at + 1 + size) if at + size < len(received) else None
    if len(received) >= start + 5:
        raise ValueError("the packet's length takes more than four bytes")
    return None


def _refusal(packet: bytearray) -> str:
    """Of a PUBACK after its fixed header (section 3.4.2)."""
    if len(packet) < 3 or packet[2] < 0x80:
        return ""
    properties = Properties(PacketTypes.PUBACK)  # type: ignore[no-untyped-call]
    properties.unpack(packet[3:] or b"\0")  # type: ignore[no-untyped-call]
    return explain(ReasonCode(PacketTypes.PUBACK, identifier=packet[2]), properties)


def decode(flags: int, packet: bytes | bytearray, version_5: bool) -> Published:
    """A PUBLISH packet after its fixed header (MQTT 5, section 3.3). A cut one raises IndexError.

    The payload is cut just past the size limit.
    """
    at = 2 + (packet[0] << 8 | packet[1])
    topic, mid = packet[2:at].decode(errors="replace"), 0
    if flags & 0b0110:  # QoS above 0
        mid, at = packet[at] << 8 | packet[at + 1], at + 2
    if version_5:
        properties = shift = 0
        while packet[at] & 0x80:
            properties, shift, at = properties | (packet[at] & 0x7F) << shift, shift + 7, at + 1
        at += 1 + (properties | packet[at] << shift)
    if at > len(packet):
        raise IndexError("the packet ends within its header")
    return topic, bytes(packet[at : at + MAX_BYTES + 1]), bool(flags & 1), bool(flags & 8), mid
