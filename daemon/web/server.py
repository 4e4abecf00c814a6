"""The HTTP server. It is read-only, and beside a daemon it uses a small share of the processor."""

import socket
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from email.message import Message
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from gappy.errors import InputError
from gappy.formats.config import Address, Http
from gappy.terminal.console import ThrottledLog, log

from ..live.vitals import Vitals
from .access import Guard
from .budget import Budget
from .metrics import registry_of
from .query import NotFoundError, Query
from .routes import Routes
from .sources import Running, Source, stored_sources

_MAX_CONNECTIONS = 200
_MAX_VIEWERS = 100  # requests for the page that may wait; the rest are for /healthz and /metrics
_IDLE_SECONDS = 10  # after which a connection that neither asks nor reads is dropped
_OVERHEAD_SECONDS = 0.001  # for reading a request and sending its answer

_KINDS = {".html": "text/html; charset=utf-8", ".css": "text/css", ".js": "text/javascript"}
_PUBLIC = {"/page.css", "/login.js"}  # what the form for the token needs
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; object-src 'none'; "
    "base-uri 'none'; form-action 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


class Answer(NamedTuple):
    status: HTTPStatus
    body: bytes
    kind: str = "text/plain; charset=utf-8"
    headers: Mapping[str, str] = {}


def _said(status: HTTPStatus, text: object) -> Answer:
    return Answer(status, f"{text}\n".encode(errors="replace"))


