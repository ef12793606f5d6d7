"""The size and the spectrum of a drift that all pixels share, measured without a model.

Cooling is smooth in the logarithm of time, and drift is not. What a polynomial leaves of the
image's mean curve therefore shows the drift's fast part, and its spectrum tells of the slow part.
"""

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray
from scipy.optimize import nnls

from photherm.analysis.core.arrays import TINY, Floats
from photherm.analysis.methods.flash.curves import Curves

_FEWEST_PIXELS = 16  # with fewer, what they share cannot be told from each one's own noise
_MOST_PIXELS = 4096  # show a drift a fiftieth the size of one pixel's noise
_FIRST_FRAME = 15  # from here on, frames are close enough in ln t for a curve to look smooth
_DEGREES_PER_E_FOLD = 3.5  # leave under `_ROUGHNESS` of any cooling curve
_ROUGHNESS = 2e-4  # of the rise: what uneven bins add to a smooth curve
_FEWEST_CONTRASTS = 12  # four for each of the three kinds of drift
_CLEAR = 7  # standard deviations of χ², whose tail is long
_ROUNDS = 6  # of reweighting, after which the variances change by under a per cent
_NEGLIGIBLE = 1e-10  # share of the largest mode's variance that is left to rounding


def _kernels(curves: Curves) -> Floats:
    """Return the covariances between bins of white noise, 1/f noise and a random walk.

    The last two are −ln|τ| and −|τ|/2, averaged over both bins. They hold up to a constant,
    so all three are taken relative to the first bin.
    """
    period = _frame_period(curves)
    width = np.hypot(np.sqrt(12) * curves.spread, period)
    ends = np.array([curves.age - width / 2, curves.age + width / 2])
    apart = np.abs(ends[:, None, :, None] - ends[None, :, None, :]) + TINY
    twice_integrated = np.array([apart**2 * (0.75 - np.log(apart) / 2), -(apart**3) / 12])
    signs = np.array([[-1, 1], [1, -1]])
    slow = np.einsum("ab,kabij->kij", signs, twice_integrated) / np.outer(width, width)
    kernels = np.concatenate([np.diag(1 / curves.count)[None], slow])
    return np.asarray(kernels - kernels[:, :1] - kernels[:, :, :1] + kernels[:, :1, :1])


def _frame_period(curves: Curves) -> float:
    after = curves.age > 0
    frames = (curves.count[after][1:] + curves.count[after][:-1]) / 2
    return float(np.median(np.diff(curves.age[after]) / frames))


def _variances(contrasts: Floats, kernels: Floats) -> Floats:
    """Return the likeliest sizes of some kinds of noise that add to white noise of size one."""
    sizes, unit = np.zeros(len(kernels)), np.eye(contrasts.size)
    excess = np.outer(contrasts, contrasts) - unit
    for _ in range(_ROUNDS):
        whiten = np.linalg.inv(np.linalg.cholesky(unit + np.tensordot(sizes, kernels, 1)))
        design = (whiten @ kernels @ whiten.T).reshape(len(kernels), -1).T
        norms = np.linalg.norm(design, axis=0)
        sizes = nnls(design / norms, (whiten @ excess @ whiten.T).ravel())[0] / norms
    return sizes


def drift_modes(curves: Curves, pixels: NDArray[np.intp]) -> Floats:
    """Return independent patterns (bin, mode) of the shared drift, each one deviation in size.

    There are none if the mean of the ``pixels`` is no rougher than their own noise makes it.
    """
    none = np.zeros((curves.age.size, 0))
    used = np.flatnonzero(curves.age > _FIRST_FRAME * _frame_period(curves))
    if pixels.size < _FEWEST_PIXELS or used.size < _FEWEST_CONTRASTS:
        return none
    time = np.log(curves.age[used] / curves.age[used[0]])
    terms = int(_DEGREES_PER_E_FOLD * time[-1]) + 2
    if (degrees_of_freedom := used.size - terms) < _FEWEST_CONTRASTS:
        return none
    pooled = curves.pooled([pixels[:: 1 + pixels.size // _MOST_PIXELS]])
    mean = pooled.mean(slice(None))[:, 0]
    rise = (mean - mean[0 if curves.age[0] < 0 else -1])[used]
    noise = np.hypot(np.sqrt(pooled.variance[0] / pooled.weight[used]), _ROUGHNESS * rise)
    smooth = chebyshev.chebvander(2 * time / time[-1] - 1, terms - 1) / noise[:, None]
    rough = np.linalg.qr(smooth, "complete")[0][:, terms:].T / noise
    contrasts = rough @ rise
    if contrasts @ contrasts < degrees_of_freedom + _CLEAR * np.sqrt(2 * degrees_of_freedom):
        return none
    kernels = _kernels(curves)
    sizes = _variances(contrasts, rough @ kernels[:, used][:, :, used] @ rough.T)
    power, modes = np.linalg.eigh(np.tensordot(sizes, kernels, 1))
    kept = power > _NEGLIGIBLE * power[-1]
    return np.asarray(modes[:, kept] * np.sqrt(power[kept]))
