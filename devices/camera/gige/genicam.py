"""A GenICam camera's features, with every write checked and read back."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from photherm.devices.core.errors import DeviceError, LimitError

Feature = bool | int | float | str

# Cameras round times and rates to their own clock.
_ROUNDING = 0.02


def open_link(address: str, local_address: str | None) -> Any:
    """Return telegenicam's handle for a camera. Nothing is sent yet, and nothing is discovered."""
    try:
        import telegenic
    except ImportError as error:
        raise DeviceError(
            'a GigE Vision camera needs telegenicam; install it with pip install "photherm[gige]"'
        ) from error
    return telegenic.Camera(address, local_ip=local_address)


class Nodes:
    """The node map behind a link.

    telegenicam sends any number that it is given, and a camera may clamp or ignore it in silence.
    """

    def __init__(self, link: Any, name: str) -> None:
        self._link = link
        self.name = name

    @contextmanager
    def trying(self, action: str) -> Iterator[None]:
        """Turn the library's errors, all RuntimeErrors, into ones that say what failed."""
        try:
            yield
        except DeviceError:
            raise
        except RuntimeError as error:
            raise DeviceError(f"{self.name} failed to {action}: {error}") from error

    def __contains__(self, node: str) -> bool:
        with self.trying(f"look up {node}"):
            return bool(self._link.has_feature(node))

    def works(self, node: str) -> bool:
        """Say whether the camera has a feature with a value that can be read.

        One description may serve several models, and telegenicam also lists the features that it
        marks as not implemented in this one.
        """
        if node not in self:
            return False
        for kind in ("integer", "float", "boolean", "enum", "string"):
            with suppress(DeviceError):
                self._read(kind, node)
                return True
        self.integer("Width")  # every camera has this, so it raises if the link is at fault
        return False

    def first(self, *nodes: str) -> str | None:
        """Return the first of these that works."""
        return next(filter(self.works, nodes), None)

    def _read(self, kind: str, node: str) -> Any:
        with self.trying(f"read {node}"):
            self._link.invalidate_caches()
            return getattr(self._link, f"get_{kind}")(node)

    def integer(self, node: str) -> int:
        return int(self._read("integer", node))

    def number(self, node: str) -> float:
        return float(self._read("float", node))

    def text(self, node: str) -> str:
        return str(self._read("enum" if self.entries(node) else "string", node))

    def state(self, node: str) -> bool | str:
        """Read a switch, which one camera makes a Boolean and another an enumeration."""
        return self.text(node) if self.entries(node) else bool(self._read("boolean", node))

    def entries(self, node: str) -> list[str]:
        """Return an enumeration's choices, or nothing for any other node."""
        try:
            return list(self._link.enum_entries(node))
        except RuntimeError:
            return []

    def bounds(self, node: str) -> tuple[float, float]:
        with self.trying(f"read the range of {node}"):
            self._link.invalidate_caches()
            low, high = self._link.float_bounds(node)
        return low, high

    def execute(self, node: str) -> None:
        with self.trying(f"execute {node}"):
            self._link.execute(node)

    def _kind(self, node: str, value: Feature) -> str:
        if isinstance(value, str):
            return "enum" if self.entries(node) else "string"
        if isinstance(value, bool):
            return "boolean"
        whole = isinstance(value, int) and (self.entries(node) or self._is_integer(node))
        return "integer" if whole else "float"

    def _is_integer(self, node: str) -> bool:
        try:
            self._link.integer_bounds(node)
        except RuntimeError:
            return False
        return True

    def _check(self, kind: str, node: str, value: Any) -> None:
        allowed = ""
        if kind == "enum" and value not in (entries := self.entries(node)):
            allowed = ", ".join(entries)
        elif kind == "float":
            low, high = self.bounds(node)
            allowed = "" if low <= value <= high else f"{low:g} to {high:g}"
        elif kind == "integer" and not self.entries(node):
            (low, high), step = self._link.integer_bounds(node), self._link.integer_increment(node)
            if not low <= value <= high or (value - low) % max(step, 1):
                allowed = f"{low} to {high} in steps of {step}"
        if allowed:
            raise LimitError(f"{self.name} cannot set {node} to {value!r}; it takes {allowed}")

    def write(self, node: str, value: Feature) -> None:
        """Set a feature, unless it holds that value already: it may then be read-only."""
        if node not in self:
            raise DeviceError(f"{self.name} has no feature {node}; check its family and settings")
        if isinstance(value, bool) and self.entries(node):
            value = "On" if value else "Off"
        kind = self._kind(node, value)
        if self._read(kind, node) == value:
            return
        with self.trying(f"set {node} to {value!r}"):
            self._check(kind, node, value)
            getattr(self._link, f"set_{kind}")(node, value)
        found = self._read(kind, node)
        rounded = kind == "float" and math.isclose(found, float(value), rel_tol=_ROUNDING)
        if found != value and not rounded:
            raise DeviceError(f"{self.name} was told {node} = {value!r}, but it reads {found!r}")

    def write_all(self, features: Mapping[str, Feature]) -> None:
        """Set several, in order."""
        for node, value in features.items():
            self.write(node, value)

    def offer(self, node: str, value: Feature) -> None:
        """Set a feature if the camera has it."""
        if self.works(node):
            self.write(node, value)
