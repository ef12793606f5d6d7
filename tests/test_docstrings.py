"""The API reference is made from the docstrings, so those of the public names must be complete."""

import dataclasses
import importlib
import inspect
import re
import typing
from enum import Enum
from pathlib import Path

import pytest
from bluesky import protocols
from numpydoc.docscrape import NumpyDocString
from pydantic import BaseModel

from photherm.devices import Guard

API_PAGE = (Path(__file__).parents[1] / "docs" / "api.md").read_text("utf-8")
PACKAGES = re.findall(r"^\| `(photherm[\w.]+)` \|", API_PAGE, re.M)
# What the RunEngine asks of a device. Bluesky documents these.
BLUESKY = {
    name for _, kind in inspect.getmembers(protocols, inspect.isclass) for name in vars(kind)
}
# An annotation that stands for a physical quantity, or an array of them.
QUANTITY = re.compile(r"\b(float|Floats|Quantity|ArrayLike)\b")
UNIT = re.compile(
    r"\b(seconds?|metres?|kelvin|watts?|joules?|volts?|amp(ere)?s?|ohms?|hertz|degrees?|radians?"
    r"|pixels?|counts?|bytes?|SI|units?|share|dimensionless|Hz)\b|\bin (1/)?[smKWJVA](\b|²|³)",
    re.I,
)
# A summary that itself says what is returned needs no section that repeats it.
RETURNS = re.compile(r"\A(Return|Yield|Say whether)\b|\A.*\breturn\b")
NOTHING = re.compile(r"None|[\w.]+(Iterator|Generator)\[(.*, )?None(Type)?\]")


def declared_here(kind, name):
    """Say whether a class introduces a method. One that overrides another is documented there."""
    inherited = any(name in vars(base) for base in kind.__mro__[1:] if base in PUBLIC.values())
    foreign = any(
        name in vars(base) for base in kind.__mro__ if not base.__module__.startswith("photherm")
    )
    protocol = kind.__module__.startswith("photherm.devices") and name in BLUESKY
    guard = kind is not Guard and name in vars(Guard) and hasattr(kind, "admit")
    return not (name.startswith("_") or inherited or foreign or protocol or guard)


def public_objects():
    for package in map(importlib.import_module, PACKAGES):
        for name in package.__all__:
            thing = getattr(package, name)
            if inspect.isfunction(thing) or (inspect.isclass(thing) and not typing.get_args(thing)):
                yield f"{package.__name__}.{name}", thing


PUBLIC = dict(public_objects())


def with_methods(name, thing):
    yield name, thing
    for member in list(vars(thing)) if inspect.isclass(thing) else ():
        method = inspect.getattr_static(thing, member)
        method = getattr(method, "__func__", method)
        if inspect.isfunction(method) and declared_here(thing, member):
            yield f"{name}.{member}", method


def parameters(thing):
    """Map what a caller passes to its annotation. A table of settings counts its own keys."""
    if inspect.isclass(thing):
        if issubclass(thing, BaseModel):
            own = inspect.get_annotations(thing)
            return {name: own[name] for name in thing.model_fields if name in own}
        if issubclass(thing, Enum | BaseException) or getattr(thing, "_is_protocol", False):
            return {}
        if "__init__" not in vars(thing) and not dataclasses.is_dataclass(thing):
            return inspect.get_annotations(thing) if issubclass(thing, tuple) else {}
    found = inspect.signature(thing).parameters
    return {
        name: parameter.annotation
        for name, parameter in found.items()
        if name not in ("self", "cls") and not name.startswith("_")
    }


def faults(thing):
    """List what a docstring lacks."""
    if not thing.__doc__:
        return ["a docstring"]
    sections = NumpyDocString(inspect.cleandoc(thing.__doc__))
    described = {
        name.strip(" *"): " ".join(entry.desc)
        for entry in (*sections["Parameters"], *sections["Attributes"])
        for name in entry.name.split(",")
    }
    lacks = []
    for name, annotation in parameters(thing).items():
        if not described.get(name):
            lacks.append(name)
        elif QUANTITY.search(str(annotation)) and not UNIT.search(described[name]):
            lacks.append(f"the unit of {name}")
    if inspect.isfunction(thing):
        # A plan stub or a context manager that is annotated with [None] returns nothing either.
        returns = not NOTHING.fullmatch(str(inspect.signature(thing).return_annotation))
        said = sections["Returns"] or sections["Yields"] or RETURNS.search(thing.__doc__)
        if returns and not said:
            lacks.append("what is returned")
    return lacks


@pytest.mark.parametrize("package", PACKAGES)
def test_public_docstrings_give_every_parameter_its_unit_and_what_is_returned(package):
    names = [name for name in PUBLIC if name.rpartition(".")[0] == package]
    found = {
        member: faults(thing)
        for name in names
        for member, thing in with_methods(name, PUBLIC[name])
    }
    assert found
    assert {member: lacks for member, lacks in found.items() if lacks} == {}


def test_an_incomplete_docstring_is_noticed():
    def warm(power: float, duration: float, sample: str) -> float:
        """Warm a sample.

        Parameters
        ----------
        power
            In watts.
        duration
            How long it lasts.
        """

    assert faults(warm) == ["the unit of duration", "sample", "what is returned"]
