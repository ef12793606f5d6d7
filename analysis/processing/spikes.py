"""Telling short electrical spikes from the curve that they ride on."""

import numpy as np
from scipy import ndimage

from photherm.analysis.core.arrays import Floats
from photherm.analysis.processing.robust_noise import noise_along, robust_std

# The running median spans this share of the curve, far less than any rise that can be fitted,
# within limits that let it pass over spikes of two to fifteen readings.
_SHARE, _LEAST_REACH, _MOST_REACH = 0.008, 2, 15
_TRUSTED, _REJECTED = 3.5, 5.0  # standard deviations; noise passes the first once in 2000 readings
_NEARBY, _STD_PER_QUANTILE = 61, 1.5  # readings, whose median size gives their scatter to 15 %
_RECOVERY = 6.0  # times the noise, which a running median does not reach by chance
_LEAST_RISE = 0.15  # of a long pulse's peak; a smaller second rise may be a drift or a hum
_HARMLESS = 0.001  # of the range: the least scatter assumed, since a median rounds off any peak
# A rear face stays near its top for longer than its length over this, and a pulse for less.
_WIDTHS_PER_CURVE = 25


def running_median(curve: Floats) -> Floats:
    """Return a curve without its spikes. A steady rise and a step pass unchanged."""
    reach = int(np.clip(_SHARE * curve.size, _LEAST_REACH, _MOST_REACH))
    return np.asarray(ndimage.median_filter(curve, 2 * reach + 1, mode="nearest"), float)


def rounding_step(curve: Floats) -> float:
    """Return the smallest difference between readings, which is the step if they are rounded."""
    levels = np.unique(curve)
    return float(np.diff(levels).min()) if levels.size > 1 else 0.0


def spike_weights(curve: Floats) -> Floats:
    """Return how far each reading can be trusted: 1 normally, falling smoothly to 0 in a spike."""
    smooth = running_median(curve)
    excess = curve - smooth
    scatters = noise_along(curve, 0, 2), robust_std(excess), rounding_step(curve) / 2
    scatter = max(*scatters, _HARMLESS * float(np.ptp(smooth)), np.finfo(float).tiny)
    # Some stretches are noisier than others, and clipped ones have no noise at all.
    nearby = _STD_PER_QUANTILE * ndimage.median_filter(np.abs(excess), _NEARBY, mode="reflect")
    trust = np.interp(np.abs(excess) / np.maximum(scatter, nearby), [_TRUSTED, _REJECTED], [1, 0])
    # The readings next to a spike hold its foot and its ringing.
    return np.asarray(ndimage.minimum_filter1d(trust, 3), float)


def lasting(curve: Floats) -> Floats:
    """Return a smoothed curve without any peak, such as the pulse's, that is soon over."""
    width = 1 + curve.size // _WIDTHS_PER_CURVE
    slow: Floats = ndimage.grey_opening(running_median(curve), width, mode="nearest")
    # A long pulse may outlast even that, but the curve then dips nearly to its start and recovers.
    top = int(slow.argmax())
    lowest = np.minimum.accumulate(slow[top:])
    second = int((slow[top:] - lowest).argmax())
    dip, start = lowest[second], slow[: top + 1].min()
    climb = slow[top + second] - dip
    if climb > max(_RECOVERY * noise_along(curve, 0, 2), dip - start, _LEAST_RISE * np.ptp(slow)):
        before = slice(top + int(slow[top : top + second + 1].argmin()))
        slow[before] = np.minimum(slow[before], dip)
    return slow
