"""Seeing by its shape that a rear face's curve has met a limit of the detector.

An amplifier that saturates before the noise is added leaves no trace in that noise. But no plate
levels off so abruptly, or starts to rise so abruptly. So the curve is fitted with a limit and
without, and both times with every harmless cause that could look like one.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from photherm.analysis.core.arrays import Floats
from photherm.analysis.methods.flash.slab.model import PlateModel
from photherm.analysis.methods.flash.slab.prior_fit import PriorFit, Unknown, fit_with_priors
from photherm.analysis.methods.flash.slab.samples import Samples
from photherm.analysis.methods.flash.slab.setup import SlabSetup
from photherm.analysis.models.camera_response import CameraResponse
from photherm.analysis.processing.clipping.curve import find_rail
from photherm.analysis.processing.clipping.saturation import Clipping
from photherm.analysis.processing.clipping.signs import Clipped
from photherm.analysis.processing.clipping.traces import Traces
from photherm.analysis.processing.robust_noise import robust_std
from photherm.analysis.processing.spikes import running_median

_PIXELS = 31  # of an image, whose mean has a sixth of their noise
_TOP, _NEITHER, _FLOOR = 1, 0, -1  # the end at which a fit has its limit
_SPARSE = 3.0  # times the usual interval, which is more than a spike that was left out makes
_QUIETER = 2.0  # a rise of a few kelvin changes the detector's noise by far less
_HALF_RISE = 0.14  # the Fourier number at which an ideal rear face has risen half way
# In half-rise times. The pulse's spike is over by the first after its end, and drift rules after
# the second, even if clipping has halved that time.
_FIRST, _LAST = 0.2, 20.0
_GLARE = 0.1  # of the rise: noise that is small enough to judge a shape by never falls so far
_UNSURE = 3.0  # times its stated uncertainty, since clipping misleads the search for the flash
_FEWEST_BINS = 24  # twice the unknowns that shape the rise
_CLEAR_RISE = 10.0  # times a bin's noise: a fainter rise has no shape to judge
_CLEAR_FALL = 7.0  # times the noise, by which no reading exceeds a running median's least by chance
_USUAL_MISFIT = 0.003  # of the rise, which any real instrument leaves in each bin
_LEAST_GAIN = 25.0  # in χ²; a limit's three unknowns gain this by chance once in 60 000 times
_LEAST_PROMISE = 10.0  # in χ², to first order, which may understate the gain by half
_TRIED_KNEES, _TRIED_WIDTH = np.linspace(0, 1, 11), 0.03  # of the rise, for that first order
_AS_GOOD = 9.0  # in χ². If both ends fit this much alike the top is named first, as the usual one
_WORST_FIT = 5.0  # χ² for each bin: a limit that leaves more has not found the cause either
_LEAST_SHARE = 0.7  # of the misfit, which a limit has to explain
_MOST_SLOPE = 0.5  # of the detector's usual one: with more, it is only a little nonlinear
_LEAST_LOSS = 0.04  # of the rise; a limit that hides less may stand in for some other small fault
# A first guess for each end: the true rise over that which is seen, and the Fourier number at which
# an ideal plate is then seen to be half way.
_GUESSES = {_TOP: (1.5, 0.109), _NEITHER: (1.0, _HALF_RISE), _FLOOR: (1.2, 0.157)}
# The first radial mode of a disc whose radius is three times its thickness fades at this multiple
# of a/L², and discs differ from that by about a factor of e.
_RADIAL_RATE = 1.6
# What is known beforehand, for a rise of one. The widths are those of poor but usable shots.
_SHAPES = {
    "biot": Unknown(0.05, 3.0, 1.0, 0.0, 10.0),
    "amplitude": Unknown(1.0, 10.0, 1.0, 0.0),
    "baseline": Unknown(0.0, 1.0),
    "step": Unknown(0.01, 0.2, 1.0, 0.0),
    "coupling": Unknown(0.5, 0.5, 1.0, 0.0, 1.0),
    "curvature": Unknown(0.0, 0.3, 1.0, -0.2),
    "uneven": Unknown(0.0, 0.2),
    "log_radial_rate": Unknown(np.log(_RADIAL_RATE), 1.0),
    "settling": Unknown(0.0, 0.0),
}
_DRIFT = 0.1  # of the rise, over the bins
# The knee is a half to 50 % of the rise wide, and beyond it up to 30 % of the slope is left.
_KNEE = {
    "log_width": Unknown(np.log(0.08), 3.0, 1.0, np.log(0.005), np.log(0.5)),
    "leak": Unknown(0.01, 0.3, 1.0, 0.0, 0.3),
}


class ShapeWatch:
    """Keeps a rear face's curve, or the mean of some pixels, to judge its shape.

    Parameters
    ----------
    setup, response
        Of the shot, and of its detector.
    """

    def __init__(self, setup: SlabSetup, response: CameraResponse) -> None:
        self._setup, self._response, self._trace = setup, response, Traces()

    def add(self, time: Floats, frames: NDArray[Any]) -> None:
        """Take frames (time, y, x), and their times in seconds."""
        if self._setup.face == "rear":
            flat = frames.reshape(len(frames), -1)
            some = flat[:, :: 1 + flat.shape[1] // _PIXELS].astype(float, order="C")
            self._trace.add(time - self._setup.flash_time, some)

    def result(self) -> Clipping:
        """Return the soft clipping that the shape shows."""
        known = np.isfinite(self._trace.readings)
        readings = self._trace.readings[:, 2 * known.sum(axis=0) > len(known)]
        mean = readings.sum(axis=1) / max(readings.shape[1], 1)
        age, mean = self._trace.time[np.isfinite(mean)], mean[np.isfinite(mean)]
        if age.size < _FEWEST_BINS or not np.ptp(mean):
            return Clipping()
        samples = Samples.of_detector(age, mean, Clipping(), front=False)
        if quiet := _quiet_end(samples, self._setup.flash_time):
            return quiet
        curve = _scaled(self._setup, self._response, samples)
        return _limit(curve) if curve else Clipping()


def _quiet_end(samples: Samples, flash_time: float) -> Clipping:
    """Return an end at which the curve loses its noise, which on a rear face is even otherwise.

    A baseline that is read more sparsely is left out, since it may have been averaged.
    """
    intervals = np.gradient(samples.age)
    even = samples.only(intervals < _SPARSE * np.median(intervals))
    for end in (_TOP, _FLOOR):
        if rail := find_rail(end * even.value, floor=end == _FLOOR, quieter=_QUIETER):
            first, last = flash_time + even.age[rail.clipped][[0, -1]]
            found = Clipped(end * rail.level, rail.soft, 1.0, float(first), float(last))
            return Clipping(found) if end == _TOP else Clipping(None, found)
    return Clipping()


def _limit(curve: "_Curve") -> Clipping:
    """Return the limit that explains a curve much better than a plain plate does, if any."""
    stated, plain = curve.model.setup.flash_duration, []
    # Most curves pass the first and quickest fit. The last starts from a very long pulse.
    for pulse in (None, stated, curve.half):
        plain.append(curve.fit(_NEITHER, pulse))
        if curve.promise(plain[-1]) < _LEAST_PROMISE:
            return Clipping()
    fits = {end: curve.fit(end, stated) for end in (_TOP, _FLOOR)}
    lead = _cost(fits[_FLOOR]) - _cost(fits[_TOP])
    end = _FLOOR if lead < -_AS_GOOD else _TOP
    gain, (noise, misfit) = min(map(_cost, plain)) - _cost(fits[end]), fits[end].scatter
    # Noise that an amplifier has smoothed is larger in the bins than its readings let on.
    noise = max(noise, fits[end].chi_square / (curve.bins.age.size - len(_SHAPES)))
    if noise > _WORST_FIT or gain < max(_LEAST_GAIN * noise, _LEAST_SHARE * (gain + misfit)):
        return Clipping()
    found = curve.clipped(fits[end].values, end)
    found = found and replace(found, either_end=abs(lead) < _AS_GOOD)
    return Clipping(found) if end == _TOP else Clipping(None, found)


def _cost(fit: PriorFit) -> float:
    """Return χ², with that of the priors."""
    offsets = [
        (fit.values[key] - fit.unknowns[key].prior) / fit.unknowns[key].std for key in fit.free
    ]
    return fit.chi_square + float(np.square(offsets).sum())


@dataclass(frozen=True)
class _Curve:
    """Bins that rise from 0 to 1, half way after ``half`` seconds, and the readings they mean."""

    model: PlateModel
    bins: Samples
    half: float
    low: float
    height: float

    def _unlimited(self, at: Mapping[str, float]) -> Floats:
        """Return the readings of a perfect detector, under a beam that may be uneven."""
        since = np.maximum(self.bins.age - at["flash_time"], 0)
        radial = at["uneven"] * np.exp(-np.exp(at["log_rate"] + at["log_radial_rate"]) * since)
        return np.asarray(self.model.readings(at, self.bins.hum) + radial * self.model.rise(at))

    def _readings(self, at: Mapping[str, float], end: int) -> Floats:
        ideal = self._unlimited(at)
        if end == _NEITHER:
            return ideal
        width = np.exp(at["log_width"])
        lost = (1 - at["leak"]) * width * np.logaddexp(0, end * (ideal - at["limit"]) / width)
        return np.asarray(ideal - end * lost)

    def fit(self, end: int, pulse: float | None) -> PriorFit:
        """Fit with a limit at an ``end``, and the pulse's length from a guess, if one is given."""
        setup, half, (rise, fourier) = self.model.setup, self.half, _GUESSES[end]
        stated, slope = setup.flash_duration, 1 / np.ptp(self.bins.age)
        log_rate = np.log(fourier / max(half - (pulse or stated) / 2, half / 2))
        unknowns = _SHAPES | {
            "log_rate": Unknown(log_rate, 10.0, 1.0, log_rate - 3, log_rate + 5),
            "flash_time": Unknown(0.0, _UNSURE * setup.flash_time_std, half),
            "flash_duration": Unknown(stated, 0 if pulse is None else stated or half, half, 0.0),
            "detector_lag": Unknown(setup.detector_lag + half / 100, half / 2, half, 0.0),
            "drift": Unknown(0.0, _DRIFT * slope, slope),
            **{f"hum_{n}": Unknown(0.0, 1.0) for n in range(self.bins.hum.shape[1])},
        }
        if end != _NEITHER:
            unknowns |= {"limit": Unknown(max(end, 0), 1.0), **_KNEE}
        start = {"amplitude": rise, "baseline": min(end, 0) * (rise - 1)}
        start["flash_duration"] = pulse or stated
        return fit_with_priors(partial(self._readings, end=end), self.bins, unknowns, start)

    def promise(self, plain: PriorFit) -> float:
        """Return, to first order, the χ² that a limit could gain over a ``plain`` fit."""
        beyond = (self._unlimited(plain.values) - _TRIED_KNEES[:, None]) / _TRIED_WIDTH
        bends = np.logaddexp(0, beyond) * np.sqrt(self.bins.weight)
        absorbed = bends @ plain.slopes
        left = np.square(bends).sum(axis=1) - ((absorbed @ plain.covariance) * absorbed).sum(axis=1)
        residuals = plain.residuals - plain.slopes @ plain.covariance @ (
            plain.residuals @ plain.slopes
        )
        gain = np.max((bends @ residuals) ** 2 / np.maximum(left, np.finfo(float).eps))
        noise = robust_std(np.diff(residuals), 1) ** 2
        # No limit can gain more than the fit leaves beyond noise.
        most = _cost(plain) - noise * (residuals.size - len(_SHAPES))
        return float(min(max(gain, plain.scatter[1]), most) / max(noise, 1))

    def clipped(self, at: Mapping[str, float], end: int) -> Clipped | None:
        """Describe the readings at which the fitted detector has lost much of its slope."""
        ideal, seen = self._unlimited(at), self._readings(at, end)
        beyond = end * (ideal - at["limit"]) / np.exp(at["log_width"])
        flat = 1 - (1 - at["leak"]) * expit(beyond) < _MOST_SLOPE
        if not flat.any() or np.abs(ideal - seen).max() < _LEAST_LOSS:
            return None
        level = self.low + self.height * end * (end * seen[flat]).min()
        first, last = self.model.setup.flash_time + self.bins.age[flat][[0, -1]]
        return Clipped(float(level), True, 1.0, float(first), float(last))


