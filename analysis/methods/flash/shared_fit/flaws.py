"""How far a painted sample departs from the model, as its own curves show it.

The paint's heat, and so every depth, rests on fine details of the first frames. A fixed allowance
for the model's error would be too large for a good sample and far too small for a rough paint, a
primer or a skin of resin. The size of two kinds of flaw is therefore measured. One is at the
surface: it changes all curves alike, and fades as the heat goes deeper. The other is each group's
own. Both are smooth in ln t, and their sizes follow from the marginal likelihood.
"""

from dataclasses import replace
from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from photherm.analysis.core.arrays import Floats
from photherm.analysis.methods.flash.shared_fit.problem import Flaws, Problem

# Spans in ln t over which a flaw keeps its sign. Diffusion allows no sharper feature than one.
_SURFACE_SPAN, _OWN_SPAN = 1.5, 1.0
# The sizes that are tried, as shares of the rise. The surface's hold in the first frame, and the
# least is what a very even coat leaves. A group's own begin at the error of the model's numerics,
# and beyond their largest the group is widened as a whole.
_SURFACE_SIZES, _OWN_SIZES = np.geomspace(1e-4, 5e-2, 9), np.geomspace(3e-6, 1e-3, 6)
# Each factor of ten in size halves the odds, so that noise alone does not call for a large flaw.
_RARITY = 0.3
EARLY_SHARE = 0.55
"""Of the bins. A paint and a camera show in the early ones, and sideways flow only later."""
_IGNORED = 1e4  # errors that are so many times their size leave a bin no say
_EVIDENT = 5e-3  # of the rise: ten times what noise makes of a flawless surface
_FAINTEST = 1e-5  # a mode with this share of the strongest one's variance is left out


def _modes(age: Floats, span: float) -> Floats:
    """Return independent shapes (bin, mode) that add up to a smooth curve of deviation one."""
    time = np.log(age[age > 0])
    variances, shapes = np.linalg.eigh(np.exp(-(((time - time[:, None]) / span) ** 2) / 2))
    kept = variances > _FAINTEST * variances[-1]
    return np.pad(shapes[:, kept] * np.sqrt(variances[kept]), ((age.size - time.size, 0), (0, 0)))


def _likely_sizes(columns: Floats, residuals: Floats, tried: Floats) -> Floats:
    """Average the sizes that are ``tried`` (trial, column) geometrically, by their probability."""
    precision = np.eye(columns.shape[1]) + columns.T @ columns * tried[:, None] * tried[..., None]
    pull = (tried * (residuals @ columns))[..., None]
    explained = (pull * np.linalg.solve(precision, pull)).sum(axis=(1, 2))
    odds = (explained - np.linalg.slogdet(precision)[1]) / 2
    odds -= _RARITY * np.log(tried[:, 0] * tried[:, -1])
    return np.asarray(np.exp(np.average(np.log(tried), axis=0, weights=np.exp(odds - odds.max()))))


def _flawed(problem: Problem, point: Floats, surface_sizes: ArrayLike) -> tuple[Problem, float]:
    """Add flaws of the likeliest sizes to a problem, and return the surface's size too."""
    age, rises = problem.groups.parts.age, problem.fitted_rises(point)[..., None]
    # What a thin layer does beyond its resistance and its heat capacity falls as 1/t. That counts
    # from half a frame at the earliest, which is a third of the second frame's age.
    first, second = age[age > 0][:2]
    fading = np.minimum(max(first, second / 3) / np.abs(age), 1)
    surface = _modes(age, _SURFACE_SPAN) * fading[:, None]
    shared = (rises * surface).reshape(rises.size, -1)
    own = block_diag(*(rises * _modes(age, _OWN_SPAN)))
    pairs = np.array(list(product(np.ravel(surface_sizes), _OWN_SIZES)))
    tried, columns = np.repeat(pairs, [shared.shape[1], own.shape[1]], axis=1), np.c_[shared, own]
    sizes = _likely_sizes(problem.unexplained(point, columns), problem.residuals(point), tried)
    return replace(problem, flaws=Flaws(surface * sizes[0], columns * sizes)), float(sizes[0])


def surface_size(problem: Problem, point: Floats, *, fitted: bool) -> float:
    """Measure the surface's flaws in the early bins alone.

    A thickness or a heat loss that is a little off spoils the late bins. A flawed surface would
    explain that too, with a paint that holds more or less heat, and so move every depth.
    Unless the ``point`` is well ``fitted``, it is first moved to fit the early bins.
    """
    problem = problem.weighted(point, 0.0)
    late = np.arange(problem.error.shape[1]) > EARLY_SHARE * problem.error.shape[1]
    early = replace(problem, error=problem.error * np.where(late, _IGNORED, 1))
    if not fitted:
        point = _flawed(early, point, _SURFACE_SIZES)[0].solve(point)
    return _flawed(early, point, _SURFACE_SIZES)[1]


def with_flaws(
    problem: Problem, point: Floats, surface: float, allowance: float
) -> tuple[Problem, Floats]:
    """Solve again with a ``surface`` of that size, and the groups' flaws for a fixed ``allowance``.

    A group that had to be widened keeps that allowance, since its misfit need not be smooth.
    """
    share = allowance * np.sqrt(1 - 1 / problem.widening**2)
    problem = _flawed(problem.weighted(point, share, problem.widening), point, surface)[0]
    return problem, problem.solve(point)


def surface_warnings(surface: Floats | None) -> list[str]:
    """Warn if the factors that the surface's flaws put on the rises are far from one."""
    if surface is None or (largest := np.abs(surface - 1).max()) < _EVIDENT:
        return []
    return [
        f"The early frames differ by up to {100 * largest:.1f} % from those of one even coat. The "
        "paint may be rough, or lie on a primer or a skin of resin, or flash_time or the camera's "
        "band may be off. The uncertainties are widened for that, but the depths may still be "
        "off by the thickness of the paint and of any such layer."
    ]
