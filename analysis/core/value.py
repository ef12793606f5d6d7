"""One number with its unit and uncertainty budget."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

# Units in which people read these quantities, as a factor from SI and a name.
_READABLE = {"m": (1e3, "mm"), "m^2/s": (1e6, "mm²/s"), "m/s": (1e3, "mm/s"), "1": (1.0, "")}


def readable(unit: str) -> tuple[float, str]:
    """Return the factor and the label with which to display an SI unit."""
    return _READABLE.get(unit, (1.0, unit.replace("^2", "²").replace("^3", "³")))


def _json_number(number: float) -> float | None:
    return float(number) if math.isfinite(number) else None


def _number(stored: float | None) -> float:
    return math.nan if stored is None else stored


@dataclass(frozen=True)
class Value:
    """An estimate in SI.

    Attributes
    ----------
    noise
        Standard uncertainty from the scatter of the data.
    inputs
        Standard uncertainty contributed by each input that was given one.
    flag
        Why the value is not to be trusted, or empty.
    """

    value: float
    noise: float
    unit: str
    inputs: Mapping[str, float] = field(default_factory=dict)
    flag: str = ""

    @property
    def std(self) -> float:
        """Combined standard uncertainty."""
        return math.hypot(self.noise, *self.inputs.values())

    def __str__(self) -> str:
        factor, unit = readable(self.unit)
        value, std = self.value * factor, self.std * factor
        if not math.isfinite(value):
            return "not determined"
        if not math.isfinite(std):
            return f"{value:.4g} {unit} (uncertainty not available)"
        if std == 0:
            return f"{value:.6g} {unit}".rstrip()
        digits = min(max(0, 1 - math.floor(math.log10(std))), 12)
        return f"{value:.{digits}f} ± {std:.{digits}f} {unit}".rstrip()

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(self.with_flag)

    @property
    def with_flag(self) -> str:
        """The value as text, followed by its flag if it has one."""
        return f"{self}  [{self.flag}]" if self.flag else str(self)

    def to_json(self) -> dict[str, Any]:
        """Return JSON types, with null for what is not determined."""
        return {
            "value": _json_number(self.value),
            "std": _json_number(self.std),
            "unit": self.unit,
            "noise": _json_number(self.noise),
            "inputs": {name: _json_number(std) for name, std in self.inputs.items()},
            "flag": self.flag,
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        """Undo `to_json`."""
        inputs = {name: _number(std) for name, std in stored["inputs"].items()}
        value, noise = _number(stored["value"]), _number(stored["noise"])
        return cls(value, noise, stored["unit"], inputs, stored["flag"])
