"""Messages that have been acknowledged and may not be in a store yet, in SQLite."""

import json
import sqlite3
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from gappy.errors import InputError

from ..ingest.message import Message

VERSION = 1

_PAGE = 2000  # messages read at a time
_PAGE_BYTES = 16 << 20
# Stored messages are kept this long, to recognise those whose acknowledgement was lost. It must
# stay well below 65,535, after which a broker uses its ids again.
_REMEMBERED = 10_000

_SCHEMA = """
CREATE TABLE IF NOT EXISTS messages (
    position INTEGER PRIMARY KEY,
    arrival INTEGER, topic TEXT, payload BLOB, kind INTEGER, mid INTEGER
);
CREATE TABLE IF NOT EXISTS facts (name TEXT PRIMARY KEY, value TEXT);
CREATE TABLE IF NOT EXISTS retained (topic TEXT PRIMARY KEY, payload BLOB, number INTEGER);
"""


class Journal:
    """Positions count from 1, with no holes."""

    def __init__(self, path: Path) -> None:
        self._db = sqlite3.connect(path, check_same_thread=False)
        try:
            self._db.executescript(f"PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; {_SCHEMA}")
            if self.recall("version", VERSION) > VERSION:
                raise InputError(f"{path} was written by a newer gappyd; upgrade gappyd")
            self.id: str = self.recall("id", uuid.uuid4().hex)
            self.note(version=VERSION, id=self.id)
        except BaseException as error:
            self.close()
            if type(error) is sqlite3.DatabaseError:
                raise InputError(f"{path} is not a journal, or is damaged; move it away") from None
            raise
        self.stored: int = self.recall("stored", 0)  # all up to here are in their stores
        last = self._db.execute("SELECT max(position) FROM messages").fetchone()[0]
        self.position: int = last or 0
        self._recent: dict[int, tuple[int, str, bytes]] | None = None

    def append(self, messages: Sequence[Message]) -> None:
        """They are on disk when this returns."""
        rows = [
            (position, m.arrival, m.topic, m.payload, m.kind, m.mid)
            for position, m in enumerate(messages, self.position + 1)
        ]
        with self._db:
            self._db.executemany("INSERT INTO messages VALUES (?, ?, ?, ?, ?, ?)", rows)
        self.position += len(rows)

    def unstored(self) -> Iterator[tuple[int, list[Message]]]:
        """Pages of messages, each with the position of its first."""
        return ((page[0][0], [message for _, message in page]) for page in self.pages())

    def pages(self, topics: Sequence[str] | None = None) -> Iterator[list[tuple[int, Message]]]:
        """The messages that may not be stored, with their positions; all, or those on `topics`."""
        query = (
            "SELECT position, arrival, topic, payload, kind, mid FROM messages "
            "WHERE position > :after "
            "AND (:topics = 'null' OR topic IN (SELECT value FROM json_each(:topics))) "
            f"ORDER BY position LIMIT {_PAGE}"
        )
        wanted = {"after": self.stored, "topics": json.dumps(topics)}
        while True:
            page, size = [], 0
            for position, *row in self._db.execute(query, wanted):
                page.append((position, Message(*row)))
                if (size := size + len(row[2])) > _PAGE_BYTES:
                    break
            if not page:
                return
            yield page
            wanted["after"] = page[-1][0]

    def prune(self, stored: int) -> None:
        if stored > self.stored:
            self._db.execute("DELETE FROM messages WHERE position <= ?", (stored - _REMEMBERED,))
            self.note(stored=stored)
            self.stored = stored

    def new_connection(self) -> None:
        """Only what was journaled before a connection began can be redelivered on it."""
        self._recent = None

    def has(self, message: Message) -> bool:
        """Whether a message that the broker marks as repeated is here already."""
        if self._recent is None:
            query = "SELECT position, arrival, topic, payload, kind, mid FROM messages"
            rows = self._db.execute(f"{query} WHERE position > ?", (self.position - _REMEMBERED,))
            self._recent = {row[5]: (row[0], row[2], Message(*row[1:]).digest) for row in rows}
        position, *known = self._recent.get(message.mid, (0,))
        return position > self.position - _REMEMBERED and known == [message.topic, message.digest]

    def recall(self, name: str, default: Any) -> Any:
        row = self._db.execute("SELECT value FROM facts WHERE name = ?", (name,)).fetchone()
        return json.loads(row[0]) if row else default

    def note(self, **facts: object) -> None:
        with self._db:
            rows = [(name, json.dumps(value)) for name, value in facts.items()]
            self._db.executemany("REPLACE INTO facts VALUES (?, ?)", rows)

    def retained(self) -> list[tuple[str, bytes, int]]:
        """The last that the broker has taken on each of the topics that it retains for us."""
        return self._db.execute("SELECT topic, payload, number FROM retained").fetchall()

    def note_retained(self, posts: Sequence[tuple[str, bytes, int]]) -> None:
        with self._db:
            self._db.executemany("REPLACE INTO retained VALUES (?, ?, ?)", posts)
            self._db.execute("DELETE FROM retained WHERE length(payload) = 0")

    def close(self) -> None:
        self._db.close()
