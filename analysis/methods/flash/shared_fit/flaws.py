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
_EVIDENT = 5e-3  # of the rise: ten times what noise makes of a flawless surface
_FAINTEST = 1e-5  # a mode with this share of the strongest one's variance is left out


def _modes(age: Floats, span: float) -> Floats:
    """Return independent shapes (bin, mode) that add up to a smooth curve of deviation one."""
    time = np.log(age[age > 0])
    variances, shapes = np.linalg.eigh(np.exp(-(((time - time[:, None]) / span) ** 2) / 2))
    kept = variances > _FAINTEST * variances[-1]
    return np.pad(shapes[:, kept] * np.sqrt(variances[kept]), ((age.size - time.size, 0), (0, 0)))


def _likely_sizes(columns: Floats, residuals: Floats, surface_modes: int) -> Floats:
    """Return the size of each column's flaw, as a geometric mean weighted by probability."""
    pairs = np.array(list(product(_SURFACE_SIZES, _OWN_SIZES)))
    sizes = np.repeat(pairs, [surface_modes, columns.shape[1] - surface_modes], axis=1)
    precision = np.eye(columns.shape[1]) + columns.T @ columns * sizes[:, None] * sizes[..., None]
    pull = (sizes * (residuals @ columns))[..., None]
    explained = (pull * np.linalg.solve(precision, pull)).sum(axis=(1, 2))
    odds = (explained - np.linalg.slogdet(precision)[1]) / 2 - _RARITY * np.log(pairs).sum(axis=1)
    return np.asarray(np.exp(np.average(np.log(sizes), axis=0, weights=np.exp(odds - odds.max()))))


def with_flaws(problem: Problem, point: Floats, allowance: float) -> tuple[Problem, Floats]:
    """Solve a problem again with flaws of measured size in place of a fixed ``allowance``.

    A group that had to be widened keeps that allowance, since its misfit need not be smooth.
    """
    share = allowance * np.sqrt(1 - 1 / problem.widening**2)
    problem = problem.weighted(point, share, problem.widening)
    age, rises = problem.groups.parts.age, problem.fitted_rises(point)[..., None]
    # What a thin layer does beyond its resistance and its heat capacity falls as 1/t.
    surface = _modes(age, _SURFACE_SPAN) * (age[age > 0][0] / np.abs(age))[:, None]
    shared = (rises * surface).reshape(rises.size, -1)
    columns = np.c_[shared, block_diag(*(rises * _modes(age, _OWN_SPAN)))]
    left = problem.unexplained(point, columns)
    sizes = _likely_sizes(left, problem.residuals(point), surface.shape[1])
    problem = replace(problem, flaws=Flaws(surface * sizes[0], columns * sizes))
    return problem, problem.solve(point)


def surface_warnings(surface: Floats | None) -> list[str]:
    """Warn if the factors that the surface's flaws put on the rises are far from one."""
    if surface is None or (largest := np.abs(surface - 1).max()) < _EVIDENT:
        return []
    return [
        f"The early frames differ by up to {100 * largest:.1f} % from those of one even coat. The "
        "paint may be rough, or lie on a primer or a skin of resin, or flash_time or the camera's "
        "band may be off. The uncertainties are widened for that, but the depths may still be "
        "off by as much as the paint is thick."
    ]
