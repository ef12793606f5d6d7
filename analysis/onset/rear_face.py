"""Timing a flash from a plate's rear face: by the shape of its rise, and by the pulse's spike."""

from functools import partial
from typing import NamedTuple

import numpy as np

from photherm.analysis.core.arrays import Floats
from photherm.analysis.core.errors import NoSignalError
from photherm.analysis.onset.fits import Onset, RiseFit, crossing, fit_rise
from photherm.analysis.onset.jump import CLEAR_RISE, Bracket
from photherm.analysis.processing.spikes import lasting, running_median, spike_weights

_PARKER = 0.1388  # the Fourier number of the half-rise time
# Parker's curve takes this many half-rise times from half to four fifths of its rise. Those two
# levels lie above the pulse's spike and any translucent step.
_LEVELS, _BETWEEN_LEVELS = (0.5, 0.8), 0.68
_WINDOW = (-4.0, 2.5)  # half-rise times from the half: as much baseline as rise
_FEWEST_RISING = 3  # frames between the two levels; a front face has none
_MOST_POINTS = 400  # readings are averaged down to this many, which is ample for five unknowns
_IMAGES = np.arange(1, 16, 2)[:, None]  # enough up to a Fourier number of three
_PULSE_NODES = np.array([0.1127, 0.5, 0.8873]), np.array([5, 8, 5]) / 18  # Gauss's rule
_LOSS = 0.05  # first guess of the decay over the window
# A fit may leave this many times the noise, and a share of the rise. If the curve may be any face
# of anything it must fit well; if it is known to be a rear face, hum and drift are let pass.
_NOISES, _MISFIT, _KNOWN_MISFIT = 1.5, 0.005, 0.05
# The rest are in half-rise times.
_SHAPE_ERROR = 0.02  # what real pulses and detectors do to a start that is found by shape
_MOST_UNCERTAIN = 0.3  # beyond this a fit has not found the start at all
_LATITUDE = 0.3  # the least that a later fit is given
_SPIKE_LASTS = 0.2  # by then the heat begins to arrive
_LONGEST_SPIKE = 0.7  # from its start to its end, under the longest pulse that can be fitted
_SPIKE_REACH = 0.15  # from the shape's start, within which a spike is the pulse's
_UNKNOWN_PULSE = (0.1, 0.2)  # a length and its uncertainty; instruments keep it under half
_PULSE_TOLERANCE = 0.1  # of a stated length, since no real pulse is square
_SURE = 3.0  # standard deviations
_ALONE = 3.0  # times any other sudden change: interference repeats, but the pulse comes once
_EDGE = 0.3  # of its largest step: where a spike begins
_FOOT, _HALF = 0.15, 0.5  # of a hump's height; the first is as low as its noise allows


class _Spike(NamedTuple):
    between: Bracket
    width: float
    whole: bool
    """False if the readings begin within it, so that its start is not seen."""


def _rear(age: Floats, half_time: float, loss: float, *, pulse: float, blur: float) -> Floats:
    """Return Parker's curve after a square pulse, damped by heat loss, and a step beside it."""
    curve = np.zeros(age.size)
    for node, weight in zip(*_PULSE_NODES, strict=True):
        fourier = np.maximum(_PARKER * (age - node * pulse) / half_time, np.finfo(float).eps)
        curve += weight * np.exp(-(_IMAGES**2) / (4 * fourier)).sum(axis=0) / np.sqrt(fourier)
    step = np.minimum(age / max(pulse, blur), 1)
    return np.asarray(np.c_[curve, step] * np.exp(-loss * age)[:, None])


def _spike(
    time: Floats, signal: Floats, noise: float, half: int, half_time: float
) -> _Spike | None:
    """Return the one sudden change before frame ``half``, if no other in the curve is like it."""
    steps = np.diff(signal)
    sizes = np.abs(steps - running_median(steps))
    largest = int(sizes[:half].argmax())
    own = np.abs(time[1:] - time[largest + 1]) <= _LONGEST_SPIKE * half_time
    if sizes[largest] < max(CLEAR_RISE * noise, _ALONE * sizes[~own].max(initial=0)):
        return None
    first = int(np.argmax(own & (sizes > _EDGE * sizes[largest])))
    while first and sizes[first - 1] > CLEAR_RISE * noise / 2:
        first -= 1
    heights = np.abs(signal[first : np.flatnonzero(own)[-1] + 2] - signal[first])
    # A step that never falls back says nothing of the pulse's length.
    fallen = np.flatnonzero(heights < np.maximum.accumulate(heights) / 2)
    width = time[first + fallen[0]] - time[first + 1] if fallen.size else 0.0
    after = np.median(signal[1:][own & (time[1:] > time[first])])
    whole = first >= _FEWEST_RISING and signal[first] < after + CLEAR_RISE * noise / 2
    return _Spike(Bracket(float(time[first]), float(time[first + 1])), float(width), bool(whole))


