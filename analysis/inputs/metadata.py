"""What a run's metadata may hold."""

from collections.abc import Iterable, Mapping
from typing import Any

from photherm.analysis.core.errors import InputError

TEXT_KEYS = ("sample", "operator", "notes", "owner", "group", "project")
"""The usual keys, whose values are text."""


def method_names(methods: Any) -> list[str]:
    """Return the names in ``methods``, which may be one name, several, or None."""
    if methods is None:
        return []
    several = isinstance(methods, Iterable) and not isinstance(methods, str)
    names = list(methods) if several else [methods]
    if not all(isinstance(name, str) for name in names):
        raise InputError(f"methods must be a name such as 'tsr' or a list of them, not {methods!r}")
    return names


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
