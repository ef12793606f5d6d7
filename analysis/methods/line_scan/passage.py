"""How a camera samples the passage of a line, whose rise may be shorter than a frame.

Under a Gaussian line that takes w frames to move its own radius, a half-space follows
∫ exp(−(u − s)²) / √s ds, with u the time since the line's centre in units of w.
"""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
from scipy import special

from photherm.analysis.core.arrays import Floats

_WIDTHS = np.geomspace(0.15, 12, 40)
_PHASES = (np.arange(64) + 0.5) / 64
# Where the slope and the curve itself are highest, in units of w.
_STEEPEST, _PEAK = -0.389, 0.541


def _shape(u: Floats) -> Floats:
    half = u * u / 2
    behind = np.pi / np.sqrt(2) * (special.ive(-0.25, half) + special.ive(0.25, half))
    ahead = special.kve(0.25, half) * np.exp(-np.minimum(u * u, 200))
    return np.asarray(np.sqrt(np.abs(u)) * np.where(u > 0, behind, ahead))


@cache
def _sampled() -> tuple[Floats, Floats]:
    """Return the steepest rise (width, phase) as `LineBins` times it, and the peak's mean lag."""
    frames = np.arange(-9, 11)
    curves = _shape((frames - _PHASES[:, None]) / _WIDTHS[:, None, None])
    steps = np.diff(curves)
    around = steps.argmax(axis=-1)[..., None] + [-1, 0, 1]
    weights = np.maximum(np.take_along_axis(steps, around, -1), 0)
    steepest = np.average(frames[around] + 0.5, axis=-1, weights=weights)
    lags = (frames[curves.argmax(axis=-1)] - steepest).mean(axis=1)
    return steepest, np.maximum.accumulate(lags)


@dataclass(frozen=True)
class Passage:
    """``width`` is w in frames, and ``step`` the time between frames."""

    width: float
    step: float

    @classmethod
    def from_lag(cls, lag: float, step: float) -> Self:
        """Infer the width from the mean time between the steepest rise and the highest frame."""
        broad = lag / step / (_PEAK - _STEEPEST)
        return cls(float(np.interp(lag / step, _sampled()[1], _WIDTHS, right=broad)), step)

    @property
    def rise_time(self) -> float:
        """From the true steepest rise to the true peak."""
        return (_PEAK - _STEEPEST) * self.width * self.step

    @property
    def timing_error(self) -> float:
        """What `centres` may leave, in seconds, even in the mean of many pixels."""
        return float(self.step * (0.01 + 0.3 * np.exp(-4 * self.width)))

    def centres(self, steepest: Floats, time: Floats) -> Floats:
        """Return when the line's centre passed, from the steepest rises in frames at ``time``."""
        if self.width > 3:
            return steepest - _STEEPEST * self.width * self.step
        seen = np.array([np.interp(self.width, _WIDTHS, column) for column in _sampled()[0].T])
        since_frame = steepest - time[np.maximum(np.searchsorted(time, steepest) - 1, 0)]
        late = np.interp(since_frame / self.step, seen, _PHASES - seen, period=1)
        return np.asarray(steepest + late * self.step)
