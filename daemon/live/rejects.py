"""Rejected messages, with their reasons, in a recording of bounded size."""

from pathlib import Path

from gappy.terminal.console import ThrottledLog

from ..ingest.message import Message
from ..recordings.json_lines import encode_line
from ..store import files

MAX_BYTES = 8 << 20  # of the file, and of the older one beside it


class Rejects:
    def __init__(self, path: Path, stream: str) -> None:
        self._path, self._log = path, ThrottledLog(stream=stream, kept_in=str(path))
        self._lines: list[bytes] = []
        self._size = 0

    def add(self, message: Message, reason: str) -> None:
        self._log.warning("message rejected", topic=message.topic[:200], reason=reason)
        self._lines.append(encode_line(message, reason=reason))
        self._size += len(self._lines[-1])
        if self._size > MAX_BYTES // 8:
            self.save()

    def save(self) -> None:
        if not self._lines:
            return
        lines, self._lines, self._size = b"".join(self._lines), [], 0
        if self._path.exists() and self._path.stat().st_size + len(lines) > MAX_BYTES:
            self._path.replace(self._path.with_suffix(".1.jsonl"))
            files.sync(self._path.parent)
        with self._path.open("a+b") as file:
            file.seek(max(file.tell() - 1, 0))
            is_torn = file.read(1) not in (b"", b"\n")  # by a power cut or a full disk
            file.write(b"\n" * is_torn + lines)
        files.sync(self._path)
        files.sync(self._path.parent)
