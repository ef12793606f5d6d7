"""What a plan would do, as a report."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from photherm.analysis.core.tables import text_table


def _time(seconds: float) -> str:
    for unit, size, below in (("s", 1, 120), ("min", 60, 120)):
        if seconds / size < below:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds / 3600:.3g} h"


def prefixed(value: float, unit: str) -> str:
    """Word a value to three digits, as in "1.6 kJ"."""
    value = float(f"{value:.3g}")
    power = min(max(math.floor(math.log10(value) / 3), -2), 4) if value else 0
    return f"{value / 1000.0**power:.3g} {('µ', 'm', '', 'k', 'M', 'G', 'T')[power + 2]}{unit}"


@dataclass(frozen=True, repr=False)
class Preflight:
    """What a plan needs, and what forbids it. It is true if nothing does.

    Attributes
    ----------
    duration
        Seconds of shots and waits. The time that instruments take to answer is not in it.
    disk, free
        Bytes of frames, and bytes that the data folder's disk has free.
    energy
        Joules by source: optical for a laser, electrical for a lamp or a heater. It is NaN for
        a source that does not say what it delivers.
    open_ended
        The plan decides as it goes when to end, so the figures are upper bounds. They are
        infinite if it has no end.
    violations
        Why the plan would be refused. The figures cover only what could be followed.
    unarmed
        The sources that it uses and that are not armed now. This is no violation.
    """

    runs: int
    frames: int
    duration: float
    disk: float
    free: float
    energy: Mapping[str, float]
    open_ended: bool
    violations: tuple[str, ...]
    unarmed: tuple[str, ...]

    @property
    def ok(self) -> bool:
        """Whether there is no violation."""
        return not self.violations

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        def bounded(value: float, unit: str) -> str:
            if math.isnan(value):
                return "not known"
            if math.isinf(value):
                return "without end"
            text = _time(value) if unit == "s" else prefixed(value, unit)
            return f"at most {text}" if self.open_ended else text

        rows = []
        if self.ok or self.runs:
            frames = f" in {self.frames} frames" if 0 < self.disk < math.inf else ""
            rows += [("runs", str(self.runs)), ("duration", bounded(self.duration, "s"))]
            rows += [
                ("disk", f"{bounded(self.disk, 'B')}{frames}; {prefixed(self.free, 'B')} free")
            ]
            rows += [(name, bounded(joules, "J")) for name, joules in self.energy.items()]
        rows += [("not armed", f"{name}; call arm() first") for name in self.unarmed]
        rows += [("violation", violation) for violation in self.violations]
        verdict = "within the bench's limits" if self.ok else "the plan cannot run as it is"
        return f"Preflight: {verdict}\n{text_table(rows, indent=2)}"

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(repr(self))
