"""An archive in object storage. Credentials come from the environment, and no error shows them."""

import os
import re
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from functools import cached_property
from pathlib import Path
from typing import Any

import obstore
from obstore.exceptions import BaseError, NotFoundError
from obstore.store import from_url

from .layout import METADATA
from .location import Location, Stamp

_CACHED_BYTES = 64 << 20
_SECRET = re.compile("(AWS|AZURE|GOOGLE)_.*(KEY|SECRET|TOKEN|SAS|PASSWORD|KEY_ID)")
_ENDPOINTS = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT")
_PATIENCE, _SILENCE = "10min", "30s"  # for a request in all, and for any sign of its answer
_RETRIES: Any = {"max_retries": 3, "retry_timeout": timedelta(seconds=20)}


class UnreachableError(OSError):
    """The service did not answer, or refused."""


class Bucket(Location):
    """What it has read is kept until the root is read again, since only a commit changes it."""

    def __init__(self, url: str) -> None:
        self.url, self._turn = url, threading.Lock()
        self._cache: dict[str, bytes] = {}
        self._copies: dict[str, Stamp | None] = {}  # what `file` has fetched
        self._current: set[str] = set()  # of those, the ones looked at since the root

    def read(self, key: str, start: int = 0, stop: int | None = None) -> bytes | memoryview:
        with self._turn:
            if key == METADATA:
                self._cache, self._current = {}, set()
            content = self._cache.get(key)
        if content is None:
            with self._asking(key):
                content = bytes(obstore.get(self._store, key).bytes())
            with self._turn:
                self._cache[key] = content
                while sum(map(len, self._cache.values())) > _CACHED_BYTES:
                    del self._cache[next(iter(self._cache))]
        return content[start:stop]

    def file(self, key: str) -> Path:
        path, stamp = Path(self._folder.name) / key, None
        if key not in self._current:
            with suppress(FileNotFoundError):
                if (stamp := self.stamp(key)) != self._copies.get(key):
                    path.parent.mkdir(parents=True, exist_ok=True)
                    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
                        draft.write(self.read(key))
                    Path(draft.name).replace(path)
            self._copies[key] = stamp
            self._current.add(key)
        return path

    def stamp(self, key: str) -> Stamp:
        with self._asking(key):
            about = obstore.head(self._store, key)
        return Stamp(str(about["e_tag"]), about["last_modified"].timestamp())

    def exists(self) -> bool:
        return any(self._listing().values())

    def folders(self) -> list[str]:
        found = self._listing().get("common_prefixes", ())
        return [name.rstrip("/").rpartition("/")[2] for name in found]

    def put(self, key: str, content: bytes) -> None:
        """A reader sees the old object or the new."""
        try:
            with self._asking(key):
                obstore.put(self._store, key, content)
        except FileNotFoundError:
            raise UnreachableError(f"the bucket of {self} does not exist; create it") from None

    def __truediv__(self, name: str) -> "Bucket":
        return Bucket(f"{self.url}/{name}")

    def __str__(self) -> str:
        return self.url

    def _listing(self) -> dict[str, Any]:
        with suppress(FileNotFoundError), self._asking(""):
            return dict(obstore.list_with_delimiter(self._store))
        return {}

    @cached_property
    def _store(self) -> Any:
        """Plain HTTP is allowed where the user has named such an endpoint."""
        endpoint = next(filter(None, map(os.environ.get, _ENDPOINTS)), "")
        options: Any = {"timeout": _PATIENCE, "read_timeout": _SILENCE}
        options |= {"allow_http": True} if endpoint.startswith("http://") else {}
        return from_url(self.url, client_options=options, retry_config=_RETRIES)

    @cached_property
    def _folder(self) -> "tempfile.TemporaryDirectory[str]":
        return tempfile.TemporaryDirectory(prefix="gappy-")

    @contextmanager
    def _asking(self, key: str) -> Iterator[None]:
        try:
            yield
        except (FileNotFoundError, NotFoundError):
            raise FileNotFoundError(f"{self}/{key} does not exist") from None
        except (BaseError, OSError, ValueError) as error:
            raise UnreachableError(f"cannot use {self}: {_reason(str(error))}") from None


def _reason(text: str) -> str:
    """A service's refusal may quote the request, so only its code is passed on."""
    if code := re.search(r"<Code>(\w+)</Code>", text):
        return f"it answers {code[1]}; check the credentials in the environment, and their rights"
    text = re.sub(r"//[^/\s]*@|\?\S*", lambda found: "//" * found[0].endswith("@"), text)
    for name, secret in os.environ.items():
        if secret and _SECRET.fullmatch(name):
            text = text.replace(secret, f"${name}")
    return text.partition("\n")[0][:400]
