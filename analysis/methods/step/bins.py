"""The bounded summary of a step-heating movie: sums of frames over bins of time."""

from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from photherm.analysis.methods.step.setup import StepSetup
from photherm.analysis.processing.saturation import clipping_level

_GROWTH, _BASELINE_GROWTH = np.log(1.12), np.log(2)
# Bins start to widen once heat could have gone a tenth of the way along a silver bar.
_KNEE = 0.01 / 1.7e-4
_MOST_IN_A_SUM = 2**16


@dataclass
class Bin:
    """The sum of some frames, with the moments of their times since heating began."""

    first: float
    total: NDArray[np.float64]
    moments: NDArray[np.float64] = field(default_factory=lambda: np.zeros(3))

    @property
    def count(self) -> float:
        return float(self.moments[0])

    @property
    def nodes(self) -> tuple[float, float]:
        """Two times whose mean and variance are those of the frames."""
        mean, square = self.moments[1:] / self.count
        spread = np.sqrt(max(square - mean**2, 0))
        return self.first + mean - spread, self.first + mean + spread


class StepBins:
    """Keeps one image for each 12 % of the heating, and drops frozen frames.

    The baseline has a few bins too, with negative keys, in case heating began early.
    """

    def __init__(self, setup: StepSetup) -> None:
        self._setup = setup
        self.bins: dict[int, Bin] = {}
        self.frozen = 0
        self._last: NDArray[Any] | None = None
        self._peaks: Any = None

    def add(self, time: NDArray[np.float64], frames: NDArray[Any]) -> None:
        """Take frames (time, y, x)."""
        pixels, age = frames.reshape(len(time), -1), time - self._setup.heating_start
        repeats = self._repeats(pixels)
        peaks = pixels.max(axis=0)
        self._peaks = peaks if self._peaks is None else np.maximum(peaks, self._peaks)
        knee = _KNEE * self._setup.bar.length**2
        distance = np.log1p(np.abs(age) / knee)
        index = np.where(age > 0, distance // _GROWTH, -1 - distance // _BASELINE_GROWTH)
        narrow = pixels.dtype.kind == "u" and pixels.itemsize <= 2
        # Summing the stretches between frozen frames saves copying the block.
        cuts = np.diff(index).astype(bool) | repeats[1:] | repeats[:-1]
        cuts[_MOST_IN_A_SUM - 1 :: _MOST_IN_A_SUM] = True
        edges = [0, *np.flatnonzero(cuts) + 1, len(time)]
        for start, stop in pairwise(edges):
            if repeats[start]:
                self.frozen += 1
                continue
            if (key := int(index[start])) not in self.bins:
                self.bins[key] = Bin(float(age[start]), np.zeros(pixels.shape[1]))
            held = self.bins[key]
            with np.errstate(invalid="ignore"):
                held.total += pixels[start:stop].sum(axis=0, dtype=np.uint32 if narrow else float)
            held.moments += ((age[start:stop, None] - held.first) ** np.arange(3)).sum(axis=0)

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
        level = clipping_level(self._peaks, self._setup.saturation, self._peaks.dtype)
        return np.asarray(self._peaks >= level)

    def rise(self) -> NDArray[np.float64]:
        """Return the latest image less the earliest; NaN where a pixel was ever not a number."""
        bins = list(self.bins.values())
        earliest = [held for key, held in self.bins.items() if key < 0] or bins[:1]
        with np.errstate(invalid="ignore"):
            late, early = (
                sum(held.total for held in part) / sum(held.count for held in part)
                for part in (bins[-3:], earliest)
            )
            rise = np.asarray(late - early)
        if self._peaks.dtype.kind == "f":
            rise[~np.logical_and.reduce([np.isfinite(b.total) for b in self.bins.values()])] = (
                np.nan
            )
        return np.asarray(rise)
