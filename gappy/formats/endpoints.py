"""The configuration's [broker] and [http] tables: addresses, and their secrets."""

import ipaddress
import os
import re
from pathlib import Path
from typing import Annotated, Literal, NamedTuple
from urllib.parse import urlsplit

from msgspec import Meta, Struct

from ..errors import InputError
from .text import read_text

_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}

StatusMode = Literal["retained", "plain", "off"]  # from the most to the least that a broker allows


class Address(NamedTuple):
    scheme: str
    host: str
    port: int
    path: str = ""  # with its query

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host == "localhost"


class Broker(Struct, frozen=True):
    url: str = "mqtt://127.0.0.1:1883"
    embedded: bool = False
    client_id: Annotated[str, Meta(min_length=1, max_length=200)] = "gappy"
    protocol: Literal["auto", "5", "3.1.1"] = "auto"
    keepalive: Annotated[int, Meta(ge=1, le=65_535)] = 10
    username: str | None = None
    password_env: str | None = None
    password_file: Path | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    tls_strict: bool | None = None
    status: StatusMode = "retained"

    def __post_init__(self) -> None:
        if "@" in self.url:  # not quoted, since it may hold a password
            raise ValueError("url must not hold credentials; use username and password_env")
        address = self.address
        if self.embedded and not (address.is_loopback and address.scheme == "mqtt"):
            raise ValueError("the embedded broker needs a loopback url like mqtt://127.0.0.1:1883")
        if self.embedded and self.protocol == "5":
            raise ValueError("the embedded broker speaks MQTT 3.1.1; leave protocol out")
        if (self.ca_file or self.cert_file) and address.scheme not in ("mqtts", "wss"):
            raise ValueError("ca_file and cert_file need a url that starts with mqtts:// or wss://")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if (self.password_env or self.password_file) and self.username is None:
            raise ValueError("a password needs a username")
        if self.password_env and self.password_file:
            raise ValueError("give password_env or password_file, not both")

    @property
    def address(self) -> Address:
        try:
            parts = urlsplit(self.url)
            if parts.hostname and parts.hostname.encode("idna"):
                port = parts.port or _PORTS[parts.scheme]
                query = parts.query and f"?{parts.query}"
                return Address(parts.scheme, parts.hostname, port, (parts.path or "/mqtt") + query)
        except (KeyError, ValueError):
            pass
        raise ValueError(f"url {self.shown!r} should be like mqtt://host:1883, or mqtts, ws or wss")

    @property
    def shown(self) -> str:
        """The url without its query, which may hold a token."""
        return self.url.partition("?")[0]

    def password(self) -> str | None:
        if self.password_file:
            return read_text(self.password_file).removesuffix("\n")
        if self.password_env and self.password_env not in os.environ:
            raise InputError(f"password_env names {self.password_env}, which is not set; export it")
        return os.environ[self.password_env] if self.password_env else None


class Http(Struct, frozen=True):
    listen: str = "127.0.0.1:8650"
    token_env: str | None = None
    token_file: Path | None = None

    def __post_init__(self) -> None:
        _ = self.address
        if self.token_env is not None and self.token_file:
            raise ValueError("give token_env or token_file, not both")

    def token(self) -> str | None:
        if self.token_file:
            token, source = read_text(self.token_file).strip(), str(self.token_file)
        elif self.token_env is None:
            return None
        elif self.token_env in os.environ:
            token, source = os.environ[self.token_env].strip(), self.token_env
        else:
            raise InputError(f"token_env names {self.token_env}, which is not set; export it")
        if not re.fullmatch("[!-~]+", token):  # what a header can carry
            raise InputError(
                f"{source} must hold the token as one word of ASCII letters, digits and signs; "
                "`openssl rand -hex 16` makes one"
            )
        return token

    @property
    def address(self) -> Address:
        host, _, port = self.listen.rpartition(":")
        if not (port.isdecimal() and int(port) < 65_536):
            raise ValueError(f"listen {self.listen!r} should be like 127.0.0.1:8650")
        return Address("http", host.strip("[]") or "127.0.0.1", int(port))