def _rise(samples: Samples, end: float) -> tuple[float, float, float] | None:
    """Return the half-rise time, the lowest reading and the height of a rise after ``end``."""
    if np.count_nonzero(after := samples.age > end) < _FEWEST_BINS:
        return None
    bins = samples.binned(after.astype(float), 0.0, samples.age[after][_FEWEST_BINS - 1])
    if bins.age.size < _FEWEST_BINS / 2:
        return None
    smooth = np.median([bins.value[:-2], bins.value[1:-1], bins.value[2:]], axis=0)
    least = _CLEAR_RISE * np.median(bins.weight) ** -0.5
    foot, peak = _largest_rise(smooth)
    # A rear face rises once. If the curve falls and rises again, the first was the pulse's glare.
    again = peak + np.array(_largest_rise(smooth[peak:]))
    if np.ptp(smooth[again]) > max(least, _GLARE * np.ptp(smooth)):
        foot, peak = again
    low, height = float(smooth[foot]), float(smooth[peak] - smooth[foot])
    if not height > least:
        return None
    below = np.flatnonzero(smooth[:peak] < low + height / 2)[-1]
    return float(bins.age[below + 2]), low, height  # the median lost one bin, and the next is above


def _largest_rise(values: Floats) -> tuple[int, int]:
    """Return where it begins and ends."""
    peak = int(np.argmax(values - np.minimum.accumulate(values)))
    return int(values[: peak + 1].argmin()), peak


