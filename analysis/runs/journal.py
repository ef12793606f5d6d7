"""A run's journal: its documents as JSON Lines, each ``[name, document]``."""

import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from io import FileIO
from pathlib import Path
from typing import Any

import locket

from photherm.analysis.core.errors import InputError
from photherm.analysis.runs.run_frames import Document

RUN_FORMAT = 1  # the version of the stored layout; a reader refuses a later one


def _plain(item: Any) -> Any:
    return item.tolist() if hasattr(item, "tolist") else str(item)


def _lock(path: Path) -> Any:
    return locket.lock_file(path.with_suffix(".lock"), timeout=0)


def _remove_lock(path: Path) -> None:
    with suppress(OSError):  # Windows refuses while a reader tries the lock; a free one is harmless
        path.with_suffix(".lock").unlink()


class JournalWriter:
    """Appends documents. It holds a lock from the first `flush` until the stop is on disk."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._backlog = bytearray()
        self._stopped = False
        self._file: FileIO | None = None
        self._held = ExitStack()

    def add(self, name: str, document: Document) -> None:
        self._backlog += json.dumps([name, document], default=_plain).encode() + b"\n"
        self._stopped = name == "stop"

    def _open(self) -> FileIO:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with ExitStack() as held:
            held.callback(_remove_lock, self.path)
            held.enter_context(_lock(self.path))
            file = held.enter_context(self.path.open("xb", buffering=0))
            self._held = held.pop_all()
        return file

    def flush(self) -> None:
        """Write what was added. After a failure, it goes on from the very byte that it reached."""
        self._file = self._file or self._open()
        while self._backlog:
            del self._backlog[: self._file.write(self._backlog)]
        if self._stopped:
            os.fsync(self._file.fileno())
            self.close()

    def close(self) -> None:
        self._held.close()


def is_being_written(path: Path) -> bool:
    """Say whether a living process holds the journal's lock."""
    if not path.with_suffix(".lock").exists():
        return False
    try:
        with _lock(path):
            return False
    except locket.LockError:
        return True
    except OSError:  # a read-only copy
        return False


def read_journal(path: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the documents. A last line that a crash cut short is passed over."""
    with path.open("rb") as file:
        for number, line in enumerate(file, 1):
            try:
                name, document = json.loads(line)
            except (ValueError, TypeError) as error:
                if line.endswith(b"\n"):
                    raise InputError(f"{path} is damaged at line {number}: {error}") from error
                return
            if name == "start" and document.get("photherm_format", RUN_FORMAT) > RUN_FORMAT:
                raise InputError(f"{path} was written by a newer photherm; upgrade to read it")
            yield name, document
