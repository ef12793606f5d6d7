"""The one curve that flash-slab fits: a detector's readings, or the mean of an image's bins."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq

from photherm.analysis.core.arrays import Floats
from photherm.analysis.methods.flash.curves import Curves
from photherm.analysis.models.camera_response import CameraResponse
from photherm.analysis.processing.binning import logarithmic_key
from photherm.analysis.processing.clipping.saturation import Clipping
from photherm.analysis.processing.robust_noise import ROUNDING_VARIANCE, curve_noise
from photherm.analysis.processing.spikes import rounding_step, running_median, spike_weights

_BINS_PER_E_FOLD = 16  # a bin spans 6 % in age, over which any curve is nearly a parabola
_BASELINE_BINS = 12  # enough to show a drift or a hum before the flash
_LEAST_NOISE = 1e-5  # of the range, which is as exact as the model
_CLEAR_OF_CLIPPING = 2.0  # standard deviations: nearer, clipping cuts off one side of the noise
_SECOND_DIFFERENCE = np.array([1.0, -2.0, 1.0])  # cancels a straight line
_CHANCE_SCATTER = 1.6  # noise alone gives sixty bins a mean χ² this high once in a hundred times
_OUTLIER = 3.0  # standard deviations, beyond which a bin shows a misfit rather than wander
_MAINS = (50.0, 60.0, 100.0, 120.0)  # hertz: both mains frequencies, plain and rectified
_FEWEST_PER_PERIOD = 2.5  # readings; with fewer, a hum is aliased


@dataclass(frozen=True)
class Samples:
    """Readings, or means of readings, in order of time.

    Attributes
    ----------
    age, spread
        Mean and standard deviation of each sample's times, in seconds since ``flash_time``.
    weight
        One over the variance of each ``value``.
    taper
        The share of that weight which the fit's window leaves.
    hum
        The cosine and sine of each mains frequency, averaged as the values are (sample, wave).
    wander
        The mean share of the variances that is a drift of the whole image.
    """

    age: Floats
    spread: Floats
    value: Floats
    weight: Floats
    taper: Floats
    hum: Floats
    wander: float = 0.0

    @classmethod
    def of_image(cls, pooled: Curves) -> Self:
        """Take the bins of a mean over pixels."""
        value, size = pooled.mean(np.arange(1))[:, 0], pooled.age.size
        least = (_LEAST_NOISE * np.ptp(value)) ** 2 * pooled.weight.mean()
        weight = pooled.weight / (pooled.variance[0] + least)
        return cls(pooled.age, pooled.spread, value, weight, np.ones(size), np.zeros((size, 0)))

    @classmethod
    def of_detector(cls, age: Floats, value: Floats, clipping: Clipping, *, front: bool) -> Self:
        """Take one detector's readings, without those that are spikes or are clipped."""
        top = clipping.level
        floor = clipping.floor.level if clipping.floor else -np.inf
        trust, within = np.zeros(age.size), (value < top) & (value > floor)
        # A front face's own peak is as sharp as any spike, unless the curve is cut there.
        for part in (within & (age <= 0), within & (age > 0)) if front else (within,):
            if part.any():
                trust[part] = spike_weights(value[part])
        usable = value[trust > 0] if np.count_nonzero(trust) > _BASELINE_BINS else value
        rounding = rounding_step(value) * ROUNDING_VARIANCE**0.5
        noise = max(float(curve_noise(usable)), rounding, _LEAST_NOISE * float(np.ptp(value)))
        smooth, margin = running_median(value), _CLEAR_OF_CLIPPING * noise
        trust[(smooth > top - margin) | (smooth < floor + margin)] = 0
        interval = np.median(np.diff(age))
        mains = [hertz for hertz in _MAINS if _FEWEST_PER_PERIOD * interval * hertz < 1]
        hum = np.exp(2j * np.pi * np.outer(age, mains)).view(float)
        whole = cls(age, np.zeros(age.size), value, trust / noise**2, np.ones(age.size), hum)
        return whole.only(trust > 0)

    def linearised(self, response: CameraResponse, curvature: float | None) -> Self:
        """Turn a detector's counts into counts that are linear in temperature."""
        if not (response.curved and (curvature or response.curvature)):
            return self
        cold = self.value[self.age < 0]
        # With no readings before the flash, a calibration or else the lowest has to stand in.
        baseline = cold.mean() if cold.size else None if response.curve else self.value.min()
        value = response.linearize(self.value, baseline, curvature)
        gain = response.gain(value - response.origin(baseline), curvature)
        return replace(self, value=value, weight=self.weight * gain**2).only(np.isfinite(value))

    def with_wander(self, residuals: Floats, share: float) -> Self:
        """Add to every variance the wander that a fit's ``residuals`` show from bin to bin.

        A camera's 1/f drift does not average out, and is about alike in all bins of a logarithmic
        axis. Weighed by their frames alone, the long late bins would be believed too much.
        A ``share`` below one moves the weights only that far, on a logarithmic scale.
        """
        squares = np.diff(residuals, 2) ** 2
        variance = np.convolve(1 / self.weight, _SECOND_DIFFERENCE**2, "valid")
        gain = np.sum(_SECOND_DIFFERENCE**2)

        def excess(wander: float) -> float:
            scores = np.minimum(squares / (variance + gain * wander), _OUTLIER**2)
            return float(scores.mean()) - _CHANCE_SCATTER

        if excess(0.0) <= 0:
            return self
        wander = brentq(excess, 0.0, squares.max(), xtol=np.finfo(float).tiny, rtol=_LEAST_NOISE)
        kept = 1 / (1 + _CHANCE_SCATTER * wander * self.weight)
        return replace(self, weight=self.weight * kept**share, wander=share * (1 - kept.mean()))

    def roughened(self, share: float) -> Self:
        """Add to every variance that of a model which errs by a ``share`` of the rise."""
        error = share * (self.value - self.value.min())
        return replace(self, weight=1 / (1 / self.weight + error**2))

    def only(self, kept: NDArray[Any]) -> Self:
        """Return the samples that a mask picks."""
        arrays = {name: array[kept] for name, array in vars(self).items() if np.ndim(array)}
        return replace(self, **arrays)

    def binned(self, taper: Floats, flash: float, knee: float) -> Self:
        """Average within a window, in bins that are even in ln(age − ``flash`` + ``knee``)."""
        part = replace(self, taper=taper).only(taper > 0)
        after = part.age > flash
        keys = logarithmic_key(np.where(after, part.age - flash + knee, 1), _BINS_PER_E_FOLD)
        keys -= keys.min(initial=0) - _BASELINE_BINS
        before = int(np.count_nonzero(~after))
        keys[~after] = np.arange(before) * _BASELINE_BINS // max(before, 1)
        index = np.unique(keys, return_inverse=True)[1]
        weight = part.weight * part.taper
        total = np.bincount(index, weight)

        def mean(values: Floats) -> Floats:
            return np.asarray(np.bincount(index, weight * values) / total)

        age, share = mean(part.age), mean(part.taper)
        spread = np.sqrt(mean((part.age - age[index]) ** 2 + part.spread**2))
        hum = np.reshape([mean(wave) for wave in part.hum.T], (-1, age.size)).T
        return type(self)(age, spread, mean(part.value), total / share, share, hum)
