"""The line's speed and direction, and its arrival at every pixel."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from photherm.analysis.core.arrays import Floats, Mask
from photherm.analysis.core.errors import NoSignalError
from photherm.analysis.methods.line_scan.bins import LineBins
from photherm.analysis.methods.line_scan.passage import Passage

_MOST_SAMPLES = 20000  # pixels; more do not help, since a column's pixels err alike
_STRETCHES = 8  # long enough to err independently, and five more than a plane's unknowns
_ENDS = 4  # per cent of the pixels, at each end of the scan
_ADVICE = "Check the laser, the galvo, and that the line is in view and lies across its path"
_AGREE = 6  # median misses, which is four standard deviations
# Below these shares of the heat and of its box, there are over five parts, far apart.
_LARGEST_ISLAND, _FILLED = 0.2, 0.4
_HEATED = 12  # times the noise, since even a cold pixel's highest reading is several times it
_UNDER_THE_LINE = 0.15  # of a usual peak: what warms less was reached only by conduction
_TIMING = 1.5  # frames, within which the steepest rise is found
_LEAST_SWEEP = 3  # tolerances, without which a sweep cannot be told from a flash
_STEADY = 0.05  # of the sweep's duration: neither a lens nor a galvo bends it so much
_BENT_FRAMES, _BENT_RISES = 0.3, 0.2  # the error of timing by whole frames, and by a rounded rise
# Tolerances and median misses, beyond which a pixel was not under the line.
_LATE, _LATE_SCATTER = 4, 8
# Steps towards least absolute deviations, which only have to sort out the outliers.
_REWEIGHTINGS = 11
_HEAVIEST = 10  # a point that misses by this many times less than is tolerated weighs no more
_FEWEST_FRAMES = 8  # for a baseline, a rise and a fall
# A few pixels, or one in so many, may blink without any heat.
_FEWEST_HEATED, _PIXELS_PER_BLINKER = 8, 500
_USUAL_PEAK = 90  # percentile of the peaks: under the line, and yet no hot pixel
_WILD_LAGS = 2  # per cent at either end are limited, since noise can put a peak anywhere
_PLANE = 3  # terms of the arrival at a constant speed: 1, x and y


@dataclass(frozen=True)
class Track:
    """The line's passage over the image.

    Attributes
    ----------
    arrival
        Of its centre at each pixel, in seconds.
    crossed
        The pixels that it heated on time.
    slowness, covariance
        The gradient of the arrival in s/m, and its uncertainty.
    rise_time
        From a pixel's steepest rise to its peak.
    wander
        The most by which the arrival departs from a constant speed, in seconds, if that shows.
    """

    arrival: Floats
    crossed: NDArray[np.bool_]
    slowness: Floats
    covariance: Floats
    rise_time: float
    wander: float


def _robust_fit(terms: Floats, times: Floats, least: float) -> tuple[Floats, NDArray[np.bool_]]:
    """Fit by least absolute deviations, then by least squares on the points that agree."""
    weights: NDArray[Any] = np.ones(times.size)
    for final in [False] * _REWEIGHTINGS + [True, True]:
        weighted = terms.T * weights
        solution = np.linalg.lstsq(weighted @ terms, weighted @ times)[0]
        misses = np.abs(times - terms @ solution)
        agree = misses <= max(_AGREE * np.median(misses), least)
        weights = agree * 1.0 if final else 1 / np.maximum(misses, least / _HEAVIEST)
    return np.asarray(solution, float), agree


def _refuse(reason: str) -> NoSignalError:
    return NoSignalError(f"no moving line seen: {reason}")


def _is_spotty(heated: NDArray[np.bool_]) -> bool:
    """Tell many small, far-flung islands from a plate, or from a few parts side by side."""
    islands, _ = ndimage.label(heated)
    (box,) = ndimage.find_objects(heated.astype(int))
    largest = np.bincount(islands[heated]).max()
    return bool(largest < _LARGEST_ISLAND * heated.sum() and heated[box].mean() < _FILLED)


def _heated(bins: LineBins, shape: tuple[int, ...]) -> Mask:
    """Return the pixels that the line itself heated."""
    time, peak = bins.time, bins.peak
    heated = peak > _HEATED * bins.noise
    if time.size < _FEWEST_FRAMES or heated.sum() < max(
        _FEWEST_HEATED, heated.size // _PIXELS_PER_BLINKER
    ):
        raise _refuse(f"nothing warms up. {_ADVICE}")
    heated &= peak > _UNDER_THE_LINE * np.percentile(peak[heated], _USUAL_PEAK)
    if _is_spotty(heated.reshape(shape)):
        raise _refuse(f"only separate spots warm up. {_ADVICE}")
    return np.asarray(heated)


def _check_sweep(times: Floats, straight: Floats, scatter: float, tolerance: float) -> None:
    """Refuse times of arrival that no sweep at a steady speed, ``straight``, explains."""
    if np.ptp(straight) < _LEAST_SWEEP * tolerance:
        raise _refuse(
            "the image warms all at once, or too slowly. After a flash, use a flash method or "
            "tsr. After a scan, film faster, and check that the line lies across its path"
        )
    if scatter > tolerance or np.median(np.abs(times - straight)) > _STEADY * np.ptp(straight):
        raise _refuse(f"the pixels do not warm in the order of one sweep. {_ADVICE}")


def find_track(bins: LineBins, x: Floats, y: Floats) -> Track:
    """Fit the times at which the pixels rose fastest. ``x`` and ``y`` are maps of their places."""
    time, heated = bins.time, _heated(bins, x.shape)
    x, y = x.ravel(), y.ravel()
    step, steepest = float(np.median(np.diff(time))), bins.steepest_time - time[0]
    sample = np.flatnonzero(heated)
    sample = np.random.default_rng(0).permutation(sample)[:_MOST_SAMPLES]
    lags = (bins.peak_times[0] - time[0] - steepest)[sample]
    lag = np.clip(lags, *np.percentile(lags, [_WILD_LAGS, 100 - _WILD_LAGS])).mean()
    passage = Passage.from_lag(lag, step)
    rise_time, centres = passage.rise_time, passage.centres(steepest, time - time[0])
    # Where the line starts and stops, it crosses only a part of each pixel.
    first, last = np.percentile(centres[sample], [_ENDS, 100 - _ENDS])

    size = max(np.ptp(x[sample]), np.ptp(y[sample]))
    u, v = (x - x[sample].mean()) / size, (y - y[sample].mean()) / size
    powers = [(order - j, j) for order in range(4) for j in range(order + 1)]
    terms = np.array([u[sample] ** i * v[sample] ** j for i, j in powers]).T
    curved, agree = _robust_fit(terms, centres[sample], step)
    scatter = float(np.median(np.abs(centres[sample] - terms @ curved)))
    inner = agree & (terms @ curved > first) & (terms @ curved < last)
    agree = inner if inner.mean() > 0.5 else agree
    terms, times = terms[agree], centres[sample][agree]
    plane = np.linalg.lstsq(terms[:, :_PLANE], times)[0]
    straight, tolerance = terms[:, :_PLANE] @ plane, max(_TIMING * step, rise_time)
    _check_sweep(times, straight, scatter, tolerance)

    bends = np.abs(terms @ curved - straight)
    bent = np.sqrt(np.mean(bends**2)) > max(_BENT_FRAMES * step, _BENT_RISES * rise_time)
    # A rise within one frame is timed in steps, which a curve would follow.
    followed = curved if bent or rise_time > step / 2 else plane
    arrival = np.zeros(x.size)
    for factor, (i, j) in zip(followed, powers, strict=False):
        arrival += factor * u**i * v**j
    crossed = heated & (
        np.abs(centres - arrival) <= max(_LATE * tolerance, _LATE_SCATTER * scatter)
    )
    covariance = _covariance(terms[:, :_PLANE], times - straight, straight)[1:, 1:]
    return Track(
        arrival + time[0],
        crossed,
        plane[1:] / size,
        (covariance + passage.timing_error**2 * np.eye(2)) / size**2,
        rise_time,
        float(bends.max()) if bent else 0.0,
    )


def _covariance(terms: Floats, misses: Floats, order: Floats) -> Floats:
    """Take whole stretches of the scan as the independent errors: a column's pixels err alike."""
    stretches = np.array_split(np.argsort(order), _STRETCHES)
    scores = np.array([misses[stretch] @ terms[stretch] for stretch in stretches])
    moved = scores @ np.linalg.pinv(terms.T @ terms)
    return np.asarray(moved.T @ moved * _STRETCHES / (_STRETCHES - _PLANE))
