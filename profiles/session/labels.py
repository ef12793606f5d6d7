"""Metadata that is set once and goes into every later start document."""

import json
from collections.abc import Mapping, MutableMapping
from typing import Any

from event_model import DocumentNames, schema_validators

from photherm.analysis.core.errors import InputError
from photherm.analysis.inputs.metadata import TEXT_KEYS, check_keys
from photherm.analysis.runs.start_document import checked_metadata, misused

_RESERVED = {
    *("uid", "time", "scan_id", "versions", "bench", "simulated", "photherm_format", "hints"),
    *("plan_name", "plan_type", "plan_args", "detectors", "methods", "setup", "series", "repeat"),
    "vendor_camera",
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


def checked_start(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """Return a run's metadata, unless photherm or Bluesky would fail on it once the run is open."""
    start = checked_metadata(metadata)
    for key in start.keys() & TEXT_KEYS:
        if not (key == "sample" and isinstance(start[key], Mapping)):  # as Bluesky allows
            _checked(key, start[key])
    for error in schema_validators[DocumentNames.start].iter_errors(start):
        if error.path:  # the others are about uid and time, which Bluesky has yet to add
            key = error.path[0]
            raise misused(key, start[key], f"one of Bluesky's own, and {error.message}")
    return start


def check_start(metadata: Mapping[str, Any]) -> None:
    """Stand in for Bluesky's own validator, whose messages run over many lines."""
    checked_start(metadata)


def relabel(md: MutableMapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Apply all the changes to a RunEngine's ``md``, or none; return the user's part of it."""
    for key, value in {key: _checked(key, value) for key, value in changes.items()}.items():
        if value is None:
            md.pop(key, None)
        else:
            md[key] = value
    return {key: value for key, value in md.items() if key not in _RESERVED}
