"""The logarithmic parabolas of Gaverina et al., J. Appl. Phys. 121, 115105 (2017), in pixels."""

from dataclasses import dataclass

import numba
import numpy as np
from numpy.typing import NDArray

from photherm.analysis.core.arrays import Floats
from photherm.analysis.methods.spots.tracking.bins import Bin

# Pixels of the profiles that are drawn, which hold all of a usual spot.
OFFSETS = np.arange(-20, 21)
_SNAPSHOTS = 4  # profiles of each spot, as many as a figure shows clearly
_MODEL_ERROR = 0.01  # of a spread: after a pulse of finite length, no spot is more nearly Gaussian
_PADDING = 24  # pixels beside a profile, so that `OFFSETS` fit round a spot just outside the image
_COEFFICIENTS = 3  # of a parabola, which needs as many pixels
_FEWEST_SPREADS = 3  # two give a line, and a third its scatter


@dataclass(frozen=True, eq=False)
class Parabolas:
    """Along one axis, ln T = β0 + β1 x + β2 x² in each bin, and the line through −1/(4 β2).

    Attributes
    ----------
    spreads
        −1/(4 β2) by bin, in pixels squared.
    line
        Its slope, the diffusivity, and its intercept.
    snapshots
        The measured and the fitted profiles of a few bins, at `OFFSETS` from the spot's pixel.
    """

    spreads: Floats
    line: Floats
    slope_std: float
    centre: float
    centre_std: float
    snapshots: Floats


def snapshot_bins(count: int) -> list[int]:
    """Choose the bins whose profiles are kept."""
    return [round(n * (count - 1) / (_SNAPSHOTS - 1)) for n in range(_SNAPSHOTS)]


@numba.njit(cache=True, nogil=True)
def _average_across(image: Floats, x: Floats, y: Floats, axis: int, means: Floats) -> int:
    """Average the box around some pixels into ``means``. Return how many go into each."""
    left, right, top, bottom = x[0], x[0], y[0], y[-1]
    for column in x:
        left, right = min(left, column), max(right, column)
    first, last, low, high = (top, bottom, left, right) if axis else (left, right, top, bottom)
    for along in range(int(first), int(last) + 1):
        total = 0.0
        for across in range(int(low), int(high) + 1):
            total += image[along, across] if axis else image[across, along]
        means[along] = total / (high - low + 1)
    return int(high - low + 1)


def _profiles(bins: list[Bin], axis: int) -> tuple[Floats, Floats]:
    """Average each bin's spot across the other axis. Return the means and their variances."""
    means = np.full((len(bins), bins[0].image.shape[1 - axis]), np.nan)
    variances = [
        frame.noise / _average_across(frame.image, frame.x, frame.y, axis, row)
        for frame, row in zip(bins, means, strict=True)
    ]
    return means, np.array(variances)


def _between_inflections(profiles: Floats, x: Floats) -> NDArray[np.bool_]:
    """Mark what lies between the steepest rise and the steepest fall, about x = 0."""
    slope = profiles[:, 1:] - profiles[:, :-1]
    slope[~np.isfinite(slope)] = 0
    first = x[np.where(x[:-1] < 0, slope, -np.inf).argmax(axis=1)]
    last = x[np.where(x[:-1] >= 0, slope, np.inf).argmin(axis=1) + 1]
    return np.asarray((x >= first[:, None]) & (x <= last[:, None]) & (profiles > 0))


def fit_parabolas(bins: list[Bin], axis: int) -> Parabolas:
    """Fit along x (``axis`` 0) or y (1). What cannot be determined is NaN."""
    profiles, noise = _profiles(bins, axis)
    home = round(bins[0].shape[axis])
    x = np.arange(-home, profiles.shape[1] - home, dtype=np.float64)
    core, powers = _between_inflections(profiles, x), np.vander(x, _COEFFICIENTS, increasing=True)
    enough, level = core.sum(axis=1) >= _COEFFICIENTS, np.where(core, profiles, 1.0)
    # The variance of ln T is that of T over T², so the weights are T².
    weighted = powers.T * (core * level**2)[:, None]
    inverse = np.linalg.inv(
        np.where(enough[:, None, None], weighted @ powers, np.eye(_COEFFICIENTS))
    )
    beta = (inverse @ weighted @ np.log(level)[..., None])[..., 0]
    good = enough & (beta[:, 2] < 0)
    beta[~good] = np.nan
    spreads, centres = -1 / (4 * beta[:, 2]), -beta[:, 1] / (2 * beta[:, 2])

    chosen = snapshot_bins(len(bins))
    fitted = np.exp(np.where(core[chosen], beta[chosen] @ powers.T, np.nan))
    padded = np.full((2, _SNAPSHOTS, x.size + 2 * _PADDING), np.nan)
    padded[0, :, _PADDING:-_PADDING], padded[1, :, _PADDING:-_PADDING] = profiles[chosen], fitted
    snapshots = padded[..., _PADDING + home + OFFSETS]
    if good.sum() < _FEWEST_SPREADS:
        return Parabolas(spreads, np.full(2, np.nan), np.nan, np.nan, np.nan, snapshots)

    variances = (noise * inverse[:, 2, 2] * (4 * spreads**2) ** 2)[good]
    centre_variances = (noise * inverse[:, 1, 1] * (2 * spreads) ** 2)[good]
    # The first frames are the brightest but the least Gaussian, and must not decide alone.
    weights = 1 / (variances + (_MODEL_ERROR * spreads[good]) ** 2)
    design = np.vander([frame.age for frame in bins], 2)[good]
    solver = np.linalg.solve(design.T * weights @ design, design.T * weights)
    line, shares = solver @ spreads[good], weights / weights.sum()
    scatter = np.maximum(variances, (spreads[good] - design @ line) ** 2)
    stds = np.sqrt([solver[0] ** 2 @ scatter, shares**2 @ centre_variances])
    return Parabolas(spreads, line, stds[0], home + shares @ centres[good], stds[1], snapshots)
