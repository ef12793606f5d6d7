"""Statistics of repeated measurements."""

import math
import statistics
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from photherm.analysis.core.result import Result
from photherm.analysis.core.tables import text_table
from photherm.analysis.core.value import Value, readable


@dataclass(frozen=True, repr=False)
class Trials:
    """Repeated estimates of one quantity.

    Those that are flagged do not count, unless all are; the mean is then flagged too.

    Attributes
    ----------
    reference
        The value to compare with, in the estimates' unit.
    """

    estimates: tuple[Value, ...]
    reference: float | None = None

    @classmethod
    def of(
        cls, results: Iterable[Result], name: str = "diffusivity", reference: float | None = None
    ) -> Self:
        """Gather the value ``name`` from each result."""
        missing = Value(math.nan, math.nan, "", flag="no result")
        return cls(tuple(result.values.get(name, missing) for result in results), reference)

    @property
    def _sound(self) -> list[Value]:
        known = [v for v in self.estimates if math.isfinite(v.value)]
        return [v for v in known if not v.flag] or known

    @property
    def scatter(self) -> float:
        """Standard deviation of a single trial."""
        sound = self._sound
        return statistics.stdev(v.value for v in sound) if len(sound) > 1 else math.nan

    @property
    def mean(self) -> Value:
        """The mean. Its noise is the standard error; what the inputs add does not average out."""
        if not (sound := self._sound):
            return Value(math.nan, math.nan, "", flag="no trial counts")
        inputs = {
            source: statistics.fmean(v.inputs.get(source, 0.0) for v in sound)
            for source in sorted({source for v in sound for source in v.inputs})
        }
        mean = statistics.fmean(v.value for v in sound)
        return Value(
            mean, self.scatter / math.sqrt(len(sound)), sound[0].unit, inputs, sound[0].flag
        )

    @property
    def deviation(self) -> float:
        """Of the mean from the reference, as a share of it."""
        return self.mean.value / self.reference - 1 if self.reference else math.nan

    def __repr__(self) -> str:
        mean = self.mean
        rows = [(f"trial {n}", v) for n, v in enumerate(self.estimates, 1)]
        rows.append(("mean", mean))
        lines = [(name, v.with_flag) for name, v in rows]
        if math.isfinite(self.scatter) and mean.value:
            lines.append(("scatter", f"{100 * self.scatter / abs(mean.value):.2g} %"))
        if self.reference and math.isfinite(self.deviation):
            factor, unit = readable(mean.unit)
            known = f"{self.reference * factor:.6g} {unit}".rstrip()
            lines.append(("deviation", f"{100 * self.deviation:+.2f} % from {known}"))
        return text_table(lines)