def _glare(samples: Samples, early: NDArray[np.intp], height: float) -> NDArray[np.intp]:
    """Return those of the ``early`` samples after which the curve falls before it rises.

    A pulse of unstated length may glare for long, and a single reading of its spike may be left.
    """
    smooth, noise = running_median(samples.value)[early], np.median(samples.weight) ** -0.5
    later = np.minimum.accumulate(smooth[::-1])[::-1]
    falls = smooth > later + _GLARE * height
    return np.asarray(early[falls | (samples.value[early] > later + _CLEAR_FALL * noise)])


def _scaled(setup: SlabSetup, response: CameraResponse, samples: Samples) -> _Curve | None:
    """Bin the part of the samples that shows the rise, if they show one clearly."""
    end = setup.flash_duration + setup.integration_time
    if (rise := _rise(samples, end)) is None:
        return None
    (half, low, height), age = rise, samples.age
    earliest = -_UNSURE * setup.flash_time_std
    # A flash that left no spike to be timed by hides nothing, and the rise may begin before it.
    vague = -earliest > _FIRST * half
    early = np.flatnonzero((age > (earliest if vague else end)) & (age < half))
    if (glare := _glare(samples, early, height)).size:
        end = float(age[glare[-1]])
    used = (age < earliest - setup.integration_time) | (age > end + _FIRST * (half - end))
    used = (used | (vague and not glare.size)) & (np.abs(age) < _LAST * (half - earliest))
    bins = samples.binned(used.astype(float), earliest, half * vague)
    if bins.age.size < _FEWEST_BINS:
        return None
    weight = 1 / (1 / (bins.weight * height**2) + _USUAL_MISFIT**2)
    bins = replace(bins, value=(bins.value - low) / height, weight=weight)
    return _Curve(PlateModel(setup, response, bins.age, bins.spread), bins, half, low, height)