class _Server(ThreadingHTTPServer):
    request_queue_size = 128

    def __init__(self, http: Http, sources: Sequence[Source], streams: Sequence[Vitals]) -> None:
        self._address, token = http.address, http.token()
        self.address_family = socket.AF_INET6 if ":" in self._address.host else socket.AF_INET
        self._streams, self._registry, self._routes = streams, registry_of(streams), Routes(sources)
        self._shown = list(streams)
        self._files = {
            f"/{own.name}": Answer(HTTPStatus.OK, own.read_bytes(), kind)
            for own in (files(__package__) / "static").iterdir()
            if (kind := _KINDS.get(Path(own.name).suffix))
        }
        self._connections = threading.Semaphore(_MAX_CONNECTIONS)
        self._viewers, self._turn = threading.Semaphore(_MAX_VIEWERS), threading.Lock()
        self._budget, self._log = Budget(time.monotonic()), ThrottledLog()
        super().__init__((self._address.host, self._address.port), _Handler)
        self.guard = Guard(token, self.server_port)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return self._connections.acquire(blocking=False)

    def finish_request(self, request: Any, client_address: Any) -> None:
        try:
            with suppress(OSError):  # a viewer that went away
                super().finish_request(request, client_address)
        finally:
            self._connections.release()

    def handle_error(self, request: Any, client_address: Any) -> None:
        self._log.warning("a web request failed", exc_info=True)

    def answer(self, target: str, headers: Message) -> Answer:
        guard, host = self.guard, headers.get("Host", "")
        try:
            url, named = urlsplit(target), Address("http", urlsplit(f"//{host}").hostname or "", 0)
        except ValueError:
            return _said(HTTPStatus.BAD_REQUEST, "malformed address")
        path, query, admitted = url.path, Query(url.query), guard.admits(headers)
        if path == "/healthz":
            return self._health(admitted)
        if path == "/" and guard.knows(query["token"].replace(" ", "+")):
            onwards = {"Location": "./", **guard.cookie(headers)}  # without the token in sight
            return Answer(HTTPStatus.SEE_OTHER, b"", headers=onwards)
        if not admitted and path not in _PUBLIC:
            words = _said(HTTPStatus.OK, "send the token as Authorization: Bearer TOKEN")
            return (self._files["/login.html"] if path == "/" else words)._replace(
                status=HTTPStatus.UNAUTHORIZED, headers={"WWW-Authenticate": "Bearer"}
            )
        if path == "/metrics":
            return Answer(HTTPStatus.OK, generate_latest(self._registry), CONTENT_TYPE_LATEST)
        # Or any web site could read the field, by pointing a name of its own at 127.0.0.1.
        if guard.is_open and self._address.is_loopback and host and not named.is_loopback:
            return _said(HTTPStatus.FORBIDDEN, "open this page as localhost or 127.0.0.1")
        if path == "/":
            return self._files["/index.html"]._replace(headers=guard.cookie(headers))
        return self._files.get(path) or self._in_turn(path, query)

    def _health(self, admitted: bool) -> Answer:
        """A probe needs no token, but the reasons name streams, hosts and files."""
        faults = [f"{v.setup.settings.name}: {v.complaint}" for v in self._streams if v.complaint]
        if not faults:
            return _said(HTTPStatus.OK, "ok")
        return _said(HTTPStatus.SERVICE_UNAVAILABLE, "\n".join(faults) if admitted else "failing")

    def _in_turn(self, path: str, query: Query) -> Answer:
        if not self._viewers.acquire(blocking=False):
            return _said(HTTPStatus.SERVICE_UNAVAILABLE, "too many viewers")
        try:
            with self._turn:
                if self._shown != (streams := list(self._streams)):  # one has a new set-up
                    self._shown, self._routes = streams, Routes(list(map(Running, streams)))
                self._budget.rest()
                began = time.thread_time()
                answer = self._data(path, query)
                if self._streams:
                    cost = time.thread_time() - began + _OVERHEAD_SECONDS
                    self._budget.spend(cost, time.monotonic())
                return answer._replace(headers={"Gappy-Pace": f"{self._budget.pace:.1f}"})
        finally:
            self._viewers.release()

    def _data(self, path: str, query: Query) -> Answer:
        try:
            return Answer(HTTPStatus.OK, self._routes.answer(path, query), "application/json")
        except NotFoundError as error:
            return _said(HTTPStatus.NOT_FOUND, error)
        except InputError as error:
            return _said(HTTPStatus.BAD_REQUEST, error)
        except Exception as error:  # a damaged store, most likely; the viewer should hear of it
            self._log.warning("a web request failed", exc_info=not isinstance(error, OSError))
            return _said(HTTPStatus.INTERNAL_SERVER_ERROR, f"{type(error).__name__}: {error}")


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    protocol_version = "HTTP/1.1"
    timeout = _IDLE_SECONDS
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        self.wfile.write(self._send_head())

    def do_HEAD(self) -> None:
        self._send_head()

    def _send_head(self) -> bytes:
        status, body, kind, own = self.server.answer(self.path, self.headers)
        self.send_response(status)
        about = {"Content-Type": kind, "Content-Length": str(len(body))}
        for name, value in {**about, **_HEADERS, **own}.items():
            self.send_header(name, value)
        self.end_headers()
        return body

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not logged: an address may hold the token."""


def serve(http: Http, streams: Sequence[Vitals]) -> AbstractContextManager[str]:
    """Yield the page's address. Port 0 stands for any free port. `streams` may change."""
    return _serving(http, [Running(vitals) for vitals in streams], streams)


def serve_stores(http: Http, paths: Sequence[Path]) -> AbstractContextManager[str]:
    """The same with no daemon, for stores and folders of stores."""
    return _serving(http, stored_sources(paths), ())


@contextmanager
def _serving(http: Http, sources: Sequence[Source], streams: Sequence[Vitals]) -> Iterator[str]:
    try:
        server = _Server(http, sources, streams)
    except OSError as error:
        raise InputError(
            f"cannot listen at {http.listen} ({error.strerror}); "
            f"{'change [http] listen, or pass' if streams else 'pass another'} --listen"
        ) from None
    if server.guard.is_open and not http.address.is_loopback:
        log.warning(
            "no token: whoever reaches this address sees the page and its data",
            listen=http.listen,
            remedy="set token_file under [http]" if streams else "pass --token-file",
        )
    with server:
        threading.Thread(target=server.serve_forever, name="http", daemon=True).start()
        host = http.address.host
        try:
            yield f"http://{f'[{host}]' if ':' in host else host}:{server.server_address[1]}/"
        finally:
            server.shutdown()
