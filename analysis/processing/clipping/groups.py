"""A few pixels' readings, with the figures that several signs of clipping need."""

from functools import cached_property

import numpy as np

from photherm.analysis.core.arrays import Floats, Mask
from photherm.analysis.processing.clipping.frames import FEWEST_PIXELS
from photherm.analysis.processing.robust_noise import curve_noise

_NEARLY_ALL = 0.9  # of the probes are at their extremes in a repeated frame only if it clips
_NOISE_FRAMES = 1000  # at most, which give the noise of one curve to 3 %


class PixelGroup:
    """Some pixels' readings (time, pixel), with what the judgement of both ends needs of them."""

    def __init__(self, time: Floats, readings: Floats) -> None:
        self.time, self.readings = time, readings
        self.high, self.low = readings.max(axis=0), readings.min(axis=0)
        self.known: Mask = np.isfinite(self.high) & np.isfinite(self.low)
        self.finite = readings if self.known.all() else readings[:, self.known]
        if not self.known.all():
            self.high, self.low = np.fmax.reduce(readings), np.fmin.reduce(readings)

    def extremes(self, sign: int) -> Floats:
        """Return each pixel's highest reading, after turning them by ``sign``."""
        return np.asarray(self.high if sign > 0 else -self.low)

    @cached_property
    def hottest(self) -> "PixelGroup":
        """Just as many of the pixels with the highest readings as show their own noise."""
        order = np.argsort(-self.high[self.known], kind="stable")
        return PixelGroup(self.time, self.finite.T[order[:FEWEST_PIXELS]].T)

    @cached_property
    def noise(self) -> float:
        """That of the first pixel's readings, or their smallest step if that is more."""
        curve = self.finite[:: 1 + len(self.finite) // _NOISE_FRAMES, 0]
        steps = np.diff(np.unique(curve))
        return max(float(curve_noise(curve)), float(steps.min())) if steps.size else 0.0

    @cached_property
    def quartiles(self) -> Floats:
        """Each frame's lower quartile, median and upper quartile, from a few of the pixels."""
        some = np.array(self.finite[:, :: self.finite.shape[1] // FEWEST_PIXELS], order="C")
        some.sort()
        last = some.shape[1] - 1
        return some.T[[last // 4, last // 2, last - last // 4]]


def frozen_frames(probes: Floats) -> Mask:
    """Mark the frames that a camera repeats while it recalibrates, but not those that clip."""
    frozen = np.zeros(len(probes), bool)
    if probes.shape[1] >= FEWEST_PIXELS:
        frozen[1:] = (probes[1:] == probes[:-1]).all(axis=1)
    for end in (np.fmax, np.fmin) if frozen.any() else ():
        frozen &= (probes == end.reduce(probes)).mean(axis=1) < _NEARLY_ALL
    return frozen
