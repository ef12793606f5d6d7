"""A whole shot, sample by sample."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from photherm.devices.core.errors import LimitError


@dataclass(frozen=True, eq=False)
class Waveform:
    """Levels of DAQ outputs on one clock. Sample n starts at n / ``rate`` seconds.

    Attributes
    ----------
    rate
        Of the samples, in hertz.
    samples
        Their number.
    digital
        By line, such as "port0/line0".
    analog
        Volts by channel, such as "ao0".
    """

    rate: float
    samples: int
    digital: Mapping[str, NDArray[np.bool_]] = field(default_factory=dict)
    analog: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.samples < 2:
            raise LimitError("a waveform needs at least two samples")
        for terminal, levels in {**self.digital, **self.analog}.items():
            if levels.shape != (self.samples,) or not np.isfinite(levels).all():
                raise LimitError(f"{terminal} needs {self.samples} finite samples")

    @property
    def duration(self) -> float:
        return self.samples / self.rate

    def with_pulses(self, line: str, starts: ArrayLike, width: float) -> Self:
        """Return a copy with a line that is high from the sample nearest each start.

        Parameters
        ----------
        line
            Such as "port0/line1".
        starts, width
            When each pulse begins, and how long it lasts, in seconds.
        """
        first = np.rint(np.atleast_1d(starts) * self.rate).astype(int)
        last = first + max(1, round(width * self.rate))
        if line in self.digital:
            raise LimitError(f"two signals share the line {line}")
        if first.min() < 1 or last.max() >= self.samples or (first[1:] <= last[:-1]).any():
            raise LimitError(
                f"the pulses on {line} overlap or do not fit the shot at {self.rate:g} samples "
                "per second; slow them down or raise the DAQ's sample_rate"
            )
        steps = np.zeros(self.samples, np.int8)
        steps[first], steps[last] = 1, -1
        digital = {**self.digital, line: steps.cumsum(dtype=np.int8) > 0}
        return type(self)(self.rate, self.samples, digital, self.analog)

    def with_analog(self, volts: Mapping[str, NDArray[np.float64]]) -> Self:
        """Return a copy with more analogue channels.

        Parameters
        ----------
        volts
            For each channel, a level in volts for every sample.
        """
        if shared := sorted(volts.keys() & self.analog.keys()):
            raise LimitError(f"two signals share the channel {shared[0]}")
        return type(self)(self.rate, self.samples, self.digital, {**self.analog, **volts})

    def rising_edges(self, line: str) -> NDArray[np.float64]:
        """Return the times at which a line goes high; none if the waveform does not drive it.

        Parameters
        ----------
        line
            Such as "port0/line1". Its times are in seconds from the first sample.
        """
        levels = self.digital.get(line, np.zeros(0, bool))
        return np.flatnonzero(np.diff(levels.astype(np.int8), prepend=0) > 0) / self.rate
