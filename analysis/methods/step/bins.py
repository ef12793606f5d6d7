"""The bounded summary of a step-heating movie: sums of frames over bins of time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.analysis.methods.step.setup import StepSetup
from photherm.analysis.processing.binning import SKIPPED, TimeBins
from photherm.analysis.processing.saturation import clipping_level

# A bin spans 12 % of the heating so far, over which the rise is nearly a parabola.
_GROWTH, _BASELINE_GROWTH = np.log(1.12), np.log(2)
# Bins start to widen once heat could have gone a tenth of the way along a silver bar.
_KNEE = 0.01 / 1.7e-4


class StepBins:
    """Keeps one image for each 12 % of the heating, and drops frozen frames.

    The baseline has a few bins too, with negative keys, in case heating began early.
    """

    def __init__(self, setup: StepSetup) -> None:
        self._setup = setup
        self.bins = TimeBins()
        self.frozen = 0
        self._last: NDArray[Any] | None = None
        self._dtype: np.dtype[Any] = np.dtype(float)

    def add(self, time: Floats, frames: NDArray[Any]) -> None:
        """Take frames (time, y, x)."""
        pixels, age = frames.reshape(len(time), -1), time - self._setup.heating_start
        repeats = self._repeats(pixels)
        self._dtype = pixels.dtype
        knee = _KNEE * self._setup.bar.length**2
        distance = np.log1p(np.abs(age) / knee)
        index = np.where(age > 0, distance // _GROWTH, -1 - distance // _BASELINE_GROWTH)
        self.frozen += int(repeats.sum())
        self.bins.add(np.where(repeats, SKIPPED, index), age, pixels)

    def _repeats(self, pixels: NDArray[Any]) -> NDArray[np.bool_]:
        """Mark the frames that copy the one before, as a camera's do behind its shutter."""
        few = pixels[:, :: max(1, pixels.shape[1] // 61)]
        repeats = np.r_[self._last is not None, ~(np.diff(few, axis=0) > 0).any(axis=1)]
        for n in np.flatnonzero(repeats):
            before: Any = pixels[n - 1] if n else self._last
            repeats[n] = np.array_equal(pixels[n], before, equal_nan=pixels.dtype.kind == "f")
        self._last = pixels[-1].copy()
        return np.asarray(repeats)

    def saturated(self) -> NDArray[np.bool_]:
        """Mark the pixels that have clipped."""
        peaks = self.bins.peaks()
        return np.asarray(peaks >= clipping_level(peaks, self._setup.saturation, self._dtype))

    def rise(self) -> Floats:
        """Return the latest image less the earliest; NaN where a pixel was ever not a number."""
        bins = list(self.bins.values())
        earliest = [held for key, held in self.bins.items() if key < 0] or bins[:1]
        with np.errstate(invalid="ignore"):
            late, early = (
                sum(held.total.astype(float) for held in part) / sum(held.count for held in part)
                for part in (bins[-3:], earliest)
            )
            rise = np.asarray(late - early)
        if self._dtype.kind == "f":
            rise[~np.logical_and.reduce([np.isfinite(b.total) for b in self.bins.values()])] = (
                np.nan
            )
        return np.asarray(rise)
