"""Keeping the result that a folder already holds, when another recording's is saved there."""

import hashlib
import json
import logging
import shutil
from collections.abc import Mapping
from itertools import count
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from photherm.analysis.core.errors import InputError

_log = logging.getLogger(__name__)
_FILES = ("result.json", "result.nc", "report.html")
_SAMPLED = 4093  # readings of a block: ample to tell recordings apart, and a prime
_PART = ("crop", "time_range")  # the settings that choose what is measured, and not how


class RecordingDigest:
    """Tells one recording from another by a sample of its readings, whatever its file is called."""

    def __init__(self) -> None:
        self._hash = hashlib.sha256()

    def add(self, frames: NDArray[Any]) -> None:
        self._hash.update(frames.flat[:: 1 + frames.size // _SAMPLED].tobytes())

    def __str__(self) -> str:
        return self._hash.hexdigest()[:16]


def _part(summary: Mapping[str, Any]) -> list[Any]:
    setup = summary["provenance"].get("setup", {})
    return [setup.get(key) for key in _PART]


def _is_redone(old: Mapping[str, Any], new: Mapping[str, Any]) -> bool:
    """Say whether two summaries are of the same method on the same part of one recording."""
    if _part(old) != _part(new):
        return False
    for key in ("run", "recording_digest"):
        if key in old["provenance"] and key in new["provenance"]:
            return bool(
                old["method"] == new["method"] and old["provenance"][key] == new["provenance"][key]
            )
    return bool(old == json.loads(json.dumps(new)))


def keep_earlier(folder: Path, summary: Mapping[str, Any]) -> None:
    """Copy a folder's result to ``earlier-N`` within it, unless ``summary`` only redoes it."""
    if not (present := [folder / name for name in _FILES if (folder / name).is_file()]):
        return
    try:
        if _is_redone(json.loads((folder / _FILES[0]).read_text("utf-8")), summary):
            return
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        pass  # what cannot be identified is kept
    kept = next(path for n in count(1) if not (path := folder / f"earlier-{n}").exists())
    try:
        kept.mkdir()
        for file in present:
            shutil.copy2(file, kept)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error}; choose another folder") from error
    _log.warning(
        "%s held the result of another recording, part of it or method, which is kept in %s.",
        folder,
        kept,
    )
