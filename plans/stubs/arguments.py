"""Checking what a plan is called with."""

import functools
import inspect
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar

from bluesky.utils import MsgGenerator, plan
from ophyd import Device

from photherm.analysis.core.errors import InputError, unknown
from photherm.analysis.inputs.metadata import TEXT_KEYS, check_keys
from photherm.analysis.inputs.quantities import Quantity, positive
from photherm.analysis.methods.registry import setup_keys
from photherm.devices.camera.device import Camera

P = ParamSpec("P")
T = TypeVar("T")


def whole(name: str, value: object) -> int:
    """Return an argument as an integer, and refuse it unless it is a whole number from 1 up.

    Parameters
    ----------
    name, value
        The argument's name, for the message, and what was passed.
    """
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < 1:
        raise InputError(f"{name} must be a whole number from 1 up, not {value!r}")
    return int(value.__index__())


def rate_of(camera: Camera, frame_rate: Quantity | None) -> float:
    """Return the argument ``frame_rate`` in hertz, or the camera's own.

    Parameters
    ----------
    camera
        The bench's camera.
    frame_rate
        In hertz or with a unit, or None.
    """
    return positive(
        "frame_rate", camera.frame_rate.get() if frame_rate is None else frame_rate, "Hz"
    )


def _misplaced(key: str, value: Any, parameters: Mapping[str, Any]) -> str:
    """Say where something belongs that is not an argument of the plan."""
    if "md" in parameters and key in TEXT_KEYS:
        return f"{key} is metadata; pass md={{{key!r}: {value!r}}}, or set it with session.label"
    if "setup" in parameters and key in setup_keys():
        return f"{key} is a setting of the analysis; pass setup={{{key!r}: {value!r}}}"
    return unknown("argument", key, parameters)


def _check_call(
    name: str, signature: inspect.Signature, values: tuple[Any, ...], options: Mapping[str, Any]
) -> None:
    parameters = signature.parameters
    needed = [p for p in parameters.values() if p.default is p.empty]
    words = [f"{p.name}=..." if p.kind is p.KEYWORD_ONLY else p.name for p in needed]
    usage = f"call it as {name}({', '.join(words)})"
    if misspelt := [key for key in options if key not in parameters]:
        raise InputError(f"{name}: {_misplaced(misspelt[0], options[misspelt[0]], parameters)}")
    try:
        given = signature.bind(*values, **options).arguments
    except TypeError as error:
        raise InputError(f"{name}: {error}; {usage}, with any others by name") from None
    for key, value in given.items():
        kind = parameters[key].annotation
        if isinstance(kind, type) and issubclass(kind, Device) and not isinstance(value, kind):
            found = value.name if isinstance(value, Device) else repr(value)
            raise InputError(f"{name} was given {found} in the place of the {key}; {usage}")
        if key in ("setup", "md") and not isinstance(value, Mapping | None):
            raise InputError(f"{name}: {key} must be a dictionary, not {value!r}")
        if key == "md" and value:
            check_keys(value)


def checked_plan(function: Callable[P, MsgGenerator[T]]) -> Callable[P, MsgGenerator[T]]:
    """Return a plan that first refuses a wrong call, such as one with swapped devices.

    Parameters
    ----------
    function
        The plan's generator function, with type annotations. It is also wrapped in Bluesky's
        ``plan``.
    """
    signature, make = inspect.signature(function), plan(function)

    @functools.wraps(make)
    def call(*values: P.args, **options: P.kwargs) -> MsgGenerator[T]:
        _check_call(function.__name__, signature, values, options)
        return make(*values, **options)

    return call
