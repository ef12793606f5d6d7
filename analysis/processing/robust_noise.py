"""The scatter of readings, from differences that cancel the signal, unmoved by a few outliers."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from photherm.analysis.core.arrays import Floats

ROUNDING_VARIANCE = 1 / 12  # of a reading that is rounded to whole counts
_STD_PER_MEDIAN_SIZE = 1.4826  # of a normal variable with mean zero
_KEPT_SHARE = 0.9  # a flash or a shutter spoils far fewer than a tenth of a curve's differences
_KEPT_VARIANCE = 0.623  # the variance of a normal variable without its largest tenth
_WITHIN_ONE_STD = 0.68  # the share of a normal variable
_OUTLIER = 4.0  # standard deviations, beyond which lies a thousandth of the variance
# Times the variance of rounding, which puts the limit above a step of a count or two.
_LEAST_SQUARE = 6


def _gain(order: int) -> int:
    """Return the variance of differences of some order, for white noise of variance one."""
    return math.comb(2 * order, order)


def ranked(values: NDArray[Any], share: float) -> float:
    """Return the value below which ``share`` of them lie."""
    rank = int(share * values.size)
    ordered = values.flatten()
    ordered.partition(rank)
    return float(ordered[rank])


def robust_std(deviations: ArrayLike, order: int = 0) -> float:
    """Return the noise of one reading from the median size of deviations, or 0 if there are none.

    ``order`` says that they are differences of that order. Those without a number are left out.
    """
    sizes = np.abs(np.ravel(deviations))
    sizes = sizes[np.isfinite(sizes)]
    if not sizes.size:
        return 0.0
    return _STD_PER_MEDIAN_SIZE * float(np.median(sizes)) / math.sqrt(_gain(order))


def noise_along(readings: NDArray[Any], axis: int, order: int = 1) -> float:
    """Return the noise of one reading. Differences cancel any polynomial below their order."""
    return robust_std(np.diff(readings, order, axis=axis), order)


def curve_noise(curve: NDArray[Any]) -> Floats:
    """Return the noise of a curve, or of each column, even if most of its readings are equal."""
    squares = np.sort(np.diff(curve, 2, axis=0) ** 2, axis=0)
    kept = squares[: int(_KEPT_SHARE * len(squares))]
    return np.asarray(np.sqrt(kept.mean(axis=0) / (_gain(2) * _KEPT_VARIANCE)))


def frame_variance(first: NDArray[Any], second: NDArray[Any]) -> float:
    """Return the variance of one reading, from differences between two frames and along rows."""
    squares = np.diff(second.astype(float) - first, axis=1).ravel() ** 2 / _gain(1) ** 2
    squares = squares[np.isfinite(squares)]
    if not squares.size:
        return math.inf
    rounding = ROUNDING_VARIANCE if first.dtype.kind != "f" else 0.0
    # Where most readings are equal, a step of a count or two is still noise and no outlier.
    limit = _OUTLIER**2 * max(ranked(squares, _WITHIN_ONE_STD), _LEAST_SQUARE * rounding)
    return max(float(squares[squares <= limit].mean()), rounding)
