"""A TCP proxy that can go silent, as a pulled cable does: no data, and no goodbye either."""

import socket
import threading
from contextlib import suppress


class Proxy:
    def __init__(self, target_port):
        self._target = ("127.0.0.1", target_port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = f"mqtt://127.0.0.1:{self._listener.getsockname()[1]}"
        self._sockets = [self._listener]
        self._era, self._is_cut = 0, False
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        """Connections that are open now stay dead for good."""
        self._era, self._is_cut = self._era + 1, True

    def mend(self):
        self._era, self._is_cut = self._era + 1, False

    def _accept(self):
        with suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                far = socket.create_connection(self._target)
                self._sockets += [near, far]
                for ends in ((near, far), (far, near)):
                    threading.Thread(
                        target=self._carry, args=(*ends, self._era), daemon=True
                    ).start()

    def _carry(self, source, sink, era):
        with suppress(OSError):
            while True:
                data = source.recv(1 << 16)
                if era == self._era and not self._is_cut:
                    sink.sendall(data) if data else sink.shutdown(socket.SHUT_WR)
                if not data:
                    return

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for channel in self._sockets:
            with suppress(OSError):
                channel.shutdown(socket.SHUT_RDWR)
            channel.close()
