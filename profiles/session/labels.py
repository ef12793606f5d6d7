"""Metadata that is set once and goes into every later start document."""

import json
from collections.abc import Mapping, MutableMapping
from typing import Any

from photherm.analysis.core.errors import InputError
from photherm.analysis.inputs.metadata import TEXT_KEYS, check_keys

_RESERVED = {
    *("uid", "time", "scan_id", "versions", "bench", "simulated", "photherm_format", "hints"),
    *("plan_name", "plan_type", "plan_args", "detectors", "methods", "setup", "series", "repeat"),
}


def _checked(key: str, value: Any) -> Any:
    if key in _RESERVED:
        raise InputError(f"{key} is written by photherm itself; choose another name")
    if not key.isidentifier():
        raise InputError(f"{key!r} cannot be searched for; use letters, digits and underscores")
    if key in TEXT_KEYS and not isinstance(value, str | None):
        raise InputError(f'{key} must be text, as in {key}="{value}"')
    check_keys(value)
    try:
        return json.loads(json.dumps(value, allow_nan=False))
    except (TypeError, ValueError):
        raise InputError(f"{key} must be text, a number, or a list or table of them") from None


def check_text(start: Mapping[str, Any]) -> None:
    """Refuse a run's metadata that must be text and is not. Bluesky lets a sample be a table."""
    check_keys(start)
    for key in start.keys() & TEXT_KEYS:
        if not (key == "sample" and isinstance(start[key], Mapping)):
            _checked(key, start[key])


def relabel(md: MutableMapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Apply all the changes to a RunEngine's ``md``, or none; return the user's part of it."""
    for key, value in {key: _checked(key, value) for key, value in changes.items()}.items():
        if value is None:
            md.pop(key, None)
        else:
            md[key] = value
    return {key: value for key, value in md.items() if key not in _RESERVED}