def _hump(time: Floats, signal: Floats, noise: float, half: int, half_time: float) -> _Spike | None:
    """Return a pulse whose edges span many frames, from its lone fall before frame ``half``."""
    smooth = running_median(signal)
    ends = np.searchsorted(time, time + _LONGEST_SPIKE * half_time, side="right")
    spans = np.c_[np.arange(time.size), ends].ravel()
    falls = smooth - np.minimum.reduceat(np.r_[smooth, 0], spans)[::2]
    peak = int(falls[:half].argmax())
    own = np.abs(time - time[peak]) <= _LONGEST_SPIKE * half_time
    if falls[peak] < max(CLEAR_RISE * noise, _ALONE * falls[~own].max(initial=0)):
        return None
    heights = (smooth - smooth[peak]) / falls[peak] + 1
    fallen = time[peak + int(np.argmax(heights[peak:] < _HALF))]
    low, middle = (np.flatnonzero(heights[:peak] < level) for level in (_FOOT, _HALF))
    if low.size < _FEWEST_RISING:
        return _Spike(Bracket(float(time[0]), float(time[1])), float(fallen - time[0]), False)
    foot, risen = low[-1], time[middle[-1] + 1]
    # A flank takes less time to reach its foot than from there to half its height.
    start = Bracket(float(time[foot] - (risen - time[foot + 1])), float(time[foot + 1]))
    return _Spike(start, float(fallen - risen), True)


def _fit_shape(
    time: Floats, signal: Floats, middle: float, half_time: float, pulse: float
) -> tuple[RiseFit, float]:
    """Return the fit and its half-rise time, given guesses of that and of when it is reached."""
    group = -(-time.size // _MOST_POINTS)
    # Only neighbours in time are averaged, since instruments read the baseline more slowly.
    slots = ((time - time[0]) / (group * np.median(np.diff(time)))).astype(int)
    index = np.unique(slots, return_inverse=True)[1]
    time, signal = (np.bincount(index, part) / np.bincount(index) for part in (time, signal))
    span = float(np.ptp(time))
    blur = max(float(np.median(np.diff(time))), _SPIKE_LASTS * half_time / 2)
    shape = partial(_rear, pulse=pulse / span, blur=blur / span)
    guess = [middle - half_time - pulse / 2, half_time / span, _LOSS]
    fit = fit_rise(time, signal, shape, guess)
    return fit, float(fit.shape[0] * span)


def rear_face(time: Floats, signal: Floats, noise: float, pulse: float, *, known: bool) -> Onset:
    """Follow a plate's rear-face curve back to the flash.

    Parameters
    ----------
    time, signal, noise
        The curve, with its times in seconds, and the noise of one reading.
    pulse
        The flash's length in seconds, or zero if that was not stated.
    known
        Whether the curve is known to be a rear face's.
    """
    slow = lasting(signal)
    half, high = (crossing(slow, share) for share in _LEVELS)
    if high - half < _FEWEST_RISING:
        raise NoSignalError("the rear face warms faster than the frames follow")
    half_time = float(time[high] - time[half]) / _BETWEEN_LEVELS
    curve = time, signal, noise, half, half_time
    spike, since = _spike(*curve) or _hump(*curve), (time - time[half]) / half_time
    used = (since > _WINDOW[0]) & (since < _WINDOW[1]) & (spike_weights(signal) > 0)
    if spike:
        end = spike.between.after + min(max(2 * spike.width, pulse), _LONGEST_SPIKE * half_time)
        cold = (time <= spike.between.before) & spike.whole
        used &= cold | (time > end + _SPIKE_LASTS * half_time / 2)
    if np.count_nonzero(used) < _FEWEST_RISING**2:
        raise NoSignalError("the rise has too few frames")
    fit, half_time = _fit_shape(time[used], signal[used], time[half], half_time, pulse)
    std = float(np.hypot(fit.std, _SHAPE_ERROR * half_time))
    close = fit.scatter < _NOISES * noise + (_KNOWN_MISFIT if known else _MISFIT) * np.ptp(slow)
    recorded = time[0] - _SURE * std - known * half_time < fit.start < time[half]
    if not (close and recorded and std < _MOST_UNCERTAIN * half_time):
        raise NoSignalError("the frames do not show the rear-face curve of one plate")
    if spike and spike.whole:
        # An unstated pulse makes the shape start late by half its length.
        early = fit.start - spike.between.middle - (0 if pulse else spike.width / 2)
        if abs(early) < _SURE * std + _SPIKE_REACH * half_time:
            width = None if pulse or not spike.width else (spike.width, spike.width)
            return Onset(spike.between.middle, spike.between.std, "the pulse's spike", pulse=width)
    length, doubt = (share * half_time for share in _UNKNOWN_PULSE)
    return Onset(
        fit.start,
        std,
        "the shape of the rear face's rise",
        latitude=max(_LATITUDE * half_time, 2 * _SURE * std),
        pulse=(pulse, _PULSE_TOLERANCE * pulse) if pulse else (length, doubt),
    )
