"""The metadata keys to which photherm or Bluesky gives a meaning."""

from collections.abc import Callable, Mapping
from typing import Any

from photherm.analysis.core.errors import InputError
from photherm.analysis.inputs.metadata import check_keys, method_names
from photherm.analysis.runs.journal import RUN_FORMAT


def _is_table(value: Any) -> bool:
    return isinstance(value, Mapping)


def _never(_: Any) -> bool:
    return False


# For each key, what it means, and whether a value of the user's can stand in its place.
_MEANINGS: dict[str, tuple[str, Callable[[Any], bool]]] = {
    "uid": ("the run's unique name, which Bluesky writes", _never),
    "time": ("the run's starting time, which Bluesky writes", _never),
    "scan_id": ("the run's number, a whole one", lambda value: isinstance(value, int | float)),
    "setup": ("a dictionary of settings for the methods", _is_table),
    "plan_args": ("a dictionary of the plan's arguments", _is_table),
    "photherm_format": ("the version of the stored layout", lambda value: value == RUN_FORMAT),
    "vendor_camera": (
        "the plan's record of a camera whose file is attached later",
        lambda value: _is_table(value) and "shots" in value,
    ),
}


def misused(key: str, value: Any, meaning: str) -> InputError:
    """Word the refusal of a value that its key's meaning does not allow."""
    return InputError(
        f"the metadata key {key!r} cannot be {value!r}: it is {meaning}. "
        "For a note of your own, choose another key"
    )


def checked_metadata(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """Return metadata with its ``methods`` as a list, or refuse what would spoil the run."""
    check_keys(metadata)
    for key, (meaning, allows) in _MEANINGS.items():
        if key in metadata and not allows(metadata[key]):
            raise misused(key, metadata[key], meaning)
    if "methods" in metadata:
        return {**metadata, "methods": method_names(metadata["methods"])}
    return dict(metadata)
