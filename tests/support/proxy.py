"""A TCP proxy for MQTT that can go silent, as a pulled cable does: no data, and no goodbye."""

import socket
import threading
from contextlib import suppress

_PUBACK = 4


class Proxy:
    def __init__(self, target_port):
        self._target = ("127.0.0.1", target_port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._listener.getsockname()[1]}"
        self.acknowledged = 0  # messages, by the clients, as far as the broker has been told
        self._sockets = set()
        self._era, self._is_cut = 0, False
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        """Connections that are open now stay dead for good."""
        self._era, self._is_cut = self._era + 1, True

    def mend(self):
        if self._is_cut:
            self._era, self._is_cut = self._era + 1, False

    def reset(self):
        """Both ends learn at once that their connections are gone."""
        for channel in list(self._sockets):
            _hang_up(channel)

    def _accept(self):
        with suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                threading.Thread(target=self._serve, args=(near, self._era), daemon=True).start()

    def _serve(self, near, era):
        with suppress(OSError), near, socket.create_connection(self._target) as far:
            self._sockets |= {near, far}
            for channel in (near, far):
                channel.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            down = threading.Thread(target=self._carry, args=(far, near, era), daemon=True)
            down.start()
            self._carry(near, far, era, counts=True)
            down.join()
            self._sockets -= {near, far}

    def _carry(self, source, sink, era, counts=False):
        rest = b""
        with suppress(OSError):
            while data := source.recv(1 << 16):
                if self._is_live(era):
                    sink.sendall(data)
                    kinds, rest = _packets(rest + data) if counts else ([], b"")
                    self.acknowledged += kinds.count(_PUBACK)
        if self._is_live(era):
            _hang_up(sink)

    def _is_live(self, era):
        return era == self._era and not self._is_cut

    def __enter__(self):
        return self

    def __exit__(self, *_):
        _hang_up(self._listener)
        self._listener.close()
        self.reset()


def _hang_up(channel):
    with suppress(OSError):
        channel.shutdown(socket.SHUT_RDWR)


def _packets(stream):
    """The types of the whole packets, and what is left."""
    kinds = []
    while last := next((n for n, byte in enumerate(stream[1:5], 1) if byte < 128), None):
        size = sum((byte & 127) << 7 * n for n, byte in enumerate(stream[1 : last + 1]))
        if len(stream) <= last + size:
            break
        kinds.append(stream[0] >> 4)
        stream = stream[last + size + 1 :]
    return kinds, stream
