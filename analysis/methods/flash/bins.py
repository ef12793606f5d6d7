"""The bounded summary of a flash recording: frames averaged in bins of logarithmic time."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numba
import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.analysis.core.errors import InputError, NoSignalError
from photherm.analysis.inputs.heating import FlashSetup
from photherm.analysis.methods.flash.diagnostics import FlashProbe
from photherm.analysis.models.laplace import Inversion
from photherm.analysis.processing.binning import SKIPPED, TimeBins, logarithmic_key
from photherm.analysis.processing.noise import NoiseGauge
from photherm.analysis.processing.saturation import clipping_level

_BINS_PER_E_FOLD = 14  # a bin spans 7 % in age, over which a cooling curve is nearly a parabola
_EDGE_OFFSET = 0.37  # keeps the bins' edges off round ages, where rounding would move a frame
_BEFORE = -(10**6)  # the key of the bin of all frames before the flash
FEWEST_BINS = 8  # twice the four unknowns of a pixel


@numba.njit(cache=True, nogil=True, fastmath={"reassoc"}, error_model="numpy")
def _group_means(values: NDArray[Any], members: NDArray[np.intp], ends: NDArray[np.intp]) -> Floats:
    means, start = np.empty(ends.size), 0
    for group in range(ends.size):
        total = 0.0
        for pixel in members[start : ends[group]]:
            total += values[pixel]
        means[group], start = total / (ends[group] - start), ends[group]
    return means


@dataclass(frozen=True)
class Curves:
    """Every pixel's binned curve. A bin of negative ``age`` holds the frames before the flash.

    Attributes
    ----------
    age, spread
        Mean and standard deviation of each bin's times, in seconds since the flash began.
    count, weight
        Each bin's frames, and the independent readings that they are worth.
    variance, freedom
        Of one reading of each pixel, and the degrees of freedom of that estimate.
    saturated
        Pixels that clip in some bin.
    """

    age: Floats
    spread: Floats
    count: Floats
    weight: Floats
    totals: tuple[NDArray[Any], ...]
    variance: Floats
    freedom: int
    saturated: NDArray[np.bool_]
    warnings: tuple[str, ...] = ()

    def sums(self, pixels: slice | NDArray[np.intp], dtype: type | None = None) -> NDArray[Any]:
        """Return the totals (bin, pixel) of some pixels."""
        if not isinstance(pixels, slice) and pixels.size and (np.diff(pixels) == 1).all():
            pixels = slice(pixels[0], pixels[-1] + 1)
        return np.array([total[pixels] for total in self.totals], dtype)

    def mean(self, pixels: slice | NDArray[np.intp]) -> Floats:
        """Return the readings (bin, pixel) of some pixels."""
        means = self.sums(pixels, float)
        means *= 1 / self.count[:, None]
        return means

    def pooled(self, groups: list[NDArray[np.intp]]) -> Self:
        """Return curves whose pixels are the averages of groups of these."""
        members, sizes = np.concatenate(groups), np.array([group.size for group in groups])
        totals = tuple(_group_means(total, members, sizes.cumsum()) for total in self.totals)
        variance = _group_means(self.variance, members, sizes.cumsum()) / sizes
        return replace(
            self, totals=totals, variance=variance, saturated=np.zeros(len(groups), bool)
        )

    def since(self, age: float) -> Self:
        """Leave out the bins between the flash and ``age``."""
        kept = np.flatnonzero((self.age < 0) | (self.age >= age))
        totals = tuple(self.totals[n] for n in kept)
        return replace(
            self,
            age=self.age[kept],
            spread=self.spread[kept],
            count=self.count[kept],
            weight=self.weight[kept],
            totals=totals,
        )

    def inversion(self, duration: float, delay: float = 0.0) -> Inversion:
        """Return the map from a transfer function to a pulse response averaged over each bin."""
        points = self.age[:, None] - delay + self.spread[:, None] * np.array([-1.0, 1.0])
        points[self.age < 0] = -1.0
        return Inversion.at(points, "pulse", duration).averaged(2)

    def jumped(self) -> NDArray[np.bool_]:
        """Find the pixels that are clearly warmer just after the flash than before it.

        With no frames before the flash, the last bin stands in for them.
        """
        after = np.flatnonzero(self.age > 0)
        early, cold = after[: max(2, after.size // 4)], 0 if self.age[0] < 0 else -1
        count = self.count[early].sum()
        with np.errstate(invalid="ignore"):
            rise = sum(self.totals[n].astype(float) for n in early) / count
            rise = rise - self.totals[cold] / self.count[cold]
            return np.asarray(
                rise > 6 * np.sqrt(self.variance * (1 / count + 1 / self.count[cold]))
            )


class FlashBins:
    """Sums frames into about a hundred bins, however long the recording is.

    Frames within two pulse lengths of the flash's start are left out: they show the lamp's own
    glow and the shape of its pulse more than the sample.
    """

    def __init__(self, setup: FlashSetup) -> None:
        self._setup = setup
        self._bins = TimeBins()
        self._noise = NoiseGauge(self._is_smooth)
        self._dtype: np.dtype[Any] = np.dtype(float)
        self._probe = FlashProbe(setup)

    def _is_smooth(self, age: Floats) -> bool:
        since_end = age[0] - 2 * self._setup.flash_duration
        return bool(age[-1] < 0 or since_end > 4 * (age[-1] - age[0]))

    def add(self, time: Floats, frames: NDArray[Any]) -> None:
        """Take frames (time, y, x)."""
        age, flat = time - self._setup.flash_time, frames.reshape(len(frames), -1)
        self._dtype = frames.dtype
        if flat.dtype != np.uint16:
            flat = flat.astype(float, copy=False)
        self._noise.add(age, flat)
        self._probe.add(age, flat)
        since_end = age - self._setup.flash_duration
        # The margin keeps a frame that coincides with the flash out, whatever the rounding.
        used = since_end > self._setup.flash_duration + 1e-9
        keys = logarithmic_key(np.where(used, since_end, 1), _BINS_PER_E_FOLD, _EDGE_OFFSET)
        keys[~used] = np.where(age[~used] < -1e-9, _BEFORE, SKIPPED)
        self._bins.add(keys, age, flat)

    def curves(self, *, front: bool = True) -> Curves:
        """Return the curves so far, without the first bins if much of the image clips in them."""
        self._probe.check_timing(front)
        keys = sorted(self._bins)
        after = [key for key in keys if key != _BEFORE]
        if len(after) < FEWEST_BINS:
            raise NoSignalError("too few frames follow the flash; record for longer or faster")
        peaks = self._bins.peaks()
        level = clipping_level(peaks, self._setup.saturation, self._dtype)
        if front and np.isinf(level):
            # A front face cools at once, so a highest reading that repeats has been clipped.
            first, second, last = (self._bins[after[n]].peak for n in (0, 1, -1))
            top = np.fmax.reduce(peaks)
            if ((first == top) & (second == top) & (last < top)).mean() > 0.05:
                level = float(top)
        saturated, warnings = peaks >= level, []
        if saturated.any():
            clipped = {key: self._bins[key].peak >= level for key in keys}
            dropped = [k for k in after[: len(after) // 3] if clipped[k].mean() > 0.05]
            if dropped and clipped[after[len(after) // 3]].mean() <= 0.05:
                keys = [key for key in keys if key == _BEFORE or key > dropped[-1]]
                saturated = np.logical_or.reduce([clipped[key] for key in keys])
                frames = sum(self._bins[key].count for key in after if key <= dropped[-1])
                warnings.append(
                    f"The camera saturated in the first {frames} frames after the flash, which "
                    "were left out. Lower the lamp's energy to keep them."
                )
        if saturated.all():
            raise InputError("every pixel is saturated; lower the lamp's energy or the exposure")
        bins = [self._bins[key] for key in keys]
        count = np.array([entry.count for entry in bins], float)
        age, spread = np.array([(entry.age, entry.spread) for entry in bins]).T
        # Rounding to whole counts is noise too, even where it makes successive frames equal.
        finite = np.abs(peaks[np.isfinite(peaks)], dtype=float)
        floor = 1 / 12 if self._dtype.kind in "ui" else (1e-7 * finite.max(initial=1e-30)) ** 2
        variance = np.fmax(self._noise.variance(peaks.size), max(floor, self._probe.step**2 / 12))
        totals = tuple(entry.total for entry in bins)
        stride = 1 + peaks.size // 1021
        sample = np.array([total[::stride] for total in totals]) / count[:, None]
        sample = sample[:, np.isfinite(sample).all(axis=0)]
        weight = self._probe.weights(sample, count, variance[::stride])
        warnings += self._probe.warnings(sample, age, count)
        freedom = max(self._noise.degrees_of_freedom, 1)
        return Curves(
            age, spread, count, weight, totals, variance, freedom, saturated, tuple(warnings)
        )
