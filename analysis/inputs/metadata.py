"""What a run's metadata may hold."""

from collections.abc import Mapping
from typing import Any

from photherm.analysis.core.errors import InputError

TEXT_KEYS = ("sample", "operator", "notes", "owner", "group", "project")
"""The usual keys, whose values are text."""


def check_keys(metadata: Any) -> None:
    """Refuse a key, at any depth, that Bluesky's documents and the catalog cannot hold."""
    if isinstance(metadata, list | tuple):
        for item in metadata:
            check_keys(item)
    if not isinstance(metadata, Mapping):
        return
    for key, item in metadata.items():
        if not isinstance(key, str):
            raise InputError(f"the metadata key {key!r} must be text; write {str(key)!r}")
        if not key or "." in key or "/" in key:
            better = key.replace(".", "_").replace("/", "_") or "name"
            raise InputError(
                f"the metadata key {key!r} must be a name with no dot or slash; write {better!r}"
            )
        check_keys(item)
