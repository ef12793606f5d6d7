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

# Widths of the passage, in frames, that are tabulated: from one that falls between two frames to
# one that the frames resolve, in steps of 12 %.
_WIDTHS = np.geomspace(0.15, 12, 40)
_PHASES = (np.arange(64) + 0.5) / 64  # where it falls between two frames, finer than noise can tell
# Where the slope and the curve itself are highest, in units of w.
_STEEPEST, _PEAK = -0.389, 0.541
# Around the passage: they hold the steepest rise and the peak of the widest.
_FRAMES = np.arange(-9, 11)
_RESOLVED = 3  # frames: a wider passage is timed well, wherever it falls between frames
# The error of timing in frames: an empirical floor, and that of a passage within one frame (1/√12),
# which falls by e for each quarter of a frame in width.
_LEAST_ERROR, _SHARP_ERROR, _ERROR_DECAY = 0.01, 0.3, 4
# An exponent at which the heat ahead of the line is nothing, and yet does not underflow.
_NO_HEAT = 200


def _shape(u: Floats) -> Floats:
    half = u * u / 2
    behind = np.pi / np.sqrt(2) * (special.ive(-0.25, half) + special.ive(0.25, half))
    ahead = special.kve(0.25, half) * np.exp(-np.minimum(u * u, _NO_HEAT))
    return np.asarray(np.sqrt(np.abs(u)) * np.where(u > 0, behind, ahead))


@cache
def _sampled() -> tuple[Floats, Floats]:
    """Return the steepest rise (width, phase) as `LineBins` times it, and the peak's mean lag."""
    curves = _shape((_FRAMES - _PHASES[:, None]) / _WIDTHS[:, None, None])
    steps = np.diff(curves)
    around = steps.argmax(axis=-1)[..., None] + [-1, 0, 1]
    weights = np.maximum(np.take_along_axis(steps, around, -1), 0)
    steepest = np.average(_FRAMES[around] + 0.5, axis=-1, weights=weights)
    lags = (_FRAMES[curves.argmax(axis=-1)] - steepest).mean(axis=1)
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
        return float(self.step * (_LEAST_ERROR + _SHARP_ERROR * np.exp(-_ERROR_DECAY * self.width)))

    def centres(self, steepest: Floats, time: Floats) -> Floats:
        """Return when the line's centre passed, from the steepest rises in frames at ``time``."""
        if self.width > _RESOLVED:
            return steepest - _STEEPEST * self.width * self.step
        seen = np.array([np.interp(self.width, _WIDTHS, column) for column in _sampled()[0].T])
        since_frame = steepest - time[np.maximum(np.searchsorted(time, steepest) - 1, 0)]
        late = np.interp(since_frame / self.step, seen, _PHASES - seen, period=1)
        return np.asarray(steepest + late * self.step)
