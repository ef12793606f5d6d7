"""Laying a user's setup over the one that a recording holds."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from photherm.analysis.core.errors import InputError, unknown
from photherm.analysis.inputs.read_options import ReadOptions
from photherm.analysis.methods.registry import all_methods, find_method, setup_keys

UNSET = "unset"
"""The key that lists stored settings to forget. TOML has no other way to say None."""


def _displaced(given: Mapping[str, Any]) -> Iterator[str]:
    """Yield the settings whose alternative was given, such as the thickness by a diffusivity."""
    for name in all_methods():
        with suppress(InputError):  # a broken package must not stop the other methods
            for keys in getattr(find_method(name).setup_class, "alternatives", ()):
                if any(key in given for key in keys):
                    yield from keys


def laid_over(stored: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the stored settings with the given ones in their place.

    A stored setting is forgotten, with its ``_std``, if it is given as None, is listed under
    ``unset``, or is an alternative to one that is given.
    """
    unset = given.get(UNSET, ())
    unset = [unset] if isinstance(unset, str) else unset
    if not isinstance(unset, list | tuple) or not all(isinstance(key, str) for key in unset):
        raise InputError(f'unset = {unset!r}: must be a list of settings, such as ["thickness"]')
    for key in unset:
        if key not in stored and key not in setup_keys():
            raise InputError(f"unset: {unknown('setting', key, setup_keys())}")
    kept = {key: value for key, value in given.items() if key != UNSET}
    gone = {*unset, *(key for key in kept if kept[key] is None and key in stored)}
    kept = {key: value for key, value in kept.items() if value is not None or key not in gone}
    if stored and kept:
        gone |= set(_displaced(kept)) - kept.keys()
    gone |= {f"{key}_std" for key in gone}
    return {key: value for key, value in stored.items() if key not in gone} | kept


def check_call(setup: object, options: Mapping[str, Any]) -> None:
    """Refuse a setup of the wrong type, and settings that were passed as keyword arguments."""
    if not isinstance(setup, Mapping | str | Path | None):
        raise InputError(f"setup must be a dictionary or the path of a TOML file, not {setup!r}")
    for key in options.keys() - ReadOptions.model_fields.keys():
        if key in setup_keys():
            raise InputError(
                f"{key} is a setting of the analysis; pass setup={{{key!r}: {options[key]!r}}}"
            )
